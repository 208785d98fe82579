"""A mesh as plain arrays on one rank: checked, labelled, and then spread over all ranks."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..errors import InputError, place
from ..support import parallel
from ..support.arrays import EDGE_VERTICES, Floats, Indices, edge_lengths, signed_areas
from .cells import INTERIOR, MARKS, distribute, follow_cells
from .domain import Domain, first_domain
from .groups import Group, find_group, in_group, label_members
from .shape.contacts import check_overlap


@dataclass(frozen=True)
class Triangulation:
    """Triangles, with curves as pairs of points and regions as indices of triangles."""

    points: Floats
    triangles: Indices
    curves: dict[Group, Indices] = field(default_factory=dict)
    regions: dict[Group, Indices] = field(default_factory=dict)


def build_domain(
    comm: parallel.Comm, make: Callable[[], Triangulation], region: str | int | None = None
) -> Domain:
    """Call `make` on the first rank, and distribute its mesh, or one region of it."""
    points, triangles = np.zeros((0, 2)), np.zeros((0, 3), dtype=np.int64)
    marks, groups = np.zeros(0, MARKS), None
    with parallel.together(comm):
        if comm.rank == 0:
            points, triangles, marks, groups = _prepare(make(), region)
    mesh = distribute(comm, points, triangles)
    domain = first_domain(mesh, follow_cells(mesh, marks), *comm.bcast(groups))
    check_overlap(mesh, domain.outline.edges, domain.outline.contacts)
    return domain


def _prepare(mesh: Triangulation, region: str | int | None) -> tuple[Any, ...]:
    triangles, labels, regions = _select_cells(mesh, region)
    _check_cells(mesh.points[triangles])
    edges = _Edges(mesh.points, triangles)
    marks = np.zeros(len(triangles), MARKS)
    marks["region"], marks["piece"] = labels, edges.pieces()
    marks["edges"], boundaries = edges.label(mesh.curves)
    _check_pieces_apart(mesh.points, triangles, marks["piece"])
    used, renumbered = np.unique(triangles, return_inverse=True)
    return mesh.points[used], renumbered.reshape(-1, 3), marks, (boundaries, regions)


def _select_cells(mesh: Triangulation, region: str | int | None) -> tuple[Any, ...]:
    """The cells to keep, their labels and the regions. MSH 2 lists a cell once for each group."""
    first, distinct = _distinct_rows(np.sort(mesh.triangles, axis=1))
    triangles = mesh.triangles[first]
    labels, sets = label_members(len(first), [distinct[cells] for cells in mesh.regions.values()])
    groups = [replace(group, labels=own) for group, own in zip(mesh.regions, sets)]
    if region is not None:
        keep = in_group(labels, find_group("mesh.region", groups, region))
        triangles, labels = triangles[keep], labels[keep]
        groups = [
            replace(g, labels=tuple(np.intersect1d(g.labels, labels).tolist())) for g in groups
        ]
    if len(triangles) == 0:
        raise InputError(f"mesh.region: {region!r} has no cells.")
    return triangles, labels, groups


def _distinct_rows(rows: Indices) -> tuple[Indices, Indices]:
    """Where each distinct row first stands, and which of those each row is."""
    order = np.lexsort(rows.T)
    is_new = np.r_[True, (np.diff(rows[order], axis=0) != 0).any(axis=1)]
    distinct = np.empty(len(rows), dtype=np.int64)
    distinct[order] = np.cumsum(is_new) - 1
    return order[is_new], distinct


def _check_cells(corners: Floats) -> None:
    if not np.isfinite(corners).all():
        raise InputError("The mesh has a node whose coordinates are not finite.")
    flat = np.abs(signed_areas(corners)) <= 1e-12 * edge_lengths(corners).max(axis=1) ** 2
    if flat.any():
        where = ", ".join(place(corner) for corner in corners[flat.argmax()])
        raise InputError(f"The mesh has a degenerate cell, with no area, at {where}.")


def _check_pieces_apart(points: Floats, triangles: Indices, pieces: Indices) -> None:
    piece_of_point = np.zeros(len(points), dtype=pieces.dtype)
    piece_of_point[triangles] = pieces[:, None]
    shared = triangles[piece_of_point[triangles] != pieces[:, None]]
    if len(shared):
        raise InputError(
            f"Two surfaces of the mesh are unjoined, and touch only in the point "
            f"{place(points[shared[0]])}. Let them share an edge, or give each its own node there."
        )


class _Edges:
    """The distinct edges of a triangulation."""

    def __init__(self, points: Floats, triangles: Indices) -> None:
        self._points = points
        pairs = np.sort(triangles[:, EDGE_VERTICES], axis=2)
        self._keys, index, cells = np.unique(
            self._key(pairs).ravel(), return_inverse=True, return_counts=True
        )
        self._of_cell = index.reshape(-1, 3)
        self._on_boundary = cells == 1
        # The two cells of an edge lie on opposite sides of it, whichever way they are numbered.
        with_apex = np.concatenate([pairs, triangles[:, :, None]], axis=2).reshape(-1, 3)
        sides = np.bincount(index, np.sign(signed_areas(points[with_apex])))
        folded = (cells > 2) | (np.abs(sides) > 1)
        if folded.any():
            a, b = points[list(divmod(self._keys[folded.argmax()], len(points)))]
            raise InputError(f"Cells of the mesh overlap at the edge {place(a)} to {place(b)}.")

    def _key(self, pairs: Indices) -> Indices:
        return pairs.min(axis=-1).astype(np.int64) * len(self._points) + pairs.max(axis=-1)

    def pieces(self) -> Indices:
        """The connected piece of each cell."""
        cells, size = len(self._of_cell), len(self._of_cell) + len(self._keys)
        links = np.repeat(np.arange(cells), 3), cells + self._of_cell.ravel()
        graph = coo_array((np.ones(3 * cells, dtype=np.int8), links), shape=(size, size))
        return connected_components(graph, directed=False)[1][:cells]

    def label(self, curves: dict[Group, Indices]) -> tuple[NDArray[np.int32], list[Group]]:
        """The label of each edge of each cell, and the groups that the labels stand for."""
        found = [self._find(pairs) for pairs in curves.values()]
        labels, sets = label_members(len(self._keys), [e[self._on_boundary[e]] for e in found])
        labels[~self._on_boundary] = INTERIOR
        inner = np.array([np.count_nonzero(~self._on_boundary[edges]) for edges in found])
        if np.all(labels != 0) and inner.sum() >= np.count_nonzero(~self._on_boundary):
            inner[inner.argmax()] = 0  # Every edge has a tag, and this one stands for none.
        groups = [
            replace(group, labels=own, inner_edges=count)
            for group, own, count in zip(curves, sets, inner.tolist())
        ]
        return labels[self._of_cell], groups

    def _find(self, pairs: Indices) -> Indices:
        keys = np.unique(self._key(pairs))
        index = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return index[self._keys[index] == keys]
