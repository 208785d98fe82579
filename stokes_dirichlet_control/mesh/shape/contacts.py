"""Where a mesh meets itself: overlaps, which are mistakes, and seams, which may be thin plates."""

from dataclasses import dataclass

import numpy as np
from dolfinx import geometry
from dolfinx.mesh import Mesh

from ...support import parallel
from ...support.arrays import Floats, Indices, in_space
from ...support.errors import InputError, place
from ..cells import cell_nodes, coordinates, owned_cells
from ..facets import Facets
from ..simplex import barycentric, gradients
from .boxes import meeting_boxes

HOW_TO_JOIN = "Make them share their nodes there (BooleanFragments or Coherence in Gmsh)."
_FLUSH = 1e-4  # Of the size of the cells: closer facets lie on each other.
_DEPTH = 1e-3  # How far inside its cell a point is tested for being in another.


@dataclass(frozen=True)
class Contacts:
    """The points where boundary facets cross, and the pairs of facets that lie back to back."""

    crossings: Floats
    seams: Indices


def find_contacts(facets: Facets) -> Contacts:
    """Compare each facet with those near it."""
    margins = _FLUSH * np.minimum(facets.size, facets.height)
    a, b = meeting_boxes(facets.corners, margins)
    margin = np.minimum(margins[a], margins[b])[:, None]
    # The signed distances of the corners of b from the plane of a.
    gaps = np.vecdot(facets.corners[b] - facets.centre[a, None], facets.normal[a, None])
    across = (gaps < -margin).any(axis=1) & (gaps > margin).any(axis=1)
    crossings = _piercings(facets, a[across], b[across], gaps[across], margin[across])

    touching = np.abs(gaps) <= margin
    # Two meshes of one curved surface may touch only in their vertices.
    apart = facets.piece[a] != facets.piece[b]
    flush = touching.all(axis=1) | (apart & touching.any(axis=1))
    a, b = (side[flush & (np.vecdot(facets.normal[a], facets.normal[b]) < -0.9)] for side in (a, b))
    seams = np.c_[a, b][facets.barycentric(facets.centre[b, None], a).min(axis=(1, 2)) > -_FLUSH]
    return Contacts(crossings, np.r_[seams, seams[:, ::-1]])


def _piercings(facets: Facets, a: Indices, b: Indices, gaps: Floats, margin: Floats) -> Floats:
    """Where an edge of a facet b passes through the inside of a facet a."""
    ends = gaps[:, facets.shape.edges]
    pair, edge = np.nonzero((ends.min(axis=2) < -margin) & (ends.max(axis=2) > margin))
    weights = np.abs(ends[pair, edge, ::-1]) / np.ptp(ends[pair, edge], axis=1, keepdims=True)
    points = weights[:, None] @ facets.corners[b[pair, None], facets.shape.edges[edge]]
    return points[facets.barycentric(points, a[pair]).min(axis=(1, 2)) > 10 * _FLUSH, 0]


def check_overlap(facets: Facets, contacts: Contacts) -> None:
    """Refuse a mesh that covers some place twice. All ranks must call this.

    Cells that share a facet lie on opposite sides of it. So the rim of a place that is covered
    twice is made of boundary facets, and one of those crosses another or lies inside other cells.
    """
    inside = facets.centre + _DEPTH * (facets.apex - facets.centre)
    twice = inside[_covering_cells(facets.mesh, inside) > 1]
    if len(found := np.r_[contacts.crossings, twice]):
        raise InputError(
            f"Two parts of the mesh overlap at {place(found[0])}. If one is an obstacle, subtract "
            f"it (BooleanDifference in Gmsh). If both are fluid, they are unjoined. {HOW_TO_JOIN}"
        )


def _covering_cells(mesh: Mesh, points: Floats) -> Floats:
    counts, dim = np.zeros(len(points)), mesh.topology.dim
    if owned_cells(mesh):
        tree = geometry.bb_tree(mesh, dim, entities=np.arange(owned_cells(mesh), dtype=np.int32))
        near = geometry.compute_collisions_points(tree, in_space(points))
        point = np.repeat(np.arange(len(points)), np.diff(near.offsets))
        corners = coordinates(mesh)[cell_nodes(mesh)[near.array]]
        weights = barycentric(points[point, None], corners[:, 0], gradients(corners))[:, 0]
        counts = np.bincount(point, weights.min(axis=1) > -1e-9, len(points))
    return parallel.total(mesh.comm, counts)
