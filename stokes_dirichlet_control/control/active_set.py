"""The primal-dual active set method for a strictly convex quadratic on a `FeasibleSet`.

The plain method is fast but may cycle. When it stalls, a feasible descent leads to the minimum
of a face of the set, with a lower value than any before. There are finitely many faces, so the
two together always end.
"""

from dataclasses import dataclass

import numpy as np

from ..support.arrays import Floats, Mask, largest
from .faces import Quadratic
from .feasible import FeasibleSet

_PATIENCE = 4  # Steps without fewer changes to the active set, before the safeguard takes over.
_TRUNCATED_FACES = 6
_ROUNDING = 1e-13


@dataclass(frozen=True)
class _Point:
    x: Floats
    gradient: Floats

    def rise_to(self, other: "_Point") -> float:
        """The change in the function's value, which is exact for a quadratic."""
        return float((self.gradient + other.gradient) @ (other.x - self.x)) / 2


def minimize(function: Quadratic, feasible: FeasibleSet, start: Floats) -> Floats:
    """The minimiser, from a feasible start, as exactly as rounding and `solve_free` allow."""
    return _Method(function, feasible, start).minimiser(truncated=False)[0][: feasible.size]


def improve(function: Quadratic, feasible: FeasibleSet, start: Floats) -> tuple[Floats, bool]:
    """The minimiser if the plain method finds it, or else a lower feasible point.

    The flag says whether it is the minimiser.
    """
    x, is_least = _Method(function, feasible, start).minimiser(truncated=True)
    return x[: feasible.size], is_least


class _Method:
    """One run of the method. Its vectors end with the slacks of the feasible set."""

    def __init__(self, function: Quadratic, feasible: FeasibleSet, start: Floats) -> None:
        self._function, self._feasible = function, feasible
        self._start, self._metric = feasible.lift(start, function.metric)
        self._size = feasible.size
        self._rank = len(feasible.independent(np.zeros(len(self._start), dtype=bool)))

    def minimiser(self, truncated: bool) -> tuple[Floats, bool]:
        feasible, accuracy = self._feasible, self._function.accuracy
        first = best = self.point(self._start)
        while True:
            last, converged = self.primal_dual_steps(best)
            if converged:
                x = feasible.project(last.x, self._metric) if accuracy else feasible.clip(last.x)
                return x, True
            candidate = self.point(feasible.project(last.x, self._metric))
            lower = self.descend(candidate if best.rise_to(candidate) < 0 else best, truncated)
            rounding = 1e-15 * np.abs(best.gradient) @ np.abs(best.x)
            rounding -= accuracy * first.rise_to(best)
            if (is_least := not best.rise_to(lower) < -rounding) or truncated:
                return lower.x, is_least
            best = lower

    def point(self, x: Floats) -> _Point:
        gradient = self._function.gradient(x[: self._size])
        return _Point(x, np.concatenate([gradient, np.zeros(len(x) - self._size)]))

    def primal_dual_steps(self, point: _Point) -> tuple[_Point, bool]:
        """Plain steps, until the active set repeats itself or stops settling."""
        fewest, patience = np.inf, _PATIENCE
        trial = self._projected_step(point)
        while patience:
            active = self._feasible.at_bound(trial)
            x = np.where(active, self._feasible.clip(trial), point.x)
            point, reduced_gradient = self._face_minimum(x, active)
            trial = self._next_trial(point, reduced_gradient, active)
            error = self._function.accuracy * largest(point.x - self._start)
            slack = _ROUNDING * largest(point.x) + error
            changes = int(np.sum(np.abs(self._feasible.clip(trial) - point.x) > slack))
            if changes == 0:
                return point, True
            fewest, patience = (changes, _PATIENCE) if changes < fewest else (fewest, patience - 1)
        return point, False

    def _next_trial(self, point: _Point, reduced_gradient: Floats, active: Mask) -> Floats:
        """y + μ/c, whose entries beyond a bound are the next active set."""
        trial = point.x - np.where(active, reduced_gradient, 0.0) / self._metric
        # With too few free members, a balance has no multiplier of its own, and may not even hold.
        # The projection finds a face on which it does.
        for held in (active, self._feasible.at_bound(trial)):
            if len(self._feasible.independent(held)) < self._rank:
                return self._projected_step(point)
        return trial

    def _projected_step(self, point: _Point) -> Floats:
        return self._feasible.project(point.x - point.gradient / self._metric, self._metric)

    def _face_minimum(self, x: Floats, held: Mask) -> tuple[_Point, Floats]:
        """The minimum over the entries that are not held, and the Lagrangian's gradient there."""
        size, face = self._size, self._feasible.face(held, self._metric)
        x = face.onto(x)  # Meet the balances first, so that only the Hessian along them matters.
        x = face.minimum(self._function, x, self.point(x).gradient)
        x[size:] = np.where(held[size:], x[size:], self._feasible.slacks(x))
        point = self.point(x)
        return point, face.lagrangian(point.gradient)

    def descend(self, point: _Point, truncated: bool) -> _Point:
        """From a feasible point down to the minimum of a face, through feasible points only."""
        end = self.point(self._projected_step(point))
        slope, end_slope = (p.gradient @ (end.x - point.x) for p in (point, end))
        if end_slope > 0 > slope:
            end = self.point(point.x + slope / (slope - end_slope) * (end.x - point.x))
        for _ in range(_TRUNCATED_FACES if truncated else len(point.x) + 1):
            held = self._feasible.at_bound(end.x)
            goal, _ = self._face_minimum(end.x, held)
            if np.array_equal(self._feasible.clip(goal.x)[~held], goal.x[~held]):
                return goal
            end = self._advance(end, goal.x, held)
        return end

    def _advance(self, point: _Point, goal: Floats, held: Mask) -> _Point:
        """A lower feasible point towards the goal, with at least one more entry at a bound."""
        step, clipped = goal - point.x, self._feasible.clip(goal)
        blocked = np.flatnonzero((clipped != goal) & ~held)
        lengths = (clipped - point.x)[blocked] / step[blocked]
        x = self._feasible.clip(point.x + lengths.min() * step)
        x[blocked[lengths.argmin()]] = clipped[blocked[lengths.argmin()]]
        nearest, face, length = self.point(x), self._feasible.holding(held, point.x), 1.0
        while length > max(lengths.min(), 1e-3):
            bent = self.point(face.project(point.x + length * step, self._metric))
            if nearest.rise_to(bent) < 0 and self._feasible.at_bound(bent.x).sum() > held.sum():
                return bent
            length /= 4
        return nearest
