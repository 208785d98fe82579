"""A box, cut by linear equations that share no unknown."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..support.arrays import Floats, Indices, Mask


@dataclass(frozen=True)
class Balance:
    """The equation weights · x[members] = flux. No weight is zero."""

    members: Indices
    weights: Floats
    flux: float

    def reach(self, lower: Floats, upper: Floats) -> Floats:
        """The least and the greatest term of each member within the bounds, as two rows."""
        return np.sort(self.weights * [lower[self.members], upper[self.members]], axis=0)


@dataclass(frozen=True)
class FeasibleSet:
    """lower ≤ x ≤ upper, and the balances. It must not be empty."""

    lower: Floats
    upper: Floats
    balances: Sequence[Balance] = ()

    def at_bound(self, x: Floats) -> Mask:
        """The entries that have reached or passed a bound."""
        return (x <= self.lower) | (x >= self.upper)

    def clip(self, x: Floats) -> Floats:
        """The nearest point of the box."""
        return np.clip(x, self.lower, self.upper)

    def holding(self, held: Mask, x: Floats) -> "FeasibleSet":
        """The subset on which these entries keep their values in x."""
        return replace(
            self, lower=np.where(held, x, self.lower), upper=np.where(held, x, self.upper)
        )

    def rows(self) -> Floats:
        """The balances as a dense matrix."""
        rows = np.zeros((len(self.balances), len(self.lower)))
        for row, balance in zip(rows, self.balances):
            row[balance.members] = balance.weights
        return rows

    def project(self, x: Floats, metric: Floats) -> Floats:
        """The nearest feasible point in the norm with this diagonal."""
        nearest = self.clip(x)
        for balance in self.balances:
            path = _Path(self, balance, x, metric)
            nearest[balance.members] = path.at(path.root())
        return nearest

    def multipliers(self, x: Floats, metric: Floats) -> Floats:
        """The multiplier of each balance in the projection of x."""
        return np.array([_Path(self, balance, x, metric).root() for balance in self.balances])


class _Path:
    """λ ↦ clip(x − λw/metric) for one balance. Its flux falls piecewise linearly."""

    def __init__(self, feasible: FeasibleSet, balance: Balance, x: Floats, metric: Floats) -> None:
        members, self._balance = balance.members, balance
        self._x, self._speed = x[members], balance.weights / metric[members]
        self._bounds = feasible.lower[members], feasible.upper[members]
        # Each member rests at one bound, moves between two values of λ, and rests at the other.
        self._first, self._last = np.where(self._speed > 0, self._bounds[::-1], self._bounds)
        self._starts = (self._x - self._first) / self._speed
        self._stops = (self._x - self._last) / self._speed

    def at(self, shift: float) -> Floats:
        moving = np.clip(self._x - shift * self._speed, *self._bounds)
        return np.select(
            [shift <= self._starts, shift >= self._stops], [self._first, self._last], moving
        )

    def root(self) -> float:
        """Where the balance holds. If it does on a whole interval, a point of that."""
        kinks = np.unique(np.r_[self._starts, self._stops, -np.inf, np.inf])
        first = bisect_left(kinks, True, key=lambda shift: self._excess(shift) <= 0)
        after = bisect_left(kinks, True, key=lambda shift: self._excess(shift) < 0)
        if after - first > 1 and np.isfinite(kinks[[first, after - 1]]).all():
            return float(kinks[first] + kinks[after - 1]) / 2
        if after - first > 1:
            return float(np.clip(0.0, kinks[first], kinks[after - 1]))
        right = np.clip(first, 1, len(kinks) - 1)
        low, high = kinks[right - 1 : right + 1]
        start, moving = (
            float(np.clip(0.0, low, high)),
            (self._starts <= low) & (self._stops >= high),
        )
        slope = self._balance.weights[moving] @ self._speed[moving]
        if slope == 0:  # The flux is just out of reach, by rounding.
            return start
        return float(np.clip(start + self._excess(start) / slope, low, high))

    def _excess(self, shift: float) -> float:
        terms = self._balance.weights * self.at(shift)
        excess = terms.sum() - self._balance.flux
        return 0.0 if abs(excess) < 1e-14 * np.abs(terms).sum() else excess
