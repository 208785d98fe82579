"""The cells that hold many points, all of which every rank knows.

`locate` is for points that each rank brings itself, and may give a point on a facet either cell.
"""

from dataclasses import dataclass

import numpy as np
from dolfinx import geometry
from mpi4py import MPI

from ..support.arrays import Floats, Indices, Mask, in_space
from .domain import Domain
from .simplex import gradients

_REACH = 2e-7  # Of the coordinates. In single precision, a point on a wall may miss it by so much.
_NUDGE = 1e-3 * np.array([0.83, 0.47, 0.31])  # Of the reach. It decides for a point on a facet.
_CHUNK = 50_000


@dataclass(frozen=True)
class Held:
    """The points in this rank's cells: which they are, their cells, and where in them."""

    index: Indices
    cells: Indices
    barycentric: Floats


def hold(domain: Domain, points: Floats) -> Held:
    """Give each point in the mesh one cell, whatever the partition. All ranks must call this."""
    comm, corners, box = domain.comm, domain.corners(), domain.outline.facets.box
    reach = min(_REACH * np.abs(box).max(), 1e-4 * np.ptp(box, axis=0).max())
    slopes, depths = gradients(corners), np.full(len(points), -np.inf)
    cells = np.zeros(len(points), dtype=np.int32)
    if domain.owned:
        owned = np.arange(domain.owned, dtype=np.int32)
        tree = geometry.bb_tree(domain.mesh, domain.dim, entities=owned, padding=reach)
        planes, order = _planes(corners, slopes), _by_neighbourhood(points)
        for chunk in np.split(order, range(_CHUNK, len(order), _CHUNK)):
            nudged = points[chunk] + reach * _NUDGE[: domain.dim]
            found, cells_found, depths_found = _deepest(tree, planes, nudged)
            cells[chunk[found]], depths[chunk[found]] = cells_found, depths_found
    index = np.flatnonzero(_is_deepest_here(comm, depths) & (depths >= -reach))
    index = index[np.argsort(cells[index])]  # Sums over the points then stay within the cache.
    cells = cells[index]
    weights = np.einsum("pvk,pk->pv", slopes[cells], points[index] - corners[cells, 0])
    weights[:, 0] += 1
    weights = weights.clip(0)
    return Held(index, cells, weights / weights.sum(axis=1, keepdims=True))


def _planes(corners: Floats, slopes: Floats) -> tuple[Floats, Floats]:
    """The inward unit normal n of each facet of each cell, and n·x on it."""
    normals = slopes / np.linalg.norm(slopes, axis=2, keepdims=True)
    return normals, np.vecdot(normals, np.roll(corners, 1, axis=1))


def _by_neighbourhood(points: Floats) -> Indices:
    """An order in which the search stays within the processor's cache."""
    boxes = 255.9 * (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1)
    return np.argsort(boxes[:, :2].astype(np.uint16) @ np.array([256, 1], np.uint16), kind="stable")


def _deepest(
    tree: geometry.BoundingBoxTree, planes: tuple[Floats, Floats], points: Floats
) -> tuple[Indices, Indices, Floats]:
    """The points that have candidates, the cell that each lies deepest in, and how deep."""
    candidates = geometry.compute_collisions_points(tree, in_space(points))
    cells, counts = candidates.array, np.diff(candidates.offsets)
    (normals, offsets), found = planes, np.flatnonzero(counts)
    distances = np.einsum("pvk,pk->vp", normals[cells], np.repeat(points, counts, axis=0))
    depths = np.minimum.reduce(list(distances - offsets[cells].T))
    starts = candidates.offsets[found]
    greatest = np.maximum.reduceat(depths, starts)
    is_best = depths == np.repeat(greatest, counts[found])
    return found, np.maximum.reduceat(np.where(is_best, cells, -1), starts), greatest


def _is_deepest_here(comm: MPI.Intracomm, depths: Floats) -> Mask:
    greatest = depths.copy()
    comm.Allreduce(MPI.IN_PLACE, greatest, MPI.MAX)
    owners = np.where(depths == greatest, comm.rank, comm.size).astype(np.int32)
    comm.Allreduce(MPI.IN_PLACE, owners, MPI.MIN)
    return owners == comm.rank
