"""The cells of a DOLFINx mesh as arrays, and the marks that each carries."""

from typing import Any

import basix.ufl
import dolfinx.mesh
import numpy as np
import ufl
from dolfinx.mesh import GhostMode, Mesh
from numpy.typing import NDArray

from ..support import parallel
from ..support.arrays import Floats, Indices

INTERIOR = -1

# What a cell hands down to its children: its region label, the label of each of its edges
# (INTERIOR off the boundary), and the connected piece of the mesh that it is in.
MARKS = np.dtype([("region", "<i4"), ("edges", "<i4", (3,)), ("piece", "<i4")])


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
    parallel.require_communicators(comm)
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    return dolfinx.mesh.create_mesh(comm, triangles, geometry, points, partitioner(comm))


def follow_cells(mesh: Mesh, rows: NDArray[Any]) -> NDArray[Any]:
    """Send rows that are in the order in which the cells were given to where the cells went."""
    return parallel.fetch(mesh.comm, rows, np.asarray(mesh.topology.original_cell_index))
