"""Defect correction: exact solutions from approximate solvers, at the least cost."""

from collections.abc import Callable

import numpy as np

from ..errors import SolveError
from ..support import parallel
from ..support.arrays import Floats

_ENOUGH = 1e-3  # The reduction that an inexact solve must reach.
_ROUNDING = 4e-15


def correct(
    comm: parallel.Comm,
    x: Floats,
    residual: Callable[[Floats], Floats],
    solve: Callable[[Floats], Floats],
    exact: bool,
    velocities: slice = slice(None),
) -> float:
    """Improve x in place, and return the relative residual.

    Started from the last solution, one inexact pass leaves an error in proportion to the change
    since then. That error vanishes as the outer iteration converges. An exact solve goes on to
    the rounding of the `velocities`, which in a long channel are far below the pressures.
    """
    defect = residual(x)
    first = last = parallel.norm(comm, defect)
    while last > (_ROUNDING * parallel.norm(comm, x[velocities]) if exact else _ENOUGH * first):
        x += solve(defect)
        defect = residual(x)
        before, last = last, parallel.norm(comm, defect)
        if last > 0.8 * before or (not exact and last <= _ROUNDING * parallel.norm(comm, x)):
            break
    if not np.isfinite(last):
        raise SolveError("The solution is not finite. Are the data too large for floating point?")
    return last / max(parallel.norm(comm, x), last, np.finfo(float).tiny)
