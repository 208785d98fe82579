"""The cells that hold given points, on whichever rank."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from dolfinx import geometry
from dolfinx.mesh import Mesh
from mpi4py import MPI

from ..support import parallel
from ..support.arrays import Floats, Indices, Mask, in_space


@dataclass(frozen=True)
class Located:
    """The points of all ranks that lie in this rank's cells, and the way back to who asked."""

    comm: parallel.Comm
    points: Floats
    cells: Indices
    askers: Indices  # For each of these points, in ascending order.
    owners: Indices  # For each point that this rank asked for, or −1.

    @property
    def found(self) -> Mask:
        """Which of the points that this rank asked for are in the mesh."""
        return self.owners >= 0

    def reply(self, values: Floats) -> Floats:
        """From a row for each held point, a row for each point asked for, or NaN."""
        cuts = np.searchsorted(self.askers, np.arange(1, self.comm.size))
        answers = np.full((len(self.owners), *values.shape[1:]), np.nan)
        for rank, rows in enumerate(self.comm.alltoall(np.split(values, cuts))):
            answers[self.owners == rank] = rows
        return answers


def locate(mesh: Mesh, points: Floats, reach: float) -> Located:
    """Find each rank's own points. They may lie outside by `reach` of the largest cell."""
    dim, dtype = mesh.topology.dim, mesh.geometry.x.dtype
    sizes = mesh.h(dim, np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32))
    # DOLFINx's tolerances are absolute. A power of two changes no digit.
    scale = 2.0 ** -np.round(
        np.log2(mesh.comm.allreduce(float(sizes.min(initial=np.inf)), MPI.MIN))
    )
    points = in_space(scale * points).astype(dtype)
    padding = reach * scale * parallel.maximum(mesh.comm, sizes)
    with _scaled(mesh, scale):
        found = geometry.determine_point_ownership(mesh, points, padding)
    held = (np.array(found.dest_points).reshape(-1, 3) / scale).astype(dtype)
    ranks = np.array(found.dest_owner), np.array(found.src_owner)
    return Located(mesh.comm, held, np.array(found.dest_cells), *ranks)


@contextmanager
def _scaled(mesh: Mesh, scale: float) -> Iterator[None]:
    mesh.geometry.x[:] *= scale
    try:
        yield
    finally:
        mesh.geometry.x[:] /= scale
