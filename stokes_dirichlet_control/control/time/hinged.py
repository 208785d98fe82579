"""The minimiser of a quadratic model plus hinges: active sets within active sets."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats
from .. import active_set
from ..feasible import FeasibleSet
from ..hessian.surrogate import IterativeSurrogate
from ..reduced import Point
from .tangents import Tangent

_MOST_PIECES = 50
_SETTLED = 1e-4  # A piece that adds so small a share to the descent is the last.


class Step(NamedTuple):
    """A step of the unknowns to a `goal`, and what the model's gradient gains on the way."""

    goal: Floats
    step: Floats
    change: Floats

    @property
    def descent(self) -> float:
        """About twice what the model falls by, and no more than that."""
        return float(self.step @ self.change)


def hinged_step(
    model: IterativeSurrogate, feasible: FeasibleSet, point: Point, tangents: Sequence[Tangent]
) -> Step:
    """Newton's method, from one quadratic piece of the sum to the next."""

    def values(x: Floats) -> list[Floats]:
        return [own.values + own.rows @ (x - point.x) for own in tangents]

    def change(x: Floats) -> Floats:
        return model @ (x - point.x) + sum(own.gain(q) for own, q in zip(tangents, values(x)))

    def slope_at(x: Floats, step: Floats, length: float) -> float:
        return float(step @ (point.gradient + change(x + length * step)))

    x = feasible.nearest(point.x, model.metric)
    for _ in range(_MOST_PIECES):
        rows = [own.curvature(q) for own, q in zip(tangents, values(x))]
        piece = model.stiffer(np.vstack([np.zeros((0, len(x))), *rows]))
        piece.centre_at(x, gradient := point.gradient + change(x))
        step = (goal := active_set.minimize(piece, feasible, x)) - x
        if not tangents or (slope := gradient @ step) >= 0:
            x = goal if not tangents else x
            break
        length = _lowest(partial(slope_at, x, step), slope)
        x = goal if length == 1 else x + length * step
        if -slope <= _SETTLED * (x - point.x) @ change(x):
            break
    return Step(x, x - point.x, change(x))


def _lowest(slope_at: Callable[[float], float], first: float) -> float:
    """The length up to 1 at which a convex function is lowest, from its slopes."""
    from scipy.optimize import brentq  # Slow to import.

    if slope_at(1.0) <= -_SETTLED * first:
        return 1.0
    # A stiff hinge can put the root so near 0 that rounding hides it. The last guess will do then.
    return brentq(slope_at, 0, 1, xtol=1e-300, rtol=1e-6, disp=False)
