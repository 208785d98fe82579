"""DOLFINx's refinement, with the marks of cells and facets handed down."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import dolfinx.mesh
import numpy as np
from dolfinx.mesh import Mesh

from ..support.arrays import Floats, Indices
from .cells import cell_corners, cell_nodes, coordinates, follow_cells, partitioner
from .domain import Domain
from .marks import INTERIOR
from .simplex import barycentric, edge_lengths, gradients, simplex

# DOLFINx decides between equally long edges by their vertex numbers, which change with the
# rank count and on resuming. Seen through this slight distortion, their direction decides.
_DISTORTION = 1e-6 * np.array([[0.84147, 0.36788, 0.20788], [0, 0, 0.57722], [0, 0, -0.69315]])


def bisect(domain: Domain, cells: Indices | None) -> Domain:
    """Bisect the longest edge of these owned cells, and of as many more as keep the mesh whole.

    With no cells, bisect every edge.
    """
    return cut(domain, cells, np.zeros(0, dtype=int))[0]


def cut(domain: Domain, once: Indices | None, wholly: Indices) -> tuple[Domain, Indices]:
    """Bisect the longest edge of some cells and all edges of others.

    Also returns the children's parents, in the order that `follow_cells` takes.
    """
    mesh = domain.mesh
    mesh.topology.create_entities(1)
    with _distorted(mesh):
        seen, edges = cell_corners(mesh), None
        if once is not None:
            links = mesh.topology.connectivity(domain.dim, 1)
            of_cells = links.array.reshape(-1, len(domain.cell.edges))
            longest = of_cells[once, edge_lengths(seen[once]).argmax(axis=1)]
            edges = np.union1d(longest, of_cells[wholly])
        child, parents, _ = dolfinx.mesh.refine(mesh, edges, partitioner(mesh.comm))
    return _inherit(domain, child, parents, seen), parents


def halve(domain: Domain) -> Domain:
    """Halve every edge. Triangles are cut into four like themselves.

    No such cut exists for tetrahedra, and DOLFINx's nearest to it depends on the partition.
    """
    if domain.dim > 2:
        return bisect(domain, None)
    mesh = domain.mesh
    mesh.topology.create_entities(1)
    child = dolfinx.mesh.uniform_refine(mesh, partitioner(mesh.comm))
    return _inherit(domain, child, np.repeat(np.arange(domain.owned), 4), cell_corners(mesh))


@contextmanager
def _distorted(mesh: Mesh) -> Iterator[None]:
    true = mesh.geometry.x.copy()
    dim = mesh.topology.dim
    for row, column in np.argwhere(_DISTORTION[:dim, :dim]):
        mesh.geometry.x[:, row] += _DISTORTION[row, column] * true[:, column]
    try:
        yield
    finally:
        mesh.geometry.x[:] = true


def _inherit(domain: Domain, child: Mesh, parents: Indices, seen: Floats) -> Domain:
    """The refined domain. `seen` holds the parents' corners as the refinement saw them."""
    marks, seen = follow_cells(child, domain.marks[parents]), follow_cells(child, seen[parents])
    weights = barycentric(cell_corners(child), seen[:, 0], gradients(seen))
    weights = np.round(2 * weights) / 2  # Each is 0, ½ or 1.
    coordinates(child)[cell_nodes(child)] = weights @ follow_cells(child, domain.corners()[parents])
    # A facet lies on its parent's facet k if none of its corners has a share of vertex k.
    on_facet = sum(weights[:, corner] for corner in simplex(domain.dim).facets.T) == 0
    marks["facets"] = np.where(on_facet, marks["facets"][:, None, :], INTERIOR).max(axis=2)
    return replace(domain, mesh=child, marks=marks)
