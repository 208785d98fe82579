"""The outer iteration of the fast path: active sets on a surrogate, one true gradient a step.

Each step either lies along earlier steps, where the surrogate is exact and the step ends at the
minimum, or teaches it a new direction. So the iteration ends, whatever the surrogate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np

from ..errors import SolveError
from ..support import parallel
from ..support.arrays import Floats, largest
from ..support.stages import timed
from . import active_set
from .dense_model import DenseModel
from .feasible import FeasibleSet
from .surrogate import Surrogate

TOLERANCE = 1e-9  # The aim for the relative residual of the optimality system.
ACCEPTABLE = 1e-8  # What will do if rounding stalls the iteration. Above it, a solve has failed.
_STALL = 40  # Steps that do not halve the residual.
_STEP_TOLERANCE = 1e-8  # For the relative step, which estimates the error in the control.
_ROUNDING = 1e-13
_FAR = 1e-8  # Above this residual, the model is not worth minimising at any price.
_ROUND = 5  # Steps between two looks at the progress.
_PATIENCE = 12  # Steps before any forecast, unless the other way is cheap.


@dataclass(frozen=True)
class Point:
    """The gradient at x, with the natural sizes of x and of the forces in the gradient."""

    x: Floats
    gradient: Floats
    size: float
    force: float


class Cost[P: Point](Protocol):
    """A function whose gradient is expensive."""

    comm: parallel.Comm

    def evaluate(self, x: Floats, near: P | None = None, exact: bool = True) -> P:
        """If not exact, the gradient's error is small beside its change from `near`."""

    def sharpen(self) -> None:
        """Make that error smaller from now on."""


type Model = Surrogate | DenseModel


@dataclass(frozen=True)
class Allowance:
    """How many steps another way would cost, and what a solve with the model counts for."""

    steps: float
    steps_a_solve: float

    def is_exceeded(self, residuals: list[float], solves: int) -> bool:
        """By what has been spent, or by what the last steps foretell."""
        spent = len(residuals) + self.steps_a_solve * solves
        if spent > _PATIENCE + 2 * self.steps:
            return True
        window = min(len(residuals) - 1, _PATIENCE) // 2
        is_early = len(residuals) <= _PATIENCE and (window < 2 or spent < self.steps / 5)
        if is_early or min(residuals) <= TOLERANCE:
            return False
        gain = np.log(min(residuals[:-window]) / min(residuals)) / window
        price = spent / len(residuals)
        # Convergence speeds up as the model learns, so only a third of the forecast counts.
        return bool(price * np.log(min(residuals) / TOLERANCE) / 3 > self.steps * max(gain, 0.02))


class SlowError(Exception):
    """The allowance is used up. The argument is the number of steps taken."""


def stationarity(point: Point, feasible: FeasibleSet, metric: Floats) -> float:
    """The relative size of the projected gradient, which is zero at the minimum and only there."""
    step = feasible.step(point.x, point.gradient, metric) - point.x
    return largest(step / np.maximum(point.size + point.force / metric, np.finfo(float).tiny))


# From a point, the model's minimiser, the rate of descent towards it and whether to solve exactly:
# the next point, and whether its gradient is exact.
type Advance[P] = Callable[[P, Floats, float, bool], tuple[P, bool]]


def minimize[P: Point](
    cost: Cost[P],
    model: Model | None,
    feasible: FeasibleSet,
    metric: Floats,
    point: P,
    advance: Advance[P],
    allowance: Allowance | None = None,
) -> tuple[P, int]:
    """From a feasible point: the minimiser with its exact gradient, and the number of steps.

    Only the first rank has the model and decides, so that no rounding can part the ranks.
    """
    exact, steps, residuals = False, 0, []
    limit, best, best_at = 200 + 4 * len(point.x), np.inf, 0
    while steps <= limit:
        residual = stationarity(point, feasible, metric)
        best, best_at = (residual, steps) if residual < best / 2 else (best, best_at)
        settled = residual <= (ACCEPTABLE if steps > best_at + _STALL else _ROUNDING)
        residuals.append(residual)
        if allowance and cost.comm.bcast(model and allowance.is_exceeded(residuals, model.solves)):
            raise SlowError(steps)
        if cost.comm.bcast(_is_crawling(residuals)):
            cost.sharpen()
        negligible = _negligible(point, residual, settled)
        hasty = allowance is not None or residual > _FAR
        propose = partial(_propose, model, feasible, point, negligible, hasty)
        with timed("active sets"):
            goal, descent = parallel.on_root(cost.comm, propose)
        if goal is None:
            if exact:
                return point, steps
            point, exact = cost.evaluate(point.x, point), True
            continue
        steps += 1
        parallel.log(cost.comm).info(
            f"step {steps}: residual {residual:.1e}, {feasible.at_bound(goal).sum()} active"
        )
        point, exact = advance(point, goal, descent, exact)
    raise SolveError(f"The control did not converge in {limit} steps: residual {residual:.1e}.")


def along_parabola[P: Point](
    cost: Cost[P], model: Model | None, point: P, goal: Floats, descent: float, exact: bool
) -> tuple[P, bool]:
    """The `Advance` for a quadratic cost."""
    at_goal = cost.evaluate(goal, point, exact)
    step, change = goal - point.x, at_goal.gradient - point.gradient
    if model:
        model.learn(step, change)
    curvature = cost.comm.bcast(step @ change)
    if curvature < 2 * descent:
        return at_goal, exact
    length = descent / curvature  # The full step would raise the cost, so stop at the lowest point.
    return replace(
        at_goal, x=point.x + length * step, gradient=point.gradient + length * change
    ), False


def _is_crawling(residuals: list[float]) -> bool:
    """An ill-conditioned Hessian magnifies the gradient's error, until nothing is learned."""
    earlier = residuals[:-_ROUND]
    return len(earlier) % _ROUND == 1 and min(residuals) > min(earlier) / 20


def _negligible(point: Point, residual: float, settled: bool) -> float:
    """The length up to which a step is not worth taking."""
    return np.inf if settled else _STEP_TOLERANCE * point.size if residual <= TOLERANCE else 0.0


def _propose(
    model: Model | None, feasible: FeasibleSet, point: Point, negligible: float, hasty: bool
) -> tuple[Floats | None, float]:
    """The surrogate's minimiser and the cost's rate of descent towards it, or None if x will do."""
    assert model is not None
    x, gradient = point.x, point.gradient
    model.centre_at(x, gradient)
    if negligible == np.inf:
        return None, 0.0
    if isinstance(model, DenseModel):
        goal, is_least = model.minimiser(feasible, x), True
    elif hasty:
        goal, is_least = active_set.improve(model, feasible, x)
    else:
        goal, is_least = active_set.minimize(model, feasible, x), True
    step = goal - x
    if largest(step) <= negligible * is_least:
        return None, 0.0
    # The first is never less than the second, but rounding spoils it for very short steps.
    return goal, max(-float(gradient @ step), float(step @ (model @ step)))
