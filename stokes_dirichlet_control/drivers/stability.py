"""The check of a run's last level: whether its flows, with and without control, are stable."""

import time
from dataclasses import replace

from ..errors import InputError, SolveError
from ..optimality.methods import are_modes_iterative
from ..reporting.stability import growth_reading
from ..results.solution import Flow, Solution
from ..solvers.rightmost import slepc
from ..support import parallel
from ..support.stages import stage
from .modes import leading_modes, state_of

_RUNS, _SECONDS = 3, 10.0  # Unasked, it may take so many times the run, or a wait that none minds.
_SOLVES, _TIMED = 100, 4  # A search takes about so many solves, and a few tell how long each is.


class _TooDearError(Exception):
    """The argument is how many seconds the search would take."""


class _Watch:
    """It ends a search as soon as it is clear that it would pass the deadline."""

    def __init__(self, comm: parallel.Comm, deadline: float) -> None:
        self._comm, self._deadline, self._times = comm, deadline, list[float]()

    def __call__(self) -> None:
        self._times.append(now := time.perf_counter())
        if (done := len(self._times) - 2) < _TIMED:  # The first solve sets things up.
            return
        rest = (now - self._times[1]) / done * max(_SOLVES - done, 0)
        if self._comm.bcast(now + rest > self._deadline):
            raise _TooDearError(now + rest - self._times[0])


def with_modes(solution: Solution, method: str, run_seconds: float) -> Solution:
    """With the leading mode of each flow that could be checked, and a notice of any other.

    If the run's time is infinite, so is that of the check.
    """
    comm, without = solution.domain.comm, solution.uncontrolled
    deadline = time.perf_counter() + max(_RUNS * run_seconds, _SECONDS)
    if run_seconds < float("inf") and method == "auto":  # No watch could end a factorisation.
        method = "iterative" if solution.linear_iterations > 1 else "direct"

    def checked[F: Flow](flow: F, name: str) -> F:
        iterative = are_modes_iterative(method, solution.domain)
        try:
            slepc()
            (mode,) = leading_modes(
                state_of(flow, solution.problem), 1, iterative, _Watch(comm, deadline)
            )
        except (_TooDearError, InputError, SolveError, MemoryError) as error:
            parallel.log(comm).warning(f"The stability of {name} was not checked. {_cause(error)}")
            return flow
        if reading := growth_reading(flow):  # It has the correction for curves.
            mode = replace(mode, growth=reading.value)
        return replace(flow, mode=mode)

    with stage(comm, "check stability"):
        solution = checked(solution, "the flow")
        if without and solution.mode and len(solution.control_nodes.points):
            solution = replace(solution, uncontrolled=checked(without, "the flow without control"))
        elif without and solution.mode:
            solution = replace(solution, uncontrolled=replace(without, mode=solution.mode))
    return solution


def _cause(error: Exception) -> str:
    if not isinstance(error, _TooDearError):
        return str(error) or "Memory ran out."
    return (
        f"That would take {error.args[0]:.0f} s or more, which is long beside the run. To ask for "
        "it, set flow.stability = true and run again with --resume."
    )
