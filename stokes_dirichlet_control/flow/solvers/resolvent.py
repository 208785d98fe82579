"""The flow equations, linearised at a flow, for a disturbance that grows at a given rate."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from ...fem.compiler import Parameter
from ...fem.correction import correct
from ...support.arrays import Floats
from ...support.errors import SolveError
from ..discretization.spaces import owned
from ..discretization.state import State
from ..discretization.vectors import FlowVectors
from .equations import LinearEquations
from .newton_solver import NewtonSolver

_UNSOLVED = 1e-6  # Below this residual it is rounding that stalls a solve, as near an eigenvalue.


class Resolvent(NewtonSolver):
    """The solver for J + rate·M, or for its transpose. It lives as long as `stack`."""

    def __init__(
        self, state: State, rate: float, iterative: bool, transposed: bool, stack: ExitStack
    ) -> None:
        discrete = state.discrete
        physics = replace(discrete.physics, rate=Parameter(discrete.mesh, rate))
        super().__init__(LinearEquations(FlowVectors(discrete), physics, stack), iterative, stack)
        flow = self.vectors.from_velocity(owned(state.velocity))
        self._renew(flow, 1.0)
        jacobian, self._transposed = self._nonlinear.jacobian(flow, stack), transposed
        self._operator = jacobian.transposed(stack) if transposed else jacobian

    def disturbance(self, load: Floats, precision: float) -> Floats:
        """The flow vector for a load on the velocities."""
        residual = partial(self._defect, self.vectors.from_velocity(load) / self.vectors.unit)
        start, velocities = self.vectors.zeros(), slice(self.vectors.split)
        first = self._solve(residual(start), precision)
        solved = correct(self._comm, first, residual, self._solve, precision, velocities)
        if not solved.residual <= _UNSOLVED:
            raise SolveError(f"A mode was solved only to a residual of {solved.residual:.1e}.")
        return solved.x

    def _defect(self, load: Floats, flow: Floats) -> Floats:
        return self._without_constants(self._free.project_load(load - self._operator @ flow))

    def _solve(self, defect: Floats, reduction: float) -> Floats:
        # Beside a resistance, a small gain in the Krylov solver's norm may be none in this one.
        reduction = min(reduction, self._krylov_reduction)
        return self._on_subspace(self._jacobian.solve(defect, reduction, self._transposed))
