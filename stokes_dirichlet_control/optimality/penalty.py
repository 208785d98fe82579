"""The penalty as a function of the control's boundary values."""

from contextlib import ExitStack

import numpy as np

from ..discretization.discretization import Discretization
from ..discretization.spaces import owned
from ..solvers.correction import correct
from ..solvers.linear import CHOLESKY, MULTIGRID, LinearSolver
from ..solvers.matrices import Matrix, Subspace
from ..support.arrays import Floats

_KRYLOV = {"ksp_type": "cg", "ksp_rtol": 1e-7, "ksp_max_it": 1000, **MULTIGRID}


class PenaltySolver:
    """Holds the control y in the whole domain, a row for each owned node.

    Under the energy penalty, y is the extension of its boundary values that costs least.
    The other penalties do not see the inside, where y stays zero.
    """

    def __init__(
        self, discrete: Discretization, matrix: Matrix, iterative: bool, stack: ExitStack
    ) -> None:
        self._boundary, self._matrix = discrete.boundary, matrix
        self._rho, self._reference = discrete.problem.penalty.rho, owned(discrete.reference)
        self._inside = 1 - self._boundary.spread(np.ones((self._boundary.size, 1)))
        self._solver = None
        if discrete.problem.penalty.norm == "energy":
            interior = matrix.restricted(Subspace(matrix.comm, stack, self._inside[:, 0]), stack)
            self._solver = LinearSolver("control", interior, _KRYLOV if iterative else CHOLESKY)
        self.control, self.residual = np.zeros_like(self._reference), 0.0

    def gradient(self, values: Floats, exact: bool) -> Floats:
        """Set the control at the boundary nodes, and return the penalty's gradient there."""
        self.control[self._boundary.own_rows] = values[self._boundary.own_nodes]
        if solver := self._solver:
            self.residual = correct(
                self._matrix.comm,
                self.control,
                lambda control: -self._inside * self._apply(control),
                lambda defect: self._inside * solver.solve_columns(defect),
                exact,
            )
        return self._rho * self._boundary.take(self._apply(self.control))

    def value(self, control: Floats) -> float:
        """(ρ/2)‖y − I y_d‖² for any control in the domain."""
        square = np.vdot(control - self._reference, self._apply(control))
        return self._rho / 2 * max(self._matrix.comm.allreduce(float(square)), 0.0)

    def _apply(self, control: Floats) -> Floats:
        return np.column_stack([self._matrix @ z for z in (control - self._reference).T])
