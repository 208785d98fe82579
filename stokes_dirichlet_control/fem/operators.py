"""A sparse matrix plus one of low rank, A + UVᵀ, and Krylov solvers for it."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse
from petsc4py import PETSc

from ..support import parallel
from ..support.arrays import Floats, Indices
from .linear import LinearSolver, Options
from .matrices import Matrix, from_rows, keep
from .subspaces import Subspace


@dataclass(frozen=True)
class Operator:
    """A + UVᵀ. `left` and `right` are this rank's rows of U and V, which may have no columns."""

    matrix: Matrix
    left: Floats
    right: Floats

    @property
    def rank(self) -> int:
        """The number of columns of U and V."""
        return self.left.shape[1]

    def __matmul__(self, x: Floats) -> Floats:
        product = self.matrix @ x if x.ndim == 1 else self.matrix.times_columns(x)
        if self.rank:
            product += self.left @ parallel.total(self.matrix.comm, self.right.T @ x)
        return product

    def rows(self, local: Indices) -> "Operator":
        """The operator that has only these of each rank's rows."""
        return Operator(self.matrix.rows(local), self.left[local], self.right)

    def transposed(self, stack: ExitStack) -> "Operator":
        """Aᵀ + VUᵀ, with a copy of the matrix."""
        return Operator(self.matrix.transposed(stack), self.right, self.left)

    def restricted(self, subspace: Subspace, stack: ExitStack) -> "Operator":
        """The operator on a subspace, as `Subspace.restrict` defines it."""
        matrix, factors = subspace.restrict(self.matrix, stack), [self.left, self.right]
        return Operator(matrix, *(map(subspace.project_load, factors) if self.rank else factors))

    def assembled(self, stack: ExitStack) -> Matrix:
        """One sparse matrix of the sum, for a factorisation. U and V should be mostly zero."""
        if not self.rank:
            return self.matrix
        comm = self.matrix.comm
        right = sparse.vstack(comm.allgather(sparse.csr_array(self.right)))
        rows = sparse.csr_array(self.left) @ right.T
        total = Matrix(from_rows(rows, len(self.right), comm), comm, stack)
        total.petsc.axpy(1.0, self.matrix.petsc)
        return total

    def krylov_solver(
        self, name: str, options: Options, prepare: Callable[[PETSc.KSP], None]
    ) -> LinearSolver:
        """A solver whose preconditioner is built from the sparse matrix alone."""
        if self.rank:
            return _LowRankSolver(name, self, options, prepare)
        return LinearSolver(name, self.matrix, options, prepare)


class _LowRankSolver(LinearSolver):
    """UVᵀ may dwarf A, so the equations are multiplied by (I + UVᵀ)⁻¹.

    That turns each column into a constraint, which costs a few iterations.
    """

    def __init__(
        self, name: str, operator: Operator, options: Options, prepare: Callable[[PETSc.KSP], None]
    ) -> None:
        matrix, self._operator = operator.matrix, operator
        super().__init__(name, matrix, options, prepare)
        products = parallel.total(matrix.comm, operator.right.T @ operator.left)
        self._capacitance_inverse = np.linalg.inv(np.eye(operator.rank) + products)
        shell = PETSc.Mat().createPython(matrix.petsc.sizes, self, matrix.petsc.comm)
        self._shell = keep(matrix.stack, shell)
        self.use_for(matrix.petsc)

    def use_for(self, matrix: PETSc.Mat) -> None:
        """Solve with another A from now on, and keep U, V and the preconditioner."""
        self._sparse = matrix
        super().use_for(self._shell)

    def solve(self, load: Floats, reduction: float = 0.0, transposed: bool = False) -> Floats:
        """As `LinearSolver.solve`, but never `transposed`, as the preconditioner cannot be."""
        return super().solve(load - self._woodbury_term(load), reduction, transposed)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, product: PETSc.Vec) -> None:
        """Multiply by (I + UVᵀ)⁻¹(A + UVᵀ). PETSc calls this."""
        self._sparse.mult(x, product)
        product.array[:] += self._woodbury_term(x.array_r - product.array_r)

    def _woodbury_term(self, x: Floats) -> Floats:
        """x − (I + UVᵀ)⁻¹x."""
        weights = parallel.total(self._matrix.comm, self._operator.right.T @ x)
        return self._operator.left @ (self._capacitance_inverse @ weights)
