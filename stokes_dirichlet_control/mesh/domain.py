"""The coarse mesh with its boundary groups and regions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from ..errors import place
from ..support import parallel
from ..support.arrays import Floats, Indices
from .cells import INTERIOR, cell_corners
from .facets import Edges, gather_edges
from .groups import Group
from .shape.outline import Outline


@dataclass(frozen=True, eq=False, repr=False)
class Domain:
    """A distributed mesh of straight triangles with named boundaries and regions.

    `read_mesh` and `wrap_mesh` make one. `mesh` is the DOLFINx mesh T_H.
    """

    mesh: Mesh
    marks: NDArray[Any]
    boundary_groups: Sequence[Group]
    region_groups: Sequence[Group]
    outline: Outline

    @property
    def comm(self) -> parallel.Comm:
        """The communicator of the mesh."""
        return self.mesh.comm

    @property
    def cells(self) -> int:
        """The number of cells on all ranks."""
        return self.mesh.topology.index_map(2).size_global

    @property
    def boundaries(self) -> list[str]:
        """The names of the groups that have boundary edges."""
        return [group.title for group in self.boundary_groups if group.labels]

    @property
    def regions(self) -> list[str]:
        """The names of the groups that have cells."""
        return [group.title for group in self.region_groups if group.labels]

    @property
    def owned(self) -> int:
        """The number of cells that this rank owns. They come before its ghost cells."""
        return self.mesh.topology.index_map(2).size_local

    @cached_property
    def pieces(self) -> int:
        """The number of connected pieces."""
        return int(parallel.maximum(self.comm, self.marks["piece"])) + 1

    def corners(self) -> Floats:
        """The coordinates of the owned cells, as (cell, vertex, coordinate)."""
        return cell_corners(self.mesh)[: self.owned]

    def boundary_facets(self) -> Indices:
        """The boundary edges of the owned cells, as rows of (cell, local edge)."""
        return np.argwhere(self.marks["edges"][: self.owned] != INTERIOR).astype(np.int32)

    def edges(self) -> Edges:
        """The whole boundary. All ranks must call this."""
        return gather_edges(self.mesh, self.marks)

    def describe_extent(self) -> str:
        """A sentence for a message."""
        points = self.outline.edges.ends[:, 0]
        return f"The mesh reaches from {place(points.min(axis=0))} to {place(points.max(axis=0))}."

    def __repr__(self) -> str:
        return f"Domain({self.cells} cells, boundaries={self.boundaries}, regions={self.regions})"


def first_domain(
    mesh: Mesh, marks: NDArray[Any], boundaries: Sequence[Group], regions: Sequence[Group]
) -> Domain:
    """A domain that is no refinement of another."""
    return Domain(mesh, marks, boundaries, regions, Outline(gather_edges(mesh, marks)))
