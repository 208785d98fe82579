"""A box, cut by linear equations that share no unknown."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Floats, Indices, Mask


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
        return self.clip(x - self.multipliers(x, metric) @ self.rows() / metric)

    def multipliers(self, x: Floats, metric: Floats) -> Floats:
        """The multiplier of each balance in the projection of x."""
        return np.array([self._multiplier(balance, x, metric) for balance in self.balances])

    def _multiplier(self, balance: Balance, x: Floats, metric: Floats) -> float:
        """Solve w · clip(x − λw/metric) = flux, whose left side falls piecewise linearly in λ."""
        w, members = balance.weights, balance.members
        x, lower, upper = x[members], self.lower[members], self.upper[members]
        speed = w / metric[members]
        enters, leaves = np.sort([(x - lower) / speed, (x - upper) / speed], axis=0)
        kinks = np.unique(np.r_[enters, leaves, -np.inf, np.inf])

        def excess(shift: float) -> float:
            terms = w * np.clip(x - shift * speed, lower, upper)
            value = terms.sum() - balance.flux
            return 0.0 if abs(value) < 1e-14 * np.abs(terms).sum() else value

        first = bisect_left(kinks, True, key=lambda shift: excess(shift) <= 0)
        after = bisect_left(kinks, True, key=lambda shift: excess(shift) < 0)
        if first < after or first in (0, len(kinks)):
            # The equation holds on a whole interval, in which every member is at a bound.
            return _middle(
                kinks[first:after] if first < after else kinks[:2] if first == 0 else kinks[-2:]
            )
        start = _middle(kinks[first - 1 : first + 1], nearest_zero=True)
        moving = (enters <= kinks[first - 1]) & (leaves >= kinks[first])
        slope = w[moving] @ speed[moving]
        return start + excess(start) / slope if slope > 0 else start


def _middle(interval: Floats, nearest_zero: bool = False) -> float:
    """A finite point of an interval: its middle if it has one, or else the point nearest zero."""
    low, high = interval[0], interval[-1]
    if nearest_zero or np.isinf(low) or np.isinf(high):
        return float(np.nan_to_num(np.clip(0.0, low, high), posinf=0.0, neginf=0.0))
    return (low + high) / 2
