"""The backward difference D of third order (BDF3), on steps of any length.

Its leading coefficient is fixed: Dx = P′ + rate·(x − P), for the polynomial P through the last four
instants. So the matrix of a step depends only on that step's length.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import splu

from ...support.arrays import Floats, Indices, Mask, largest

ORDER = 3
DEPTH = ORDER + 1  # The earlier instants that a step needs.


def interpolation(times: ArrayLike, t: float) -> Floats:
    """The weights that give the value and the derivative at t of the polynomial through times."""
    offsets = np.asarray(times, dtype=float) - t
    unit = largest(offsets) or 1.0
    weights = np.linalg.inv(np.vander(offsets / unit, increasing=True))
    return np.array([weights[0], weights[1] / unit if len(weights) > 1 else [0.0]])


def combined(weights: Iterable[float], vectors: Sequence[Floats] | Floats) -> Floats:
    """The sum of the vectors times their weights."""
    total = np.zeros_like(vectors[0])
    for weight, vector in zip(weights, vectors):
        total += weight * vector
    return total


class Difference(NamedTuple):
    """A row of D: the factor of the new instant, and those of the earlier ones in D and in P."""

    rate: float
    earlier: Floats
    predictor: Floats


def difference(earlier: Sequence[float], t: float) -> Difference:
    """The row of D at t, after these times. The first steps have lower orders."""
    earlier = earlier[-DEPTH:]
    step = float(np.float32(t - earlier[-1]))  # So that rounding never calls for a new matrix.
    rate = sum(1 / k for k in range(1, min(len(earlier), ORDER) + 1)) / step
    predictor, derivative = interpolation(earlier, t)
    return Difference(rate, derivative - rate * predictor, predictor)


class Timeline:
    """The times of a flow, whose first `lead` precede its steps. An index counts all of them.

    From a start, that is t = 0. A flow that repeats has the last instants of the period before.
    """

    def __init__(self, times: Sequence[float], is_periodic: bool) -> None:
        self.times, self.is_periodic = np.array(times), is_periodic
        self.lead = DEPTH if is_periodic else 1
        self.steps, self.length = len(times) - self.lead, float(times[-1])
        self.indices = range(self.lead, len(times))

    def index_of(self, t: float) -> int:
        """The index of the instant at one of the times."""
        return int(np.searchsorted(self.times, t))

    def difference(self, index: int) -> Difference:
        """The row of D for a step."""
        return difference(self.times[max(index - DEPTH, 0) : index].tolist(), self.times[index])

    def stencil(self, index: int) -> range:
        """The instants that a step's `defect` is taken from."""
        first = max(index - DEPTH, 0)
        return range(first, first + DEPTH + 1)

    def derivative(self, index: int) -> Floats:
        """The weights of D on the `stencil`."""
        row, weights = self.difference(index), np.zeros(DEPTH + 1)
        weights[: len(row.earlier) + 1] = *row.earlier, row.rate
        return weights

    def defect(self, index: int) -> Floats:
        """The weights on the `stencil` of what D lacks of the next higher order."""
        better = interpolation(self.times[self.stencil(index)], self.times[index])[1]
        return better - self.derivative(index)

    def later(self, index: int) -> Floats:
        """The factors of an instant in the rows of the next steps: a row of Dᵀ."""
        factors = np.zeros(DEPTH)
        for ahead in range(1, DEPTH + 1):
            row = index + ahead
            if self.is_periodic and row >= len(self.times):
                row -= self.steps
            if row < len(self.times) and row - ahead >= 0:
                factors[ahead - 1] = self._rows[row - self.lead, row - ahead - self.stencil(row)[0]]
        return factors

    def within(self, span: tuple[float, float] | None) -> Mask:
        """The steps that end within a span, or else the one that ends next."""
        (first, last), times = span or (0, np.inf), self.times[self.lead :]
        return (first <= times) & (times <= max(last, times[np.searchsorted(times[:-1], first)]))

    def following(self, steps: Indices) -> Mask:
        """The steps whose D reaches back over any of these, which count from the first step."""
        after = (steps[:, None] + np.arange(DEPTH)).ravel()
        return np.isin(np.arange(self.steps), after % self.steps if self.is_periodic else after)

    def weights(self, first: float, last: float) -> Floats:
        """The steps' weights in an integral over a span: that of the scheme, for y′ = q.

        So the integral of a force is the change of momentum, even after an abrupt start.
        """
        ends = np.zeros(len(self.times))
        for sign, t in ((-1, first), (1, last)):
            stencil = self.stencil(
                min(int(np.searchsorted(self.times, t)) + 2, len(self.times) - 1)
            )
            ends[stencil] += sign * interpolation(self.times[stencil], t)[0]
        return self._factors.solve(self._extension.T @ ends, "T")

    @cached_property
    def shares(self) -> Floats:
        """The steps' `weights` for the whole span."""
        return self.weights(0, self.length)

    def positive_weights(self, first: float, last: float) -> Floats:
        """The `weights`, with those below zero moved to their neighbours.

        An optimiser would make the most of a step in which a square counts against the rest.
        """
        sums = np.cumsum(weights := self.weights(first, last))
        if (weights >= 0).all():
            return weights
        return np.diff(np.r_[0, np.maximum.accumulate(sums).clip(0, sums[-1])])

    @cached_property
    def means(self) -> Floats:
        """The steps' `positive_weights` in a mean over the whole span."""
        return self.positive_weights(0, self.length) / self.length

    @cached_property
    def lengths(self) -> Floats:
        """The length of each step."""
        return np.diff(self.ends)

    @property
    def ends(self) -> Floats:
        """The start t = 0, and then the end of each step."""
        return self.times[self.lead - 1 :]

    def misses(self, weights: Floats, exact: Floats, values: Floats) -> Floats:
        """What each step misses of an integral, if `weights` stand in for the scheme's own."""
        moved = np.zeros_like(values)  # Most of that cancels, so one step gets its sum.
        moved[np.abs(exact - weights).argmax()] = (exact - weights) @ values
        return exact * self._defects_of(values) + moved

    def _defects_of(self, values: Floats) -> Floats:
        """What each step misses of the values' integral, for a unit of its weight."""
        return -(self._defects @ (self._extension @ self._factors.solve(values)))

    @cached_property
    def _rows(self) -> Floats:
        return np.array([self.derivative(index) for index in self.indices])

    @cached_property
    def _defects(self) -> Any:
        return self._matrix(np.array([self.defect(index) for index in self.indices]))

    @cached_property
    def _factors(self) -> Any:
        return splu(sparse.csc_array(self._matrix(self._rows) @ self._extension), "NATURAL")

    @cached_property
    def _extension(self) -> Any:
        """The matrix from an integral y at the steps to all instants, where y(0) = 0."""
        leading = np.zeros((self.lead, self.steps))
        if self.is_periodic:
            leading[:, -self.lead :] = np.eye(self.lead)
            leading[:, -1] -= 1
        return sparse.vstack([sparse.csr_array(leading), sparse.eye_array(self.steps)], "csr")

    def _matrix(self, rows: Floats) -> Any:
        columns = np.ravel([self.stencil(index) for index in self.indices])
        starts = np.arange(0, rows.size + 1, DEPTH + 1)
        return sparse.csr_array((rows.ravel(), columns, starts), (self.steps, len(self.times)))


def timeline_of(times: Floats, is_periodic: bool) -> Timeline:
    """The timeline of steps that end at these times, of which the first is 0."""
    lead = times[-DEPTH:] - times[-1] if is_periodic else times[:1]
    return Timeline([*lead, *times[1:]], is_periodic)
