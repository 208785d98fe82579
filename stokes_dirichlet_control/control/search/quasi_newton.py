"""The outer iteration of the fast path: active sets on a surrogate, one true gradient a step.

Each step either lies along earlier steps, where the surrogate is exact and the step ends at the
minimum, or teaches it a new direction. So the iteration ends, whatever the surrogate.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...support import parallel
from ...support.arrays import Floats, largest
from ...support.errors import SolveError
from ...support.stages import timed
from .. import active_set
from ..feasible import FeasibleSet
from ..hessian.surrogate import Surrogate
from ..hessian.whole import DenseModel
from ..reduced import Evaluation, Point, ReducedCost
from .progress import Progress, SlowError

_FAR = 1e-8  # Above this residual, the model is not worth minimising exactly.
_ASYMMETRY = 0.1  # Past this, the model's updates do about as much harm as good.


type Model = Surrogate | DenseModel


def most_steps(unknowns: int) -> int:
    """The limit on steps: a model that has learned every direction a few times has failed."""
    return 200 + 4 * unknowns


def stationarity(point: Point, feasible: FeasibleSet, metric: Floats) -> float:
    """The relative size of the projected gradient, which is zero at the minimum and only there."""
    step = feasible.step(point.x, point.gradient, metric) - point.x
    return largest(step / np.maximum(point.size + point.force / metric, np.finfo(float).tiny))


# From a point, the model's minimiser, the rate of descent towards it and whether to solve exactly:
# the next point, and whether its gradient is exact.
type Advance = Callable[[Evaluation, Floats, float, bool], tuple[Evaluation, bool]]


def minimize(
    cost: ReducedCost,
    model: Model | None,
    feasible: FeasibleSet,
    metric: Floats,
    point: Evaluation,
    advance: Advance,
    budget: float | None = None,
) -> tuple[Evaluation, int]:
    """From a feasible point: the minimiser with its exact gradient, and the number of steps.

    Only the first rank has the model and decides, so that no rounding can part the ranks.
    `SlowError` says that the steps would cost more than the `budget`.
    """
    comm, progress, exact, limit = cost.comm, Progress(), False, most_steps(len(point.x))
    trail = [point]
    while progress.steps <= limit:
        progress.add(residual := stationarity(point, feasible, metric))
        if budget and comm.bcast(progress.will_exceed(budget)):
            raise SlowError(progress.steps)
        if comm.bcast(len(trail) == 3 and _is_noisy(*trail)):
            cost.solver.sharpen()
            trail = []
        truncated = budget is not None or residual > _FAR
        propose = partial(
            _propose, model, feasible, point, progress.negligible(point.size), truncated
        )
        with timed("active sets"):
            goal, descent = parallel.on_root(comm, propose)
        if goal is not None:
            progress.steps += 1
            active, log = feasible.at_bound(goal).sum(), parallel.log(comm)
            log.info(f"step {progress.steps}: residual {residual:.1e}, {active} active")
            point, exact = advance(point, goal, descent, exact)
            trail = [*trail[-2:], point]
        elif exact:
            return point, progress.steps
        else:
            point, exact = cost.evaluate(point.x, point), True
    raise SolveError(f"The control did not converge in {limit} steps: residual {residual:.1e}.")


def _is_noisy(*points: Point) -> bool:
    """Whether the gradients' errors hide the Hessian, which would be symmetric along two steps."""
    steps = np.diff([point.x for point in points], axis=0)
    (first, upper), (lower, second) = steps @ np.diff([p.gradient for p in points], axis=0).T
    return abs(upper - lower) > _ASYMMETRY * np.sqrt(abs(first * second))


def along_parabola(
    cost: ReducedCost,
    model: Model | None,
    point: Evaluation,
    goal: Floats,
    descent: float,
    exact: bool,
) -> tuple[Evaluation, bool]:
    """The `Advance` for a quadratic cost: the full step, or else an exact line search."""
    at_goal = cost.evaluate(goal, point, exact)
    step, change = goal - point.x, at_goal.gradient - point.gradient
    if model:
        model.learn(step, change)
    curvature = cost.comm.bcast(step @ change)
    if curvature < 2 * descent:
        return at_goal, exact
    length = descent / curvature  # The full step would raise the cost, so stop at the lowest point.
    lowest = replace(at_goal, x=point.x + length * step, gradient=point.gradient + length * change)
    return lowest, False


def _propose(
    model: Model | None, feasible: FeasibleSet, point: Point, negligible: float, truncated: bool
) -> tuple[Floats | None, float]:
    """The surrogate's minimiser and the cost's rate of descent towards it, or None if x will do."""
    assert model is not None
    x, gradient = point.x, point.gradient
    model.centre_at(x, gradient)
    if negligible == np.inf:
        return None, 0.0
    if isinstance(model, DenseModel):
        goal, is_least = model.minimiser(feasible, x), True
    elif truncated:
        goal, is_least = active_set.improve(model, feasible, x)
    else:
        goal, is_least = active_set.minimize(model, feasible, x), True
    step = goal - x
    if largest(step) <= (negligible if is_least else 0.0):
        return None, 0.0
    # The first is never less than the second, but rounding spoils it for very short steps.
    return goal, max(-float(gradient @ step), float(step @ (model @ step)))
