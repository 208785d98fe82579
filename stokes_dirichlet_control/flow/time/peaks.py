"""A history between its instants: its value at a time, and its peak.

Each step gets the smoothest cubic through four instants around it, so that no jump causes an
overshoot.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ...support.arrays import Floats, Indices, Mask
from .scheme import DEPTH, interpolation

_RIVALS, _MOST_RIVALS = 0.05, 20  # A hump within this share of the range may be the highest.


class Sample(NamedTuple):
    """A history's value at a time, as weights of some instants, and a guess of its error."""

    value: float
    time: float
    indices: Indices
    weights: Floats
    error: float


class Curve:
    """A history through the instants that are `usable`. One with a `period` wraps round."""

    def __init__(self, times: Floats, values: Floats, usable: Mask, period: float | None) -> None:
        self._indices = np.flatnonzero(usable)
        self._times, count = times[self._indices], len(self._indices)
        if period:
            turns, places = np.divmod(np.arange(-DEPTH, count + DEPTH), count)
            self._indices, self._times = self._indices[places], self._times[places] + turns * period
        self._values = values[self._indices]

    def at(self, t: float) -> Sample:
        """The value at a time."""
        return self._sample(self._stencil(int(np.searchsorted(self._times, t))), t)

    def peak(self, first: float, last: float) -> Sample:
        """The greatest value within a span."""
        times, values = self._times, self._values
        around = np.r_[-np.inf, values, -np.inf]
        is_hump = (
            (first <= times) & (times <= last) & (values >= np.maximum(around[:-2], around[2:]))
        )
        humps = np.flatnonzero(is_hump)
        humps = humps[np.argsort(-values[humps], kind="stable")[:_MOST_RIVALS]]
        humps = humps[
            values[humps] >= values[humps].max(initial=-np.inf) - _RIVALS * np.ptp(values)
        ]
        ends = np.searchsorted(times, [first, last])
        edges = np.r_[first, times.clip(first, last), last]
        steps = np.unique(np.r_[humps, humps + 1, ends])
        return max((self._peak_of(k, *edges[k : k + 2]) for k in steps), key=lambda own: own.value)

    def _peak_of(self, step: int, first: float, last: float) -> Sample:
        """The peak within the step that ends at this instant."""
        stencil = self._stencil(step)
        cubic = Polynomial.fit(self._times[stencil], self._values[stencil], len(stencil) - 1)
        times = np.r_[last, first, cubic.deriv().roots().real.clip(first, last)]
        return self._sample(stencil, float(times[cubic(times).argmax()]))

    def _stencil(self, step: int) -> Indices:
        count = min(DEPTH, len(self._times))
        firsts = np.unique(np.arange(step - DEPTH + 1, step).clip(0, len(self._times) - count))
        stencils = firsts[:, None] + np.arange(count)
        return min(stencils, key=lambda own: abs(self._top_difference(own)))

    def _top_difference(self, stencil: Indices) -> float:
        gaps = self._times[stencil, None] - self._times[stencil] + np.eye(len(stencil))
        return float((self._values[stencil] - self._values[stencil[0]]) @ (1 / gaps.prod(axis=1)))

    def _sample(self, stencil: Indices, t: float) -> Sample:
        weights, nearness = (
            interpolation(self._times[stencil], t)[0],
            np.prod(t - self._times[stencil]),
        )
        beside = [k for k in (stencil[0] - 1, stencil[-1] + 1) if 0 <= k < len(self._times)]
        error = max(
            (abs(nearness * self._top_difference(np.r_[stencil, k])) for k in beside), default=0
        )
        return Sample(
            float(weights @ self._values[stencil]), t, self._indices[stencil], weights, error
        )
