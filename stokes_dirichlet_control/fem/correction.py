"""Defect correction and Newton's method: exact solutions from approximate linear solvers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support import parallel
from ..support.arrays import Floats, Indices
from ..support.errors import SolveError

ENOUGH = 1e-2  # The reduction that an inexact solve must reach, as a rule.
_ROUNDING = 4e-15
_STALLS = 1e-9  # Relative corrections below this may stall.
_LEAST_SPEED = 1e-4  # A velocity far below the pressure is only known to the pressure's rounding.
_SLOW = 0.6  # A contraction that calls for a new Jacobian at once.
_MOST_STEPS = 80
_AGEING = 1.3  # What a contraction is taken to grow by, each time that it is not measured.


@dataclass(frozen=True)
class Solved:
    """A solution x, and the relative size of its `residual` or error."""

    x: Floats
    find_defect: Callable[[], Floats]
    residual: float

    @cached_property
    def defect(self) -> Floats:
        """b − Ax, which few callers need."""
        return self.find_defect()


def correct(
    comm: parallel.Comm,
    x: Floats,
    residual: Callable[[Floats], Floats],
    solve: Callable[[Floats, float], Floats],
    precision: float | None,
    velocities: slice = slice(None),
    reduction: float = ENOUGH,
) -> Solved:
    """Defect correction from x. `solve` takes a defect, and the factor by which to reduce it.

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
    return Solved(x, defect.view, last / max(parallel.norm(comm, x), last, np.finfo(float).tiny))


@dataclass
class Contraction:
    """The factor by which a correction last shrank an error, and some more for each use since.

    Another error may shrink less than that one did, so it is never taken to be below `least`.
    """

    least: float
    factor: float = 1.0


def correct_rows(
    comm: parallel.Comm,
    rows: Floats,
    corrections: Callable[[Floats, Indices], Floats],
    velocities: slice,
    precision: float,
    known: Contraction,
    is_slow: Callable[[bool], bool],
) -> Floats:
    """Defect correction of some rows at once, to a relative precision of their velocities.

    `corrections` takes some of the rows and their indices. With a good start and a contraction
    that is `known` from similar equations, one is enough. `is_slow` hears of each further one, and
    of whether it was slow, and tells whether it has improved the solver.
    """
    active, before = np.arange(len(rows)), None
    known.factor = min(_AGEING * known.factor, 1.0)
    for _ in range(_MOST_STEPS):
        steps = corrections(rows[active], active)
        rows[active] += steps
        parts = steps[:, velocities], rows[active, velocities], rows[active]
        step, speed, whole = np.sqrt(
            parallel.total(comm, np.array([np.vecdot(x, x) for x in parts]))
        )
        scale = np.maximum(speed, _LEAST_SPEED * whole)
        if before is not None:
            known.factor = float(np.clip(2 * (step / before).max(), known.least, 1))
        is_open = step * known.factor > precision * scale
        is_fresh = before is not None and is_slow(known.factor > _SLOW and bool(is_open.any()))
        if not is_open.any():
            return rows
        active, before = active[is_open], None if is_fresh else step[is_open]
    raise DivergedError


class DivergedError(Exception):
    """Newton's method started too far from a solution, if there is one."""


@dataclass
class Lag:
    """The age of a lagged Jacobian, which is renewed once it has `wasted` its `cost` in solves."""

    cost: int
    wasted: int = 0


@dataclass(frozen=True)
class System:
    """Equations F(x) = 0. `correction` is −J⁻¹F(x) for the lagged J, and `renew` takes J at x."""

    comm: parallel.Comm
    correction: Callable[[Floats], Floats]
    renew: Callable[[Floats], None]
    lag: Lag
    velocities: slice  # Errors are relative to these entries, however large the others are.
    # Where a stiff law all but freezes the fluid, rounding decides many digits of the pressure.
    # In a short step, the first correction of the pressure would hide all those of the velocity.
    is_stiff: bool

    def length(self, correction: Floats) -> float:
        """The norm of a correction. In a stiff system, the pressure counts for little."""
        return _size(self, correction) if self.is_stiff else parallel.norm(self.comm, correction)


def newton(system: System, x: Floats, reduction: float, precision: float) -> tuple[Floats, float]:
    """The solution by Newton's method from x, and its estimated relative error.

    The error is at most `precision`, unless it has fallen by the factor `reduction`. The Jacobian
    is kept for as long as it pays. PETSc's SNES can lag it too, but judges by the residual, which
    hides smooth errors behind a change of the boundary values. Here the corrections decide.
    """
    lag, step = system.lag, system.correction(x)
    first = size = system.length(step)
    is_fresh = False
    for count in range(_MOST_STEPS):
        scale = max(_size(system, x + step), first * precision, np.finfo(float).tiny)
        if size <= precision * scale:
            return x + step, size / scale
        trial_step = system.correction(trial := x + step)
        trial_size = system.length(trial_step)
        rate = trial_size / size
        if count > 0:
            lag.wasted += 1
        if rate < 1:
            x, step, size = trial, trial_step, trial_size
        error = size * min(2 * rate, 1)
        has_stalled = not rate < _SLOW and size <= _STALLS * scale
        if has_stalled or error <= max(reduction * first, precision * scale):
            return x + step, error / scale
        if is_fresh and not rate < 1:
            break
        if is_fresh := not rate < _SLOW or lag.wasted >= lag.cost:
            system.renew(x)
            lag.wasted, step = 0, system.correction(x)
            size = system.length(step)
    raise DivergedError


def _size(system: System, x: Floats) -> float:
    speed, whole = (parallel.norm(system.comm, part) for part in (x[system.velocities], x))
    return max(speed, _LEAST_SPEED * whole)
