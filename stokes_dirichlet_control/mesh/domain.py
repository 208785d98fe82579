"""The coarse mesh with its boundary groups and regions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import basix.ufl
import dolfinx.mesh
import numpy as np
import ufl
from dolfinx.mesh import GhostMode, Mesh
from numpy.typing import NDArray

from .. import parallel
from ..arrays import Floats, Indices
from .groups import Group

INTERIOR = -1

# What a cell hands down to its children: its region label, the label of each of its edges
# (INTERIOR off the boundary), and the connected piece of the mesh that it is in.
MARKS = np.dtype([("region", "<i4"), ("edges", "<i4", (3,)), ("piece", "<i4")])


@dataclass(frozen=True, eq=False, repr=False)
class Domain:
    """A distributed mesh of straight triangles with named boundaries and regions.

    `read_mesh` and `wrap_mesh` make one. `mesh` is the DOLFINx mesh T_H.
    """

    mesh: Mesh
    marks: NDArray[Any]
    boundary_groups: Sequence[Group]
    region_groups: Sequence[Group]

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

    def __repr__(self) -> str:
        return f"Domain({self.cells} cells, boundaries={self.boundaries}, regions={self.regions})"


def cell_nodes(mesh: Mesh) -> Indices:
    """For each local cell, the rows of `mesh.geometry.x` that hold its vertices."""
    return mesh.geometry.dofmaps[0][:, :3]


def cell_corners(mesh: Mesh) -> Floats:
    """The coordinates of all local cells, as (cell, vertex, coordinate)."""
    return mesh.geometry.x[:, :2][cell_nodes(mesh)]


def global_nodes(mesh: Mesh) -> Indices:
    """The global index of each row of `mesh.geometry.x`."""
    return mesh.geometry.index_map().local_to_global(
        np.arange(len(mesh.geometry.x), dtype=np.int32)
    )


def partitioner(comm: parallel.Comm) -> Any:
    """Balances the cells, with the layer of ghosts that integrals over interior edges need."""
    if comm.size == 1:
        return None
    return dolfinx.mesh.create_cell_partitioner(GhostMode.shared_facet, 2)


def distribute(comm: parallel.Comm, points: Floats, triangles: Indices) -> Mesh:
    """A balanced mesh from each rank's share of the points and of the triangles."""
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    return dolfinx.mesh.create_mesh(comm, triangles, geometry, points, partitioner(comm))


def follow_cells(mesh: Mesh, rows: NDArray[Any]) -> NDArray[Any]:
    """Send rows that are in the order in which the cells were given to where the cells went."""
    return parallel.fetch(mesh.comm, rows, np.asarray(mesh.topology.original_cell_index))
