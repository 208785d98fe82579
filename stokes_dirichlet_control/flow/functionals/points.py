"""The velocity or the pressure at a point, as an integral over the cell that holds it."""

import numpy as np

from ...forms import objectives
from ...mesh.holding import hold
from ...mesh.simplex import barycentric, gradients, signed_volumes, with_first_weight
from ...support import parallel
from ...support.arrays import Floats, Indices
from ...support.errors import InputError, place
from ..discretization.discrete_flow import DiscreteFlow
from ..discretization.normals import true_normals
from ..discretization.sealing import bulges
from ..discretization.spaces import from_cells
from .integrals import Integral


def point_value(
    discrete: DiscreteFlow, key: str, point: Floats, direction: Floats | None
) -> Integral:
    """The velocity along a direction, or with none the pressure."""
    spaces, cells = discrete.spaces, _cell_of(discrete, key, point)
    corners, pair = spaces.domain.corners()[cells], spaces.pair
    means = pair.cell_rule[1] / pair.cell_rule[1].sum()
    rules = spaces.domain.body.weights(with_first_weight(pair.cell_rule[0]) @ corners) * means
    rules *= np.abs(signed_volumes(corners))[:, None]
    # The function of the cell whose product with any other integrates to that one's value.
    kernel = np.zeros((len(spaces.cells), len(pair.cell.nodes), 1))
    for cell, at, rule in zip(cells, corners[:, None], rules):
        place_in_cell = barycentric(point[None, None], at[:, 0], gradients(at))[0, :, 1:]
        values = pair.velocity(None).tabulate(0, np.ascontiguousarray(place_in_cell))[0].T
        kernel[cell] = np.linalg.solve(pair.cell_values.T * rule @ pair.cell_values, values)
    weight = from_cells(
        spaces.broken_velocity, kernel * (np.ones(spaces.dim) if direction is None else direction)
    )
    if direction is None:
        integrand = objectives.pressure_times(weight[0], discrete.hydrostatics.pressure)
    else:
        integrand = objectives.velocity_times(weight)
    functional = Integral(discrete, key, cells, integrand, derivatives=0)
    functional.is_at_point = True
    if direction is not None:  # The kernel misses what the velocity has beyond those functions.
        functional.oscillation = np.bincount(cells, 1 / rules.sum(axis=1), len(spaces.cells))
    return functional


def _cell_of(discrete: DiscreteFlow, key: str, point: Floats) -> Indices:
    """It is on one rank. A point between a facet and its curve gets the cell behind the facet."""
    domain, boundary, facets = discrete.spaces.domain, discrete.boundary, discrete.boundary.facets
    cells = hold(domain, point[None]).cells
    if parallel.any_rank(domain.comm, len(cells)):
        return cells
    shares = facets.barycentric(point[None, None], np.arange(len(facets))).clip(0)
    nearest = (shares / shares.sum(axis=2, keepdims=True) @ facets.corners)[:, 0]
    bulge = bulges(boundary, true_normals(boundary, boundary.everywhere), boundary.everywhere)
    gaps = np.vecdot(bulge[boundary.nodes], facets.normal[:, None]).max(axis=1)
    beyond = np.linalg.norm(point - nearest, axis=1) - 2 * gaps  # Twice, as the gaps are estimates.
    if beyond.min() > 0:
        raise InputError(
            f"{key}.point: {place(point)} lies outside the mesh. {domain.describe_extent()}"
        )
    return facets.cells_of(np.arange(len(facets)) == beyond.argmin())
