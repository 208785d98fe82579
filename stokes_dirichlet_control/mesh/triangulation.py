"""A mesh as plain arrays on one rank: checked, labelled, and then spread over all ranks."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support import parallel
from ..support.arrays import Floats, Indices, components, distinct_rows
from ..support.errors import InputError, place
from ..support.notices import LOG
from .cells import distribute, follow_cells
from .domain import Domain, first_domain
from .facets import facet_word
from .groups import Group, find_group, in_group, label_members
from .marks import INTERIOR, marks_type
from .shape.contacts import check_overlap
from .simplex import edge_lengths, signed_volumes, simplex


@dataclass(frozen=True)
class Triangulation:
    """Triangles or tetrahedra, with facets as rows of points and regions as indices of cells."""

    points: Floats
    cells: Indices
    facets: dict[Group, Indices] = field(default_factory=dict)
    regions: dict[Group, Indices] = field(default_factory=dict)


def build_domain(
    comm: parallel.Comm, make: Callable[[], Triangulation], region: str | int | None = None
) -> Domain:
    """Call `make` on the first rank, and distribute its mesh, or one region of it."""
    shared = None
    with parallel.together(comm):
        if comm.rank == 0:
            points, cells, marks, groups = _prepare(make(), region)
            shared = points.shape[1], groups
    dim, groups = comm.bcast(shared)
    if comm.rank > 0:
        points, cells = np.zeros((0, dim)), np.zeros((0, dim + 1), dtype=np.int64)
        marks = np.zeros(0, marks_type(dim))
    mesh = distribute(comm, points, cells)
    domain = first_domain(mesh, follow_cells(mesh, marks), *groups)
    check_overlap(domain.outline.facets, domain.outline.contacts)
    return domain


def outer_facets(cells: Indices) -> Indices:
    """The facets that only one cell has, as rows of points."""
    cells = np.sort(cells, axis=1)
    rows = cells[distinct_rows(cells)[0]][:, simplex(cells.shape[1] - 1).facets]
    rows = rows.reshape(-1, rows.shape[2])
    first, index = distinct_rows(rows)
    return rows[first[np.bincount(index) == 1]]


def _prepare(mesh: Triangulation, region: str | int | None) -> tuple[Any, ...]:
    cells, labels, regions = _select_cells(mesh, region)
    _check_cells(mesh.points[cells])
    facets = _AllFacets(mesh.points, cells, mesh.facets)
    marks = np.zeros(len(cells), marks_type(mesh.points.shape[1]))
    marks["region"], marks["piece"] = labels, facets.pieces()
    marks["facets"], boundaries = facets.label()
    _check_pieces_apart(mesh.points, cells, marks["piece"])
    points, cells, marks = _with_corners_split(mesh.points, cells, marks)
    used, renumbered = np.unique(cells, return_inverse=True)
    return points[used], renumbered.reshape(cells.shape), marks, (boundaries, regions)


def _select_cells(mesh: Triangulation, region: str | int | None) -> tuple[Any, ...]:
    """The cells to keep, their labels and the regions. MSH 2 lists a cell once for each group."""
    first, distinct = distinct_rows(np.sort(mesh.cells, axis=1)[:, ::-1])
    cells = mesh.cells[first]
    labels, sets = label_members(len(first), [distinct[cells] for cells in mesh.regions.values()])
    groups = [replace(group, labels=held) for group, held in zip(mesh.regions, sets)]
    if region is not None:
        keep = in_group(labels, find_group("mesh.region", groups, region))
        cells, labels = cells[keep], labels[keep]
        groups = [
            replace(g, labels=tuple(np.intersect1d(g.labels, labels).tolist())) for g in groups
        ]
    if len(cells) == 0:
        raise InputError(f"mesh.region: {region!r} has no cells.")
    return cells, labels, groups


def _check_cells(corners: Floats) -> None:
    if not np.isfinite(corners).all():
        raise InputError("The mesh has a node whose coordinates are not finite.")
    dim = corners.shape[2]
    flat = np.abs(signed_volumes(corners)) <= 1e-12 * edge_lengths(corners).max(axis=1) ** dim
    if flat.any():
        where = ", ".join(place(corner) for corner in corners[flat.argmax()])
        raise InputError(f"The mesh has a degenerate cell, which is flat, at {where}.")


def _check_pieces_apart(points: Floats, cells: Indices, pieces: Indices) -> None:
    piece_of_point = np.zeros(len(points), dtype=pieces.dtype)
    piece_of_point[cells] = pieces[:, None]
    if len(shared := cells[piece_of_point[cells] != pieces[:, None]]):
        raise InputError(
            f"Two surfaces of the mesh are unjoined, and touch only in the point "
            f"{place(points[shared[0]])}. Let them share whole {facet_word(points.shape[1])}s, or "
            "give each its own node there."
        )


def _with_corners_split(
    points: Floats, cells: Indices, marks: NDArray[Any]
) -> tuple[Floats, Indices, NDArray[Any]]:
    """Split each tetrahedron with three boundary faces, as no inner node holds its pressure."""
    corners = cells.shape[1]
    stuck = ((marks["facets"] != INTERIOR).sum(axis=1) >= 3) & (corners == 4)
    if not stuck.any():
        return points, cells, marks
    LOG.warning(
        f"{stuck.sum()} cells have all their edges on the boundary, and are cut at their centres."
    )
    centres, is_centre = len(points) + np.arange(stuck.sum()), np.eye(corners, dtype=bool)
    children = np.where(is_centre, centres[:, None, None], cells[stuck, None])
    copies = np.repeat(marks[stuck], corners)
    copies["facets"] = np.where(np.tile(is_centre, (len(centres), 1)), copies["facets"], INTERIOR)
    return (
        np.r_[points, points[cells[stuck]].mean(axis=1)],
        np.r_[cells[~stuck], children.reshape(-1, corners)],
        np.concatenate([marks[~stuck], copies]),
    )


class _AllFacets:
    """The distinct facets of a triangulation, and which of them each group has."""

    def __init__(self, points: Floats, cells: Indices, groups: dict[Group, Indices]) -> None:
        dim = points.shape[1]
        rows = np.sort(cells[:, simplex(dim).facets], axis=2).reshape(-1, dim)
        tables = [rows, *(np.sort(rows, axis=1) for rows in groups.values())]
        first, index = distinct_rows(np.concatenate(tables))
        index, *members = np.split(index, np.cumsum([len(table) for table in tables])[:-1])
        self._of_cell = index.reshape(cells.shape)
        self._cells = np.bincount(index, None, len(first))
        self._members = {
            g: np.unique(found[self._cells[found] > 0]) for g, found in zip(groups, members)
        }
        # The two cells of a facet lie on opposite sides of it, whichever way they are numbered.
        sides = np.sign(signed_volumes(points[np.c_[rows, cells.ravel()]]))
        folded = (self._cells > 2) | (np.abs(np.bincount(index, sides, len(first))) > 1)
        if folded.any():
            where = " to ".join(map(place, points[rows[first[folded.argmax()]]]))
            raise InputError(f"Cells of the mesh overlap at the {facet_word(dim)} {where}.")

    def pieces(self) -> Indices:
        """The connected piece of each cell."""
        cells = np.arange(len(self._of_cell))
        links = np.c_[cells, len(cells) + self._of_cell]
        return components(links, len(cells) + len(self._cells))[: len(cells)]

    def label(self) -> tuple[NDArray[np.int32], list[Group]]:
        """The label of each facet of each cell, and the groups that the labels stand for."""
        outer, members = self._cells == 1, self._members.values()
        labels, sets = label_members(len(outer), [found[outer[found]] for found in members])
        labels[~outer] = INTERIOR
        inner = np.array([np.count_nonzero(~outer[found]) for found in members])
        if np.all(labels != 0) and inner.sum() >= np.count_nonzero(self._cells == 2):
            inner[inner.argmax()] = 0  # Every facet has a tag, and this one stands for none.
        groups = [
            replace(group, labels=held, inner_facets=count)
            for group, held, count in zip(self._members, sets, inner.tolist())
        ]
        return labels[self._of_cell], groups
