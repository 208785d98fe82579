"""DOLFINx's refinement, with the marks of cells and edges handed down."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import dolfinx.mesh
import numpy as np
from dolfinx.mesh import Mesh

from ..support.arrays import (
    EDGE_VERTICES,
    Floats,
    Indices,
    barycentric,
    edge_lengths,
)
from .cells import INTERIOR, cell_corners, cell_nodes, follow_cells, partitioner
from .domain import Domain

# DOLFINx decides between equally long edges by their vertex numbers, which change with the
# rank count and on resuming. Seen through this slight distortion, their direction decides.
_STRETCH, _SHEAR = 0.84147e-6, 0.36788e-6


def bisect(domain: Domain, cells: Indices) -> Domain:
    """Bisect the longest edge of these owned cells, and of as many more as keep the mesh whole."""
    mesh = domain.mesh
    mesh.topology.create_entities(1)
    with _distorted(mesh):
        seen = cell_corners(mesh)
        longest = edge_lengths(seen[cells]).argmax(axis=1)
        edges = mesh.topology.connectivity(2, 1).array.reshape(-1, 3)[cells, longest]
        child, parents, _ = dolfinx.mesh.refine(mesh, np.unique(edges), partitioner(mesh.comm))
    return _inherit(domain, child, parents, seen)


def quarter(domain: Domain) -> Domain:
    """Cut every cell into four by joining its edge midpoints."""
    mesh = domain.mesh
    mesh.topology.create_entities(1)
    child = dolfinx.mesh.uniform_refine(mesh, partitioner(mesh.comm))
    return _inherit(domain, child, np.repeat(np.arange(domain.owned), 4), cell_corners(mesh))


@contextmanager
def _distorted(mesh: Mesh) -> Iterator[None]:
    x, y = mesh.geometry.x[:, 0], mesh.geometry.x[:, 1]
    true_x = x.copy()
    x += _STRETCH * x + _SHEAR * y
    try:
        yield
    finally:
        x[:] = true_x


def _inherit(domain: Domain, child: Mesh, parents: Indices, seen: Floats) -> Domain:
    """The refined domain. `seen` holds the parents' corners as the refinement saw them."""
    marks = follow_cells(child, domain.marks[parents])
    weights = barycentric(cell_corners(child), follow_cells(child, seen[parents]))
    weights = np.round(2 * weights) / 2  # Each is 0, ½ or 1.
    true_corners = follow_cells(child, domain.corners()[parents])
    child.geometry.x[cell_nodes(child), :2] = weights @ true_corners
    # An edge lies on its parent's edge k if neither of its ends has a share of vertex k.
    on_edge = (weights[:, EDGE_VERTICES[:, 0]] + weights[:, EDGE_VERTICES[:, 1]]) == 0
    marks["edges"] = np.where(on_edge, marks["edges"][:, None, :], INTERIOR).max(axis=2)
    return replace(domain, mesh=child, marks=marks)
