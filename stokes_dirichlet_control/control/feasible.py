"""A box, cut by a few linear equations.

A range for a weighted sum is an equation with a slack: one more entry, on which no cost depends.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..support.arrays import Floats, Indices, Mask, largest
from .faces import Face

_ROUNDING = 1e-14


@dataclass(frozen=True)
class Balance:
    """The equation weights · x[members] = flux. No weight is zero."""

    members: Indices
    weights: Floats
    flux: float

    @staticmethod
    def within(
        members: Indices, weights: Floats, low: float, high: float, slack: int
    ) -> tuple["Balance", tuple[float, float] | None]:
        """The balance for low ≤ sum ≤ high, and any bounds of its entry `slack`."""
        if low == high or len(members) == 0:
            return Balance(members, weights, float(np.clip(0, low, high))), None
        scale = np.abs(weights).sum()  # So that the slack is as large as the members.
        balance = Balance(np.r_[members, slack], np.r_[weights, -scale], 0.0)
        return balance, (low / scale, high / scale)


@dataclass(frozen=True)
class FeasibleSet:
    """lower ≤ x ≤ upper, and the balances. The last entries are the slacks of `ranged` ones."""

    lower: Floats
    upper: Floats
    balances: Sequence[Balance] = ()
    ranged: Sequence[int] = ()

    def with_limit(self, row: Floats, low: float, high: float) -> "FeasibleSet":
        """The subset on which low ≤ row · x ≤ high."""
        members = np.flatnonzero(row)
        balance, ends = Balance.within(members, row[members], low, high, len(self.lower))
        if ends is None:
            return replace(self, balances=[*self.balances, balance])
        lower, upper = np.r_[self.lower, ends[0]], np.r_[self.upper, ends[1]]
        ranged = [*self.ranged, len(self.balances)]
        return FeasibleSet(lower, upper, [*self.balances, balance], ranged)

    @property
    def size(self) -> int:
        """The number of entries that are not slacks."""
        return len(self.lower) - len(self.ranged)

    @cached_property
    def rows(self) -> Floats:
        """The balances as a dense matrix."""
        rows = np.zeros((len(self.balances), len(self.lower)))
        for row, balance in zip(rows, self.balances):
            row[balance.members] = balance.weights
        return rows

    @cached_property
    def fluxes(self) -> Floats:
        """The right-hand sides of the balances."""
        return np.array([balance.flux for balance in self.balances])

    def slacks(self, x: Floats) -> Floats:
        """The slacks that make the ranged balances hold for the other entries of x."""
        if not self.ranged:
            return np.zeros(0)
        rows = self.rows[list(self.ranged)]
        return -(rows[:, : self.size] @ x[: self.size]) / rows[:, self.size :].diagonal()

    def lift(self, x: Floats, metric: Floats) -> tuple[Floats, Floats]:
        """Extend a point and a metric by their entries for the slacks."""
        if not self.ranged:
            return x.copy(), metric
        rows, slacks = self.rows[list(self.ranged)], self.slacks(x)
        compliances = rows[:, : self.size] ** 2 @ (1 / metric)
        of_slacks = rows[:, self.size :].diagonal() ** 2 / compliances
        for bound in (self.lower[self.size :], self.upper[self.size :]):
            slacks = np.where(np.abs(slacks - bound) <= _ROUNDING * largest(x), bound, slacks)
        return np.r_[x, slacks], np.r_[metric, of_slacks]

    def nearest(self, x: Floats, metric: Floats) -> Floats:
        """The projection of an x that has no slacks."""
        return self.step(x, 0 * x, metric)

    def step(self, x: Floats, gradient: Floats, metric: Floats) -> Floats:
        """The projected gradient step: the projection of x − gradient/metric, without slacks."""
        return self._step(x, gradient, metric)[0][: self.size]

    def multipliers(self, x: Floats, gradient: Floats, metric: Floats) -> Floats:
        """The balances' Lagrange multipliers at a minimum. An inactive range has exactly 0."""
        nearest, multipliers = self._step(x, gradient, metric)
        multipliers[list(self.ranged)] *= self.at_bound(nearest)[self.size :]
        return multipliers

    def active_balances(self, multipliers: Floats) -> Mask:
        """The balances that a small change must keep: the equations and the active ranges."""
        is_equation = ~np.isin(np.arange(len(self.balances)), self.ranged)
        return (is_equation | (multipliers != 0)) & self.rows.any(axis=1)

    def _step(self, x: Floats, gradient: Floats, metric: Floats) -> tuple[Floats, Floats]:
        lifted, lifted_metric = self.lift(x, metric)
        lifted[: self.size] -= gradient / metric
        return self._project(lifted, lifted_metric)

    def at_bound(self, x: Floats) -> Mask:
        """The entries that have reached or passed a bound."""
        return (x <= self.lower[: len(x)]) | (x >= self.upper[: len(x)])

    def clip(self, x: Floats) -> Floats:
        """The nearest point of the box."""
        return np.clip(x, self.lower, self.upper)

    def independent(self, held: Mask) -> Indices:
        """Balances that span all the others, over the entries that are not held."""
        chosen: list[int] = []
        basis = np.zeros((0, len(held)))
        for index, row in enumerate(self.rows * ~held):
            rest = row - (basis @ row) @ basis
            if np.linalg.norm(rest) > 1e-9 * np.linalg.norm(row):
                rest -= (basis @ rest) @ basis
                chosen, basis = [*chosen, index], np.vstack([basis, rest / np.linalg.norm(rest)])
        return np.array(chosen, dtype=int)

    def binding(self, held: Mask) -> Indices:
        """Those of them with no free slack, which meets its balance whatever the others do."""
        chosen, loose = self.independent(held), np.array(self.ranged)[~held[self.size :]]
        return chosen[~np.isin(chosen, loose)]

    def face(self, held: Mask, metric: Floats) -> Face:
        """The face on which these entries are held."""
        chosen = self.binding(held)
        return Face(self.rows[chosen], self.fluxes[chosen], held, metric)

    def holding(self, held: Mask, x: Floats) -> "FeasibleSet":
        """The subset on which these entries keep their values in x."""
        lower, upper = np.where(held, x, self.lower), np.where(held, x, self.upper)
        return replace(self, lower=lower, upper=upper)

    def project(self, x: Floats, metric: Floats) -> Floats:
        """The nearest feasible point in the norm with this diagonal."""
        return self._project(x, metric)[0]

    def conflicts(self) -> Mask:
        """The balances that together no point of the box meets. None, if the set is not empty."""
        ones = np.ones(self.size)
        x, multipliers = self._project(*self.lift(0 * ones, ones))
        unmet = self._excess(x, 100 * _ROUNDING) != 0
        return unmet | ((multipliers != 0) & self._shares_group_with(unmet))

    def _shares_group_with(self, chosen: Mask) -> Mask:
        return np.full(len(chosen), chosen.any())

    def range_of(self, weights: Floats) -> Floats:
        """The least and the greatest of weights · x. It is slow, and meant for messages."""
        from scipy.optimize import linprog

        if not weights.any():
            return np.zeros(2)
        bounds = np.c_[self.lower, self.upper]
        sizes = np.abs(self.rows).sum(axis=1).clip(np.finfo(float).tiny)
        # Its tolerances are absolute, so all numbers are brought near 1.
        unit = largest(np.r_[bounds[np.isfinite(bounds)], self.fluxes / sizes]) or 1.0
        balances = {"A_eq": self.rows / sizes[:, None], "b_eq": self.fluxes / sizes / unit}
        cost, ends = np.r_[weights, np.zeros(len(self.ranged))] / largest(weights), []
        for sign in (1, -1):
            found = linprog(sign * cost, bounds=bounds / unit, **balances)
            ends.append(sign * (found.fun if found.success else -np.inf))
        return unit * largest(weights) * np.array(ends)

    def _excess(self, x: Floats, tolerance: float) -> Floats:
        """What the balances miss, beyond the rounding that any entry may hand to the others."""
        excess, sizes = self.rows @ x - self.fluxes, abs(self.rows).sum(axis=1) * largest(x)
        return np.where(np.abs(excess) <= tolerance * sizes, 0.0, excess)

    def _project(self, x: Floats, metric: Floats) -> tuple[Floats, Floats]:
        """Raise the dual function exactly along one line after another.

        One multiplier at a time is enough if the balances share no member. If they do, Newton's
        directions follow, which end on the piece of the dual function that has the maximum.
        """
        nearest, multipliers, shifted = self.clip(x), np.zeros(len(self.rows)), x.copy()
        for turn in range(50 * len(self.rows)):
            if turn < len(self.rows):
                direction = np.eye(len(self.rows))[turn]
            elif (
                np.count_nonzero(self.rows, axis=0).max(initial=0) > 1
                and (excess := self._excess(nearest, _ROUNDING)).any()
            ):
                direction = self._newton(nearest, excess, metric)
            else:
                break
            weights = direction @ self.rows
            rounding = _ROUNDING * (np.abs(direction) @ np.abs(self.rows))
            members = np.flatnonzero(np.abs(weights) > rounding)
            combined = Balance(members, weights[members], direction @ self.fluxes)
            line = _Path(self, combined, shifted, metric)
            length = line.root()
            if length == 0 and turn >= len(self.rows):
                break
            nearest[members] = line.at(length)
            shifted[members] -= length * weights[members] / metric[members]
            multipliers += length * direction
        return nearest, multipliers

    def _newton(self, x: Floats, excess: Floats, metric: Floats) -> Floats:
        """Newton's direction for the dual function, or the steepest where it is flat."""
        sizes = np.sqrt(self.rows**2 @ (1 / metric))
        sizes[sizes == 0] = np.inf  # A balance with no member gets no multiplier.
        rows = self.rows / sizes[:, None]
        curvatures, axes = np.linalg.eigh(rows * (~self.at_bound(x) / metric) @ rows.T)
        derivatives, flat = (excess / sizes) @ axes, curvatures < 1e-13
        rounding = 10 * _ROUNDING * np.linalg.norm(np.abs(rows) @ np.abs(x))
        if np.linalg.norm(derivatives[flat]) > rounding:
            return axes[:, flat] @ derivatives[flat] / sizes
        return axes[:, ~flat] @ (derivatives[~flat] / curvatures[~flat]) / sizes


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
        start = float(np.clip(0.0, low, high))
        moving = (self._starts <= low) & (self._stops >= high)
        slope = self._balance.weights[moving] @ self._speed[moving]
        if slope == 0:  # The flux is just out of reach, by rounding.
            return start
        return float(np.clip(start + self._excess(start) / slope, low, high))

    def _excess(self, shift: float) -> float:
        terms = self._balance.weights * self.at(shift)
        excess = terms.sum() - self._balance.flux
        return 0.0 if abs(excess) < _ROUNDING * np.abs(terms).sum() else excess
