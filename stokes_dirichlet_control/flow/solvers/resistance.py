"""Outlets whose pressure rises with their flux. Each adds a matrix of rank one to the equations."""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np
import scipy.sparse as sparse
from petsc4py import PETSc

from ...fem.linear import LinearSolver, Options
from ...fem.matrices import Matrix, from_rows, keep
from ...support import parallel
from ...support.arrays import Floats
from ..discretization.discrete_flow import DiscreteFlow


class Resistances:
    """UUᵀ, for vectors of this `size` that start with the velocity, and equations over ν·unit."""

    def __init__(self, discrete: DiscreteFlow, size: int, unit: float) -> None:
        boundary, self._comm = discrete.boundary, discrete.comm
        parts = {k: part.resistance for k, part in enumerate(boundary.parts) if part.resistance}
        self.columns = np.zeros((size, len(parts)))
        for column, (index, resistance) in zip(self.columns.T, parts.items()):
            weights = boundary.flux_weights(boundary.part == index)[boundary.own_nodes]
            column[boundary.own_entries] = weights * np.sqrt(
                resistance / discrete.statement.viscosity / unit
            )

    def __bool__(self) -> bool:
        return self.columns.shape[1] > 0

    def times(self, x: Floats, rows: Floats | slice = slice(None)) -> Floats:
        """The product with a vector or with columns, which are zero but in these rows."""
        return self.columns @ parallel.total(self._comm, self.columns[rows].T @ x)

    def added_to(self, matrix: Matrix, stack: ExitStack) -> Matrix:
        """For a factorisation, in which an outlet is no denser than any other cross-section."""
        if not self:
            return matrix
        own = sparse.csr_array(self.columns)
        rows = own @ sparse.vstack(self._comm.allgather(own)).T
        total = Matrix(from_rows(rows, len(self.columns), self._comm), self._comm, stack)
        total.petsc.axpy(1.0, matrix.petsc)
        return total


class ResistedSolver(LinearSolver):
    """A Krylov solver for A + UUᵀ, with the preconditioner of A.

    A resistance may be far above that of the whole domain. So the equations are multiplied by
    (I + UUᵀ)⁻¹, which turns it into a condition on the flux that costs a few iterations.
    """

    def __init__(
        self,
        columns: Floats,
        matrix: Matrix,
        options: Options,
        prepare: Callable[[PETSc.KSP], None],
    ) -> None:
        super().__init__("flow", matrix, options, prepare)
        products = parallel.total(matrix.comm, columns.T @ columns)
        self._columns, self._inverse = columns, np.linalg.inv(np.eye(len(products)) + products)
        self._shell = keep(
            matrix.stack, PETSc.Mat().createPython(matrix.petsc.sizes, self, matrix.petsc.comm)
        )
        self.use_for(matrix.petsc)

    def use_for(self, matrix: PETSc.Mat) -> None:
        """Another A."""
        self._plain = matrix
        super().use_for(self._shell)

    def solve(self, load: Floats, reduction: float = 0.0, transposed: bool = False) -> Floats:
        """Never `transposed`, as the preconditioner cannot be."""
        return super().solve(load - self._resisted(load), reduction, transposed)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, product: PETSc.Vec) -> None:
        """PETSc calls this."""
        self._plain.mult(x, product)
        product.array[:] += self._resisted(x.array_r - product.array_r)

    def _resisted(self, x: Floats) -> Floats:
        """x − (I + UUᵀ)⁻¹x."""
        return self._columns @ (
            self._inverse @ parallel.total(self._matrix.comm, self._columns.T @ x)
        )
