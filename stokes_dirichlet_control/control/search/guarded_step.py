"""The quasi-Newton step for a cost that is not quadratic, and may not exist everywhere."""

from typing import Protocol

import numpy as np

from ...support import parallel
from ...support.arrays import Floats, largest
from .quasi_newton import Model, Point

_SHORT = 1e-3  # Over a relative step this short, gradients tell a fall better than values do.
_SHORTEST = 1e-6
_BLUR = 0.03  # An inexact gradient errs as if its point were off by this share of the last step.
_SOFTENING = 0.2  # Where the cost curves downwards, the model's curvature shrinks to this share.
_FLAT = 1e-8  # A smaller share of the model's curvature is rounding, as of a linear cost.


class StuckError(Exception):
    """The cost falls towards where it does not exist. The argument is the last point."""


class EndlessError(Exception):
    """The cost falls as far as the horizon. The argument is the last x."""


class SmoothCost[P: Point](Protocol):
    """What the step needs to know of the function."""

    comm: parallel.Comm

    def attempt(self, x: Floats, near: P, exact: bool) -> P | None:
        """The gradient, or None if it cannot be had from `near`."""

    def value(self, point: P) -> float:
        """The cost."""


class GuardedStep[P: Point]:
    """An `Advance` that only goes downhill, and no further than has lately worked."""

    def __init__(
        self, cost: SmoothCost[P], model: Model | None, reach: float, horizon: float
    ) -> None:
        self._cost, self.model, self.reach, self._horizon = cost, model, reach, horizon
        self._blur = float(np.finfo(float).tiny)  # The first point is inexact too.

    def __call__(self, point: P, goal: Floats, descent: float, exact: bool) -> tuple[P, bool]:
        """It stays at the point if it only learns that the step was too long."""
        if (length := largest(goal - point.x)) > self.reach:
            share = self.reach / length
            goal, descent, length = point.x + share * (goal - point.x), share * descent, self.reach
        if (trial := self._cost.attempt(goal, point, exact)) is None:
            self.reach = length / 4
            if self.reach < _SHORTEST * point.size:
                raise StuckError(point)
            return point, exact
        is_short = length < _SHORT * trial.size
        falls = self._falls(point, trial, descent, is_short)
        if not falls and self._blur:  # The fault may lie with the gradient that chose the step.
            point, self._blur = self._cost.attempt(point.x, point, True) or point, 0.0
        step, change = trial.x - point.x, trial.gradient - point.gradient
        if self.model and length > self._blur:
            self.model.learn(step, _convex(self.model, step, change))
        if falls and largest(goal) > self._horizon:
            raise EndlessError(goal)
        if falls:
            self.reach = max(self.reach, 2 * length)
            self._blur = 0.0 if exact else _BLUR * (length + self._blur)
            return trial, exact
        self.reach = self.reach if is_short else length / 2
        return point, exact

    def _falls(self, point: P, trial: P, descent: float, is_short: bool) -> bool:
        if is_short:
            fall = descent - (trial.x - point.x) @ (trial.gradient - point.gradient) / 2
        else:
            fall = self._cost.value(point) - self._cost.value(trial)
        return self._cost.comm.bcast(bool(fall > 1e-4 * descent))


def _convex(model: Model, step: Floats, change: Floats) -> Floats:
    """The change of the gradient, moved towards the model's if its curvature is not positive."""
    curvature, believed = step @ change, model @ step
    if curvature > _FLAT * (step @ believed):
        return change
    share = (1 - _SOFTENING) * (step @ believed) / (step @ believed - curvature)
    return share * change + (1 - share) * believed
