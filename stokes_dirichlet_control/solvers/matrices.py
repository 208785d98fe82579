"""PETSc matrices that act on NumPy arrays, and are destroyed when an `ExitStack` closes.

Left to the garbage collector, PETSc objects use up MPI's communicators in long loops.
"""

from contextlib import ExitStack
from typing import Any

import numpy as np
import scipy.sparse as sparse
from petsc4py import PETSc

from .. import parallel
from ..arrays import Floats, Indices


def keep(stack: ExitStack, item: Any) -> Any:
    """Have the stack destroy this PETSc object."""
    stack.callback(item.destroy)
    return item


class Matrix:
    """A square distributed matrix. Arrays hold the rows that this rank owns, in any shape."""

    def __init__(self, matrix: PETSc.Mat, comm: parallel.Comm, stack: ExitStack) -> None:
        self.petsc, self.comm, self.stack = keep(stack, matrix), comm, stack
        self.right, self.left = (keep(stack, vector) for vector in matrix.createVecs())

    def __matmul__(self, x: Floats) -> Floats:
        self.right.array[:] = x.ravel()
        self.petsc.mult(self.right, self.left)
        return self.left.array_r.reshape(x.shape).copy()

    def diagonal(self) -> Floats:
        """The owned part of the diagonal."""
        self.petsc.getDiagonal(self.left)
        return self.left.array_r.copy()

    def scale(self, factors: Floats) -> None:
        """Multiply rows and columns by these factors, in place."""
        self.right.array[:] = factors
        self.petsc.diagonalScale(self.right, self.right)

    def split_rows(self, count: int) -> tuple[PETSc.IS, PETSc.IS]:
        """Each rank's first `count` rows, and its other rows."""
        first, last = self.petsc.getOwnershipRange()
        head = PETSc.IS().createStride(count, first, 1, self.petsc.comm)
        tail = PETSc.IS().createStride(last - first - count, first + count, 1, self.petsc.comm)
        return keep(self.stack, head), keep(self.stack, tail)

    def restricted(
        self, projection: Any, stack: ExitStack, shift: Floats | float = 0.0
    ) -> "Matrix":
        """Π A Π + (I − Π) + diag(shift), for a projection Π given as this rank's sparse block.

        That is the matrix on the range of Π, with no change of size or of coordinates.
        """
        diagonal = projection.diagonal()
        if parallel.any_rank(self.comm, projection.count_nonzero() > np.count_nonzero(diagonal)):
            with ExitStack() as scratch:
                product = self.petsc.ptap(keep(scratch, self._from_block(projection)))
            result = Matrix(product, self.comm, stack)
        else:
            result = Matrix(self.petsc.copy(), self.comm, stack)
            result.scale(diagonal)
        with ExitStack() as scratch:
            rest = sparse.diags_array(np.ones(len(diagonal)) + shift) - projection
            result.petsc.axpy(1.0, keep(scratch, self._from_block(rest)))
        return result

    def _from_block(self, block: Any) -> PETSc.Mat:
        rows = sparse.csr_array(block)
        rows.eliminate_zeros()
        columns = rows.indices.astype(PETSc.IntType) + self.petsc.getOwnershipRange()[0]
        entries = (rows.indptr.astype(PETSc.IntType), columns, rows.data)
        return PETSc.Mat().createAIJ(self.petsc.getSizes(), csr=entries, comm=self.petsc.comm)


def node_projection(inside: Floats, nodes: Indices, blocks: Floats) -> Any:
    """The diagonal matrix `inside`, with these 2×2 blocks in the rows of these nodes."""
    rows = 2 * nodes[:, None] + np.arange(2)
    diagonal = inside.copy()
    diagonal[rows] = 0.0
    places = np.repeat(rows, 2, axis=1).ravel(), np.tile(rows, 2).ravel()
    size = (len(inside), len(inside))
    return sparse.csr_array(
        sparse.diags_array(diagonal) + sparse.coo_array((blocks.ravel(), places), size)
    )
