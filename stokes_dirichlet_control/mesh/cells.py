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
from .simplex import simplex


def owned_cells(mesh: Mesh) -> int:
    """The number of cells that this rank owns. They come before its ghost cells."""
    return mesh.topology.index_map(mesh.topology.dim).size_local


def cell_nodes(mesh: Mesh) -> Indices:
    """For each local cell, the rows of `mesh.geometry.x` that hold its vertices."""
    return mesh.geometry.dofmaps[0][:, : mesh.topology.dim + 1]


def coordinates(mesh: Mesh) -> Floats:
    """A view of the local vertices' coordinates."""
    return mesh.geometry.x[:, : mesh.topology.dim]


def cell_corners(mesh: Mesh) -> Floats:
    """The coordinates of all local cells, as (cell, vertex, coordinate)."""
    return coordinates(mesh)[cell_nodes(mesh)]


def global_nodes(mesh: Mesh) -> Indices:
    """The global index of each row of `mesh.geometry.x`."""
    nodes = np.arange(len(mesh.geometry.x), dtype=np.int32)
    return mesh.geometry.index_map().local_to_global(nodes)


def partitioner(comm: parallel.Comm) -> Any:
    """Balances the cells, with the layer of ghosts that integrals over interior facets need."""
    if comm.size == 1:
        return None
    return dolfinx.mesh.create_cell_partitioner(GhostMode.shared_facet, 2)


def distribute(comm: parallel.Comm, points: Floats, cells: Indices) -> Mesh:
    """A balanced mesh from each rank's share of the points and of the cells."""
    parallel.require_communicators(comm)
    dim = points.shape[1]
    geometry = ufl.Mesh(basix.ufl.element("Lagrange", simplex(dim).name, 1, shape=(dim,)))
    return dolfinx.mesh.create_mesh(comm, cells, geometry, points, partitioner(comm))


def follow_cells(mesh: Mesh, rows: NDArray[Any]) -> NDArray[Any]:
    """Send rows that are in the order in which the cells were given to where the cells went."""
    return parallel.fetch(mesh.comm, rows, np.asarray(mesh.topology.original_cell_index))
