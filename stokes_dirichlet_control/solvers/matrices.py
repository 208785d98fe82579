"""PETSc matrices that act on NumPy arrays, and are destroyed when an `ExitStack` closes.

Left to the garbage collector, PETSc objects use up MPI's communicators in long loops.
"""

import math
from contextlib import ExitStack
from typing import Any

import numpy as np
import scipy.sparse as sparse
from petsc4py import PETSc

from ..support import parallel
from ..support.arrays import Floats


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

    def times_columns(self, columns: Floats) -> Floats:
        """The product with each column. The first axis is that of the rows."""
        if columns.ndim == 2 and columns.shape[1] <= 3:  # Too few to pay for a dense matrix.
            return np.column_stack([self @ column for column in columns.T])
        return product_with(self.petsc, columns)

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

    def transposed_times(self, x: Floats) -> Floats:
        """Aᵀx."""
        self.left.array[:] = x.ravel()
        self.petsc.multTranspose(self.left, self.right)
        return self.right.array_r.reshape(x.shape).copy()

    def transposed_times_columns(self, columns: Floats) -> Floats:
        """Aᵀ times each column."""
        with ExitStack() as stack:
            return product_with(keep(stack, self.petsc.transpose(PETSc.Mat())), columns)

    def restricted(
        self, subspace: "Subspace", stack: ExitStack, shift: Floats | float = 0.0
    ) -> "Matrix":
        """ΠᵀAΠ + (I − Π)ᵀD(I − Π) + diag(shift), for the subspace's projection Π and some D > 0.

        That is the matrix on the subspace, with no change of size or of coordinates.
        """
        with ExitStack() as scratch:
            rest = from_rows(self.comm, scratch, 1 - subspace.diagonal, -subspace.links).petsc
            if subspace.is_diagonal:
                result = Matrix(self.petsc.copy(), self.comm, stack)
                result.scale(subspace.diagonal)
            else:
                result = Matrix(self.petsc.ptap(subspace.projection.petsc), self.comm, stack)
                # Where a node's components mix, both terms must have the same size.
                self.left.array[:] = np.sqrt(
                    np.where((sizes := np.abs(self.diagonal())) > 0, sizes, 1)
                )
                rest.diagonalScale(self.left)
                rest = keep(scratch, rest.transposeMatMult(rest))
            result.petsc.axpy(1.0, rest)
            if np.ndim(shift):
                result.petsc.axpy(1.0, from_rows(self.comm, scratch, np.asarray(shift)).petsc)
        return result


class Subspace:
    """The range of a projection Π = diag(diagonal) + links, which need not be orthogonal.

    `diagonal` has zeros and ones. `links` is this rank's rows, with the columns of all ranks.
    """

    def __init__(
        self, comm: parallel.Comm, stack: ExitStack, diagonal: Floats, links: Any = None
    ) -> None:
        shape = len(diagonal), comm.allreduce(len(diagonal))
        self.diagonal, self.links = diagonal, sparse.csr_array(shape if links is None else links)
        self.is_diagonal = not parallel.any_rank(comm, self.links.count_nonzero())
        self.projection = from_rows(comm, stack, diagonal, self.links)


def from_rows(comm: parallel.Comm, stack: ExitStack, diagonal: Floats, others: Any = 0) -> Matrix:
    """The matrix with this diagonal, plus sparse rows that have the columns of all ranks."""
    shape = len(diagonal), comm.allreduce(len(diagonal))
    own = np.flatnonzero(diagonal)
    first = parallel.offset(comm, len(diagonal))
    rows = sparse.csr_array((diagonal[own], (own, first + own)), shape) + others
    rows.eliminate_zeros()
    rows.sort_indices()
    entries = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return Matrix(PETSc.Mat().createAIJ((shape, shape), csr=entries, comm=comm), comm, stack)


def dense(stack: ExitStack, columns: Floats, comm: Any) -> PETSc.Mat:
    """The matrix that has each rank's rows of these columns."""
    sizes = (len(columns), None), (None, columns.shape[1])
    matrix = keep(
        stack, PETSc.Mat().createDense(sizes, array=np.asfortranarray(columns), comm=comm)
    )
    matrix.assemble()
    return matrix


def product_with(matrix: PETSc.Mat, columns: Floats) -> Floats:
    """A matrix of any shape times each column, in one pass over it."""
    with ExitStack() as stack:
        flat = columns.reshape(len(columns), math.prod(columns.shape[1:]))
        product = keep(stack, matrix.matMult(dense(stack, flat, matrix.comm)))
        return np.array(product.getDenseArray(readonly=True)).reshape(
            matrix.getLocalSize()[0], *columns.shape[1:]
        )
