"""The solvers for steps of several lengths."""

from contextlib import ExitStack

from ...support import parallel
from ..discretization.discrete_flow import DiscreteFlow
from ..protocol import FlowSolver, flow_solver

_MOST = 24  # Each factorisation holds some of MPI's communicators.
_BYTES = 250  # Times unknowns^(7/6) in the plane and unknowns^(4/3) in space: about a factor's.


class StepSolvers:
    """A solver for each `rate`. The last ones are kept, as far as so many megabytes hold them."""

    def __init__(
        self, discrete: DiscreteFlow, size: int, iterative: bool, megabytes: float, stack: ExitStack
    ) -> None:
        self._discrete, self._is_iterative = discrete, iterative
        each = _BYTES * size ** (1 + (discrete.spaces.dim - 1) / 6) / discrete.comm.size
        self._room = min(max(int(1e6 * megabytes / each), 1), _MOST)
        self._kept: dict[float, tuple[FlowSolver, ExitStack]] = {}
        self._iterations = 0
        stack.callback(self._keep, 0)

    def __call__(self, rate: float) -> FlowSolver:
        """The solver for ∂u/∂t = rate·u + a load."""
        if rate not in self._kept:
            self._keep(self._room - 1)
            with ExitStack() as stack, parallel.muted():
                solver = flow_solver(self._discrete, self._is_iterative, stack, rate)
                self._kept[rate] = solver, stack.pop_all()
        self._kept[rate] = self._kept.pop(rate)
        return self._kept[rate][0]

    @property
    def most_iterations(self) -> int:
        """The most iterations that any linear solve has taken."""
        return max([self._iterations, *(own.most_iterations for own, _ in self._kept.values())])

    def _keep(self, count: int) -> None:
        self._iterations = self.most_iterations
        while len(self._kept) > count:
            self._kept.pop(next(iter(self._kept)))[1].close()
