"""The edges of a mesh's boundary, held whole and in the same order by every rank."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from ..errors import place
from ..support import parallel
from ..support.arrays import EDGE_VERTICES, Floats, Indices, signed_areas, turn_left
from .cells import INTERIOR, cell_corners, cell_nodes, global_nodes


@dataclass(frozen=True, eq=False)
class Edges:
    """Each edge runs with the fluid on its left. Their order does not depend on the partition."""

    ends: Floats  # (edge, end, coordinate)
    vertices: Indices  # The global numbers of the ends.
    apex: Floats  # The third vertex of the cell behind the edge.
    label: Indices
    piece: Indices
    # This rank's share: which edges, as (cell, local edge), and their ends among the cell's three.
    own: Indices
    own_facets: Indices
    own_ends: Indices

    @cached_property
    def centre(self) -> Floats:
        """The midpoints."""
        return self.ends.mean(axis=1)

    @cached_property
    def length(self) -> Floats:
        """The lengths."""
        return np.linalg.norm(self.ends[:, 1] - self.ends[:, 0], axis=1)

    @cached_property
    def tangent(self) -> Floats:
        """Unit vectors from start to end."""
        return (self.ends[:, 1] - self.ends[:, 0]) / self.length[:, None]

    @cached_property
    def normal(self) -> Floats:
        """Unit vectors out of the fluid."""
        return -turn_left(self.tangent)

    def loops(self) -> list[Indices]:
        """The edges of each closed loop, in order."""
        following = np.empty(len(self.ends), dtype=int)
        by_start, by_end = np.argsort(self.vertices, axis=0, kind="stable").T
        following[by_end] = by_start
        unseen, loops = dict(enumerate(following.tolist())), []
        for edge in range(len(following)):
            loop = []
            while edge in unseen:
                loop.append(edge)
                edge = unseen.pop(edge)
            loops += [np.array(loop)] if loop else []
        return loops

    def describe(self, edge: int | np.integer) -> str:
        """An edge, for a message."""
        start, end = sorted(self.ends[edge].tolist())
        return f"the edge from {place(start)} to {place(end)}"


def gather_edges(mesh: Mesh, marks: NDArray[Any]) -> Edges:
    """The boundary of a mesh whose cells have these marks. All ranks must call this."""
    owned = mesh.topology.index_map(2).size_local
    facets = np.argwhere(marks["edges"][:owned] != INTERIOR).astype(np.int32)
    cells, sides = facets.T
    corners, local = cell_corners(mesh)[cells], EDGE_VERTICES[sides]
    backwards = (signed_areas(corners) > 0) == (sides == 1)
    local[backwards] = local[backwards, ::-1]
    own_columns = (
        np.take_along_axis(corners, local[:, :, None], axis=1),
        global_nodes(mesh)[cell_nodes(mesh)[cells[:, None], local]],
        corners[np.arange(len(sides)), sides],
        marks["edges"][cells, sides],
        marks["piece"][cells],
    )
    columns = [parallel.concatenate(mesh.comm, column) for column in own_columns]
    order = np.lexsort(columns[0].reshape(-1, 4).T[::-1])
    first = parallel.offset(mesh.comm, len(facets))
    ends, vertices, apex, label, piece = (column[order] for column in columns)
    own = np.argsort(order)[first : first + len(facets)]
    return Edges(ends, vertices, apex, label, piece, own, facets, local)
