"""Limits on quantities that are not affine in the unknowns, by sequential quadratic programming.

Each step minimises the model within the limits' tangents. The model learns the curvature of the
Lagrangian, and a step must lower the ℓ¹ merit function: the objective plus each excess, weighted.
A growth rate in the objective brings limits of its own, where its modes cross.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...flow.functionals.functional import Sum
from ...flow.functionals.terms import Term
from ...support import parallel
from ...support.arrays import Floats, largest
from ...support.constants import TOLERANCE
from ...support.errors import SolveError
from .. import active_set
from ..composed import reduced_gradient
from ..feasible import FeasibleSet
from ..limits import Cut, stalled
from ..reduced import Evaluation, Point, ReducedCost
from .descent import Iterate, modelled
from .guarded_step import GuardedStep
from .kinks import Kink, merging
from .progress import Progress
from .quasi_newton import most_steps, stationarity

# An excess's weight in the merit function, in multipliers. Above 1 the penalty is exact, and below
# 2 a full step along a convex limit is not refused.
_MERIT_WEIGHT = 1.5
# After a relative step shorter than this, what a model has learned is worth more than a new one.
_FAR = 1e-2
_SHARES = 0.5 ** np.arange(32)  # Of the limits' excess, for when no step removes all of it.
_RETURNS = 4  # The most trials that a step may take to come back above its floors.
_PATIENCE = 40  # Steps that do not halve the excess of limits that have never been met.


@dataclass(frozen=True)
class _Trial(Point):
    """A point with the gradient of the Lagrangian, and the limits linearised there."""

    evaluation: Evaluation  # Of the objective alone.
    cuts: list[Cut]
    kink: Kink

    @property
    def excess(self) -> Floats:
        return np.abs([cut.excess for cut in self.cuts])


class _Lagrangian:
    """The Lagrangian and the merit function for the latest multipliers, as a `SmoothCost`.

    It has no value where the excess over the limits is above the `ceiling`.
    """

    def __init__(self, cost: ReducedCost, multipliers: Floats, ceiling: Floats | float) -> None:
        self.cost, self.comm, self.limited = cost, cost.comm, cost.discrete.curved_limits
        self.multipliers, self._merit_weights, self._ceiling = multipliers, 0 * multipliers, ceiling
        self._of_kink: list[Term] = []

    @property
    def terms(self) -> list[Term]:
        """The terms that the Lagrangian has beyond the objective."""
        pairs = zip(self.limited, self.multipliers)
        of_limits = [
            Term(f"quantity.{k.name}", multiplier, k.functional) for k, multiplier in pairs
        ]
        return of_limits + self._of_kink

    def remodel(self, point: _Trial) -> None:
        """Take a new model of the Hessian, which depends on the multipliers."""
        self.found = modelled(self.cost, point.evaluation, self.terms)
        self._modelled = self.multipliers

    def propose(self, point: _Trial, feasible: FeasibleSet, radius: float) -> tuple[Floats, float]:
        """The next goal and the descent towards it.

        The multipliers move towards the goal's as far as a step within the radius does. Or else
        they and the curvature would drive each other up, where a limit cannot be met.
        """
        before = self.multipliers
        for may_remodel in (True, False):
            task = partial(_propose, feasible, point, len(self.cost.feasible.balances), self.found)
            goal, by_branch, of_floors, descent = parallel.on_root(self.comm, task)
            multipliers = by_branch[1:].sum(axis=1)
            self._of_kink = point.kink.terms(self.cost.discrete.growth, by_branch, of_floors)
            self.multipliers = before + (multipliers - before) * radius / max(
                largest(goal - point.x), radius
            )
            smaller = np.minimum(abs(self.multipliers), abs(self._modelled))
            has_doubled = (abs(self.multipliers - self._modelled) > smaller).any()
            if not (may_remodel and has_doubled and largest(goal - point.x) > _FAR * point.size):
                break
            self.remodel(point)
        # A weight falls only by half at a time, or steps could go round in a circle.
        self._merit_weights = np.maximum(
            _MERIT_WEIGHT * np.abs(multipliers), self._merit_weights / 2
        )
        return goal, descent

    def trial(self, point: Evaluation) -> _Trial:
        """Linearise the limits at a point of the objective."""
        cuts = [Cut.at(self.cost.solver, k, point.x, point.state) for k in self.limited]
        kink = Kink.at(self.cost, point).needed_by(self.multipliers + [cut.excess for cut in cuts])
        shared = point.x, point.gradient, point.size, point.force, point.state
        return self.with_multipliers(_Trial(*shared, point, cuts, kink))

    def with_multipliers(self, point: _Trial) -> _Trial:
        """The point with the Lagrangian's gradient for the latest multipliers."""
        rows = [cut.gradient.weights for cut in point.cuts]
        gradient = point.evaluation.gradient + self.multipliers @ rows
        if terms := [(term.weight, term.functional) for term in self._of_kink]:
            functional = Sum(self.cost.vectors.state(point.state), terms)
            gradient += reduced_gradient(self.cost.solver, functional, point.state).weights
        return replace(point, gradient=gradient)

    def attempt(self, x: Floats, near: _Trial, exact: bool) -> _Trial | None:
        with suppress(*self.cost.step_failures):
            for _ in range(_RETURNS):
                point = self.cost.attempt(x, near.evaluation, True)
                if point is None or (x := self._above_floors(point, near)) is point.x:
                    break
            trial = self.trial(point) if point else None
            if trial and self.comm.bcast((trial.excess <= self._ceiling).all()):
                return trial
        return None

    def _above_floors(self, point: Evaluation, near: _Trial) -> Floats:
        """A second-order correction, as no merit makes up for passing far below a floor."""
        feasible, state = self.cost.feasible, self.cost.vectors.state(point.state)
        for floor in near.kink.floors:
            cut = replace(floor, x=point.x, value=floor.limited.functional.value(state))
            if cut.excess > abs(floor.limited.high) / 2:
                feasible = cut.applied(feasible)
        if feasible is self.cost.feasible or self.comm.bcast(feasible.conflicts().any()):
            return point.x
        return self.comm.bcast(feasible.nearest(point.x, self.found.metric))

    def value(self, point: _Trial) -> float:
        """The ℓ¹ merit function J + Σ w·|excess|."""
        return self.cost.value(point.evaluation) + self._merit_weights @ point.excess


def within_curved_limits(
    cost: ReducedCost, start: Evaluation, multipliers: Floats, ceiling: Floats | float
) -> tuple[ReducedCost, Iterate]:
    """The Lagrangian as a cost, and its minimum, from guesses of the point and the multipliers.

    No step may take the excess over the limits above the `ceiling`.
    """
    lagrangian = _Lagrangian(cost, multipliers, ceiling)
    first = lagrangian.trial(cost.evaluate(start.x, start))
    nearest = _Nearest(cost, first)
    try:
        point, found = _search(lagrangian, first, nearest)
    except np.linalg.LinAlgError:
        # Towards a point where a missed limit has no gradient, its multiplier has no bound.
        if nearest.has_met_limits:
            raise
        raise nearest.stall() from None
    extended = cost.with_terms(lagrangian.terms)
    return extended, replace(found, point=extended.evaluate(point.x, point.evaluation))


def _search(lagrangian: _Lagrangian, point: _Trial, nearest: "_Nearest") -> tuple[_Trial, Iterate]:
    cost, progress = lagrangian.cost, Progress()
    lagrangian.remodel(point)
    radius = cost.speed(point.state)
    advance = GuardedStep(cost, lagrangian, lagrangian.found.model, point.state, radius)
    while progress.steps <= most_steps(len(point.x)):
        feasible, is_whole = nearest.tangents(point)
        goal, descent = lagrangian.propose(point, feasible, advance.radius)
        point, advance.model = lagrangian.with_multipliers(point), lagrangian.found.model
        progress.add(residual := stationarity(point, feasible, lagrangian.found.metric))
        is_negligible = largest(goal - point.x) <= progress.negligible(point.size)
        if cost.comm.bcast(is_whole and is_negligible):
            return point, replace(lagrangian.found, steps=progress.steps)
        if cost.comm.bcast(progress.has_stalled and bool(point.kink.branches)):
            raise merging(cost, point.evaluation)
        progress.steps += 1
        parallel.log(cost.comm).info(f"step {progress.steps}: residual {residual:.1e}")
        point, _ = advance(point, goal, descent, True)
    raise SolveError(f"The control did not converge within its limits: residual {residual:.1e}.")


def _propose(
    feasible: FeasibleSet, point: _Trial, affine: int, found: Iterate
) -> tuple[Floats, Floats, Floats, float]:
    """The model's minimiser, the multipliers there as `Kink.terms` takes them, and the curvature.

    A piece of the objective whose own multiplier would be negative hands the lead on.
    """
    model, x, kink = found.model, point.x, point.kink
    assert model is not None
    lead, goal = int(kink.gaps.argmax()), x
    for _ in kink.gaps:
        within = kink.led_by(lead, feasible, x)
        within = feasible if within.conflicts().any() else within
        model.centre_at(x, point.evaluation.gradient + kink.by_growth[0] * kink.gradient_gaps[lead])
        goal = active_set.minimize(model, within, within.nearest(goal, found.metric))
        of_cuts = within.multipliers(goal, model.gradient(goal), found.metric)[affine:]
        of_floors, of_pieces = np.split(of_cuts, [len(kink.floors)])
        multipliers = np.pad(of_pieces, (0, kink.by_growth.size * kink.gaps.size - len(of_pieces)))
        multipliers = np.roll(multipliers.reshape(len(kink.by_growth), -1), 1, axis=0)
        multipliers[0, lead] = 1 - multipliers[0].sum()
        if multipliers[0, lead] >= 0:
            break
        lead = int(multipliers[0].argmax())
    return goal, multipliers, of_floors, float((goal - x) @ (model @ (goal - x)))


class _Nearest:
    """The point that came nearest to the limits so far. It gives up if none comes nearer."""

    def __init__(self, cost: ReducedCost, point: _Trial) -> None:
        self._cost, self._point = cost, point
        sizes = [abs(cut.value) or 1 for cut in point.cuts]
        self._units = np.where(point.excess > 0, point.excess, sizes)
        self._goal, self._patience = np.inf, _PATIENCE

    def tangents(self, point: _Trial) -> tuple[FeasibleSet, bool]:
        """The feasible set, cut so that as much of the excess goes as can; and whether all does."""
        self._point = min(self._point, point, key=self._miss)
        if (miss := self._miss(self._point)) <= max(self._goal, np.sqrt(TOLERANCE)):
            self._goal, self._patience = miss / 2, _PATIENCE
        self._patience -= 1
        if not self._patience:
            raise self.stall()
        for share in _SHARES:
            feasible = self._cost.feasible
            for cut in (*point.kink.floors, *point.kink.pieces(point.cuts)):
                feasible = cut.applied(feasible, share)
            if not self._cost.comm.bcast(feasible.conflicts().any()):
                return feasible, share == 1
        raise self.stall()

    @property
    def has_met_limits(self) -> bool:
        """Whether any point so far has met the limits."""
        return self._cost.comm.bcast(self._miss(self._point) <= np.sqrt(TOLERANCE))

    def stall(self) -> Exception:
        """The error for giving up."""
        worst = self._point.cuts[(self._point.excess / self._units).argmax()]
        return stalled(self._cost.discrete, self._point.cuts, worst, self._point.state)

    def _miss(self, point: _Trial) -> float:
        return largest(point.excess / self._units)
