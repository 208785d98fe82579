"""The coarse mesh with its boundary groups and regions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from ..support import parallel
from ..support.arrays import Floats
from ..support.errors import place
from .body import Body
from .cells import cell_corners, owned_cells
from .facets import Facets, gather_facets
from .groups import Group
from .shape.outline import Outline
from .simplex import Simplex, edge_lengths, gradients, signed_volumes, simplex

_PLAIN = Body()
_STRETCHED = 6  # A cell's aspect. A good mesh has 2 to 4.


@dataclass(frozen=True, eq=False, repr=False)
class Domain:
    """A distributed mesh of straight triangles or tetrahedra, with named boundaries and regions.

    `read_mesh` and `wrap_mesh` make one. `mesh` is the DOLFINx mesh T_H.
    """

    mesh: Mesh
    marks: NDArray[Any]
    boundary_groups: Sequence[Group]
    region_groups: Sequence[Group]
    outline: Outline
    body: Body = _PLAIN
    files: Sequence[Path] = ()  # Those that it was read from.

    @property
    def comm(self) -> parallel.Comm:
        """The communicator of the mesh."""
        return self.mesh.comm

    @property
    def dim(self) -> int:
        """The dimension of the mesh: 2 or 3."""
        return self.mesh.topology.dim

    @property
    def cell(self) -> Simplex:
        """The reference cell."""
        return simplex(self.dim)

    @property
    def cells(self) -> int:
        """The number of cells on all ranks."""
        return self.mesh.topology.index_map(self.dim).size_global

    @property
    def boundaries(self) -> list[str]:
        """The names of the groups that have boundary facets."""
        return [group.title for group in self.boundary_groups if group.labels]

    @property
    def regions(self) -> list[str]:
        """The names of the groups that have cells."""
        return [group.title for group in self.region_groups if group.labels]

    @property
    def owned(self) -> int:
        """The number of cells that this rank owns. They come before its ghost cells."""
        return owned_cells(self.mesh)

    @cached_property
    def pieces(self) -> int:
        """The number of connected pieces."""
        return int(parallel.maximum(self.comm, self.marks["piece"])) + 1

    @cached_property
    def has_stretched_cells(self) -> bool:
        """Whether a tenth of the cells are long or flat. All ranks must ask."""
        return bool(self.comm.allreduce((self.aspects() > _STRETCHED).sum()) > self.cells / 10)

    def aspects(self) -> Floats:
        """Each owned cell's longest edge over its least height."""
        corners = self.corners()
        slopes = np.linalg.norm(gradients(corners), axis=2).max(axis=1)
        return edge_lengths(corners).max(axis=1) * slopes

    def corners(self) -> Floats:
        """The coordinates of the owned cells, as (cell, vertex, coordinate)."""
        return cell_corners(self.mesh)[: self.owned]

    def volumes(self) -> Floats:
        """How much fluid each owned cell stands for."""
        corners = self.corners()
        return np.abs(signed_volumes(corners)) * self.body.weights(corners.mean(axis=1))

    def facets(self) -> Facets:
        """The whole boundary. All ranks must call this."""
        return gather_facets(self.mesh, self.marks)

    def describe_extent(self) -> str:
        """A sentence that gives the box around the mesh, for a message."""
        low, high = self.outline.facets.box
        return f"The mesh reaches from {place(low)} to {place(high)}."

    def __repr__(self) -> str:
        return f"Domain({self.cells} cells, boundaries={self.boundaries}, regions={self.regions})"


def first_domain(
    mesh: Mesh, marks: NDArray[Any], boundaries: Sequence[Group], regions: Sequence[Group]
) -> Domain:
    """A domain that is no refinement of another."""
    return Domain(mesh, marks, boundaries, regions, Outline(gather_facets(mesh, marks)))
