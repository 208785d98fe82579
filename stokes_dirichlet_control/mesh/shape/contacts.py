"""Where a mesh meets itself: overlaps, which are mistakes, and seams, which may be thin plates."""

from dataclasses import dataclass

import numpy as np
from dolfinx import geometry
from dolfinx.mesh import Mesh

from ...errors import InputError, place
from ...support import parallel
from ...support.arrays import Floats, Indices, barycentric
from ..cells import cell_corners
from ..facets import Edges
from .boxes import meeting_boxes

HOW_TO_JOIN = "Make them share their nodes there (BooleanFragments or Coherence in Gmsh)."
_FLUSH = 1e-4  # Of the size of the cells: closer edges lie on each other.
_DEPTH = 1e-3  # How far inside its cell a point is tested for being in another.


@dataclass(frozen=True)
class Contacts:
    """The points where boundary edges cross, and the pairs of edges that lie back to back."""

    crossings: Floats
    seams: Indices


def find_contacts(edges: Edges) -> Contacts:
    """Compare each edge with those near it."""
    heights = np.vecdot(edges.centre - edges.apex, edges.normal)
    margins = _FLUSH * np.minimum(edges.length, heights)
    a, b = meeting_boxes(edges.ends, margins)
    margin = np.minimum(margins[a], margins[b])

    def across(one: Indices, other: Indices) -> Floats:
        """The signed distances of the other edge's ends from this edge's line."""
        return np.vecdot(edges.ends[other] - edges.centre[one, None], edges.normal[one, None])

    def straddle(distances: Floats) -> Floats:
        return (distances.min(axis=1) < -margin) & (distances.max(axis=1) > margin)

    gaps = across(a, b)
    cross = straddle(gaps) & straddle(across(b, a))
    shares = gaps[cross, :1] / (gaps[cross, :1] - gaps[cross, 1:])
    crossings = (1 - shares) * edges.ends[b[cross], 0] + shares * edges.ends[b[cross], 1]

    along = np.vecdot(edges.ends[b] - edges.centre[a, None], edges.tangent[a, None])
    half = edges.length[a, None] / 2
    facing = np.ptp(along.clip(-half, half), axis=1) > 10 * margin
    facing &= np.vecdot(edges.normal[a], edges.normal[b]) < -0.9
    touching = np.abs(gaps) <= margin[:, None]
    # Two polygons for one curve may touch only in their vertices.
    apart = edges.piece[a] != edges.piece[b]
    seam = facing & (touching.all(axis=1) | (apart & touching.any(axis=1)))
    return Contacts(crossings, np.r_[np.c_[a, b][seam], np.c_[b, a][seam]])


def check_overlap(mesh: Mesh, edges: Edges, contacts: Contacts) -> None:
    """Refuse a mesh that covers some place twice. All ranks must call this.

    Cells that share an edge lie on opposite sides of it. So the rim of a place that is covered
    twice is made of boundary edges, and one of those crosses another or lies inside other cells.
    """
    inside = edges.centre + _DEPTH * (edges.apex - edges.centre)
    twice = inside[_covering_cells(mesh, inside) > 1]
    for point in np.r_[contacts.crossings, twice][:1]:
        raise InputError(
            f"Two parts of the mesh overlap at {place(point)}. If one is an obstacle, subtract it "
            f"(BooleanDifference in Gmsh). If both are fluid, they are unjoined. {HOW_TO_JOIN}"
        )


def _covering_cells(mesh: Mesh, points: Floats) -> Floats:
    owned = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
    counts = np.zeros(len(points))
    if len(owned):
        tree = geometry.bb_tree(mesh, 2, entities=owned)
        near = geometry.compute_collisions_points(tree, np.pad(points, ((0, 0), (0, 1))))
        point = np.repeat(np.arange(len(points)), np.diff(near.offsets))
        weights = barycentric(points[point, None], cell_corners(mesh)[near.array])[:, 0]
        counts = np.bincount(point, weights.min(axis=1) > -1e-9, len(points))
    return parallel.total(mesh.comm, counts)
