"""PETSc matrices that act on NumPy arrays, and are destroyed when an `ExitStack` closes.

Left to the garbage collector, PETSc objects use up MPI's communicators in long loops.
"""

import math
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..support import parallel
from ..support.arrays import Floats, Indices


def keep(stack: ExitStack, item: Any) -> Any:
    """Have the stack destroy this PETSc object."""
    stack.callback(item.destroy)
    return item


class Matrix:
    """A distributed matrix. Arrays hold the rows that this rank owns, maybe a few to a node."""

    def __init__(self, matrix: PETSc.Mat, comm: parallel.Comm, stack: ExitStack) -> None:
        self.petsc, self.comm, self.stack = keep(stack, matrix), comm, stack
        self.right, self.left = (keep(stack, vector) for vector in matrix.createVecs())

    def __matmul__(self, x: Floats) -> Floats:
        return applied(self.petsc.mult, self.right, x, self.left)

    def __rmul__(self, factor: float) -> "Matrix":
        product = Matrix(self.petsc.copy(), self.comm, self.stack)
        product.petsc.scale(factor)
        return product

    def __add__(self, other: "Matrix") -> "Matrix":
        total = Matrix(self.petsc.copy(), self.comm, self.stack)
        total.petsc.axpy(1.0, other.petsc)
        return total

    def times_columns(self, columns: Floats) -> Floats:
        """The product with each column. The first axis is that of the rows."""
        if columns.ndim == 2 and columns.shape[1] <= 3:  # Too few to pay for a dense matrix.
            return np.column_stack([self @ column for column in columns.T])
        with ExitStack() as stack:
            flat = columns.reshape(len(columns), math.prod(columns.shape[1:]))
            product = keep(stack, self.petsc.matMult(dense(stack, flat, self.petsc.comm)))
            values = np.array(product.getDenseArray(readonly=True))
        return values.reshape(len(values), *columns.shape[1:])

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

    def block(self, rows: PETSc.IS, columns: PETSc.IS | None, stack: ExitStack) -> "Matrix":
        """The submatrix of these rows and columns."""
        return Matrix(self.petsc.createSubMatrix(rows, columns), self.comm, stack)

    def rows(self, local: Indices) -> "Matrix":
        """The submatrix of these of each rank's rows, whose numbers must ascend."""
        numbers = (self.petsc.getOwnershipRange()[0] + local).astype(PETSc.IntType)
        chosen = keep(self.stack, PETSc.IS().createGeneral(numbers, self.petsc.comm))
        return self.block(chosen, None, self.stack)

    def transposed(self, stack: ExitStack) -> "Matrix":
        """A copy of Aᵀ."""
        return Matrix(self.petsc.transpose(PETSc.Mat()), self.comm, stack)


def applied(
    operation: Callable[[PETSc.Vec, PETSc.Vec], object],
    source: PETSc.Vec,
    x: Floats,
    target: PETSc.Vec,
) -> Floats:
    """Run a PETSc operation from `source` to `target` on the array x, with no copies."""
    result = np.empty(target.getLocalSize())
    source.placeArray(x.ravel())
    target.placeArray(result)
    try:
        operation(source, target)
    finally:
        source.resetArray()
        target.resetArray()
    return result.reshape(-1, *x.shape[1:])


def from_rows(rows: Any, own_columns: int, comm: Any, block: int = 1) -> PETSc.Mat:
    """The matrix of each rank's sparse rows, which have the columns of all ranks."""
    rows = rows.tocsr()
    rows.sort_indices()
    csr = *(np.asarray(array, PETSc.IntType) for array in (rows.indptr, rows.indices)), rows.data
    sizes = (rows.shape[0], None), (own_columns, rows.shape[1])
    return PETSc.Mat().createAIJ(sizes, bsize=block, csr=csr, comm=comm)


def dense(stack: ExitStack, columns: Floats, comm: Any) -> PETSc.Mat:
    """The matrix that has each rank's rows of these columns."""
    sizes = (len(columns), None), (None, columns.shape[1])
    matrix = PETSc.Mat().createDense(sizes, array=np.asfortranarray(columns), comm=comm)
    keep(stack, matrix).assemble()
    return matrix
