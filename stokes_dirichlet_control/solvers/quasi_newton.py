"""The outer iteration of the fast path: active sets on a surrogate, one true gradient a step.

Each step either lies along earlier steps, where the surrogate is exact and the step ends at the
minimum, or teaches it a new direction. So the iteration ends, whatever the surrogate.
"""

from functools import partial
from typing import Protocol

import numpy as np

from ..errors import SolveError
from ..support import parallel
from ..support.arrays import Floats, largest
from . import active_set
from .feasible import FeasibleSet
from .surrogate import Surrogate

TOLERANCE = 1e-9  # The aim for the relative residual of the optimality system.
ACCEPTABLE = 1e-8  # What will do if rounding stalls the iteration. Above it, a solve has failed.
_STALL = 40  # Steps that do not halve the residual.
_STEP_TOLERANCE = 1e-8  # For the relative step, which estimates the error in the control.
_ROUNDING = 1e-13


class Cost(Protocol):
    """A quadratic whose gradient is expensive."""

    comm: parallel.Comm

    def gradient(self, x: Floats, *, exact: bool = True) -> Floats:
        """The gradient. If not exact, its error is small beside its change since the last call."""

    def scales(self) -> tuple[float, float]:
        """The natural sizes of x and of the gradient, at the last call."""


def stationarity(
    cost: Cost, feasible: FeasibleSet, metric: Floats, x: Floats, gradient: Floats
) -> float:
    """The relative size of the projected gradient, which is zero at the minimum and only there."""
    size, force = cost.scales()
    step = feasible.project(x - gradient / metric, metric) - x
    return largest(step / np.maximum(size + force / metric, np.finfo(float).tiny))


def minimize(
    cost: Cost, model: Surrogate, feasible: FeasibleSet, x: Floats
) -> tuple[Floats, Floats, int]:
    """From a feasible x: the minimiser, the exact gradient there, and the number of steps."""
    gradient, exact, steps = cost.gradient(x, exact=False), False, 0
    limit, best, best_at = 200 + 4 * len(x), np.inf, 0
    while steps <= limit:
        residual = stationarity(cost, feasible, model.metric, x, gradient)
        best, best_at = (residual, steps) if residual < best / 2 else (best, best_at)
        settled = residual <= (ACCEPTABLE if steps > best_at + _STALL else _ROUNDING)
        # One rank decides, so that no rounding can send the ranks different ways.
        propose = partial(
            _propose, model, feasible, x, gradient, _negligible(cost, residual, settled)
        )
        goal, descent = parallel.on_root(cost.comm, propose)
        if goal is None:
            if exact:
                return x, gradient, steps
            gradient, exact = cost.gradient(x), True
            continue
        steps += 1
        parallel.log(cost.comm).info(
            f"step {steps}: residual {residual:.1e}, {feasible.at_bound(goal).sum()} active"
        )
        step, at_goal = goal - x, cost.gradient(goal, exact=exact)
        change = at_goal - gradient
        if cost.comm.rank == 0:
            model.learn(step, change)
        curvature = cost.comm.bcast(step @ change)
        if curvature < 2 * descent:
            x, gradient = goal, at_goal
        else:  # The full step would raise the cost, so stop at the lowest point on the way.
            length = descent / curvature
            x, gradient, exact = x + length * step, gradient + length * change, False
    raise SolveError(f"The control did not converge in {limit} steps: residual {residual:.1e}.")


def _negligible(cost: Cost, residual: float, settled: bool) -> float:
    """The length up to which a step is not worth taking."""
    size, _ = cost.scales()
    return np.inf if settled else _STEP_TOLERANCE * size if residual <= TOLERANCE else 0.0


def _propose(
    model: Surrogate, feasible: FeasibleSet, x: Floats, gradient: Floats, negligible: float
) -> tuple[Floats | None, float]:
    """The surrogate's minimiser and the cost's rate of descent towards it, or None if x will do."""
    model.centre_at(x, gradient)
    goal = active_set.minimize(model, feasible, x) if negligible < np.inf else x
    step = goal - x
    if largest(step) <= negligible:
        return None, 0.0
    # The first is never less than the second, but rounding spoils it for very short steps.
    return goal, max(-float(gradient @ step), float(step @ (model @ step)))
