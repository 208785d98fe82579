"""The velocity's functions of one degree more that vanish at its nodes."""

import functools
from typing import Any

import basix
import basix.ufl
import numpy as np
from scipy.linalg import null_space

from ...flow.discretization.elements import ElementPair
from ...support.arrays import Floats


@functools.cache
def bubble_element(pair: ElementPair) -> Any:
    """Quadratics on the fine edges for two-grid elements; for Taylor–Hood, cubics."""
    cell, degree = basix.CellType[pair.cell.name], pair.degree + 1
    family = pair.velocity(None).basix_element.family
    richer = basix.create_element(family, cell, degree, basix.LagrangeVariant.equispaced)
    nodes, kind = pair.cell.nodes[:, 1:].copy(), richer.polyset_type
    at_nodes = basix.polynomials.tabulate_polynomial_set(cell, kind, degree, 0, nodes)[0]
    span = np.ascontiguousarray(null_space(at_nodes.T).T)
    points = [[_other_than(nodes, places) for places in entities] for entities in richer.x]
    values = [[np.eye(len(places)) for places in entities] for entities in points]
    if pair.degree == 2:  # A cubic that vanishes at an edge's three nodes is odd along it.
        values[1] = [ends[:1] - ends[1:] for ends in values[1]]
    dofs = [[matrix[:, None, :, None] for matrix in entities] for entities in values]
    mapping, space = basix.MapType.identity, basix.SobolevSpace.H1
    return basix.ufl.custom_element(
        cell, [], span, points, dofs, 0, mapping, space, False, -1, degree, kind
    )


def _other_than(nodes: Floats, points: Floats) -> Floats:
    return points[~np.isclose(points[:, None], nodes).all(axis=2).any(axis=1)]
