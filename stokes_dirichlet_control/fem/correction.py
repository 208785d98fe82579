"""Defect correction: exact solutions from approximate solvers, at the least cost."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..support import parallel
from ..support.arrays import Floats
from ..support.errors import SolveError

ENOUGH = 1e-2  # The reduction that an inexact solve must reach, as a rule.
_ROUNDING = 4e-15


@dataclass(frozen=True)
class Solved:
    """A solution, what it leaves of the load, and the relative size of that."""

    x: Floats
    defect: Floats
    residual: float


def correct(
    comm: parallel.Comm,
    x: Floats,
    residual: Callable[[Floats], Floats],
    solve: Callable[[Floats, float], Floats],
    precision: float | None,
    velocities: slice = slice(None),
    reduction: float = ENOUGH,
) -> Solved:
    """Improve x. `solve` takes a defect, and the factor by which that is to be reduced.

    With no `precision`, the error is left in proportion to that at the start, and so vanishes as
    an outer iteration converges. A precision is relative to the `velocities`, which in a long
    channel are far below the pressures.
    """
    defect = residual(x)
    first = last = parallel.norm(comm, defect)
    while True:
        goal = precision * parallel.norm(comm, x[velocities]) if precision else reduction * first
        if not last > goal:
            break
        x = x + solve(defect, goal / last)
        defect = residual(x)
        before, last = last, parallel.norm(comm, defect)
        if last > 0.8 * before or (not precision and last <= _ROUNDING * parallel.norm(comm, x)):
            break
    if not np.isfinite(last):
        raise SolveError("The solution is not finite. Are the data too large for floating point?")
    return Solved(x, defect, last / max(parallel.norm(comm, x), last, np.finfo(float).tiny))
