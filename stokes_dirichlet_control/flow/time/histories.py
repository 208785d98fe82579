"""The quantities' histories, and the numbers that `over` makes of them, with their derivatives.

All of them follow from the values of the elementary functionals at each instant.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...problem.checked_quantities import CheckedQuantity, in_order
from ...problem.fields import Range
from ...problem.formula import Formula, names_in
from ...problem.problem import Statement
from ...problem.quantities import Period
from ...support.arrays import Floats, Mask, largest
from ...support.errors import InputError, UndefinedError
from ..functionals.composite import Composite
from ..functionals.functional import Functional
from .peaks import Curve
from .record import Record
from .scheme import Timeline
from .softened import Softened

# A given velocity jumps if a step changes it by this share, and so many times its neighbours.
_JUMP, _ALONE = 0.01, 8


class History(NamedTuple):
    """Values by instant, and their derivatives by each elementary functional and by the period."""

    values: Floats
    derivatives: Floats


@dataclass(frozen=True)
class Number:
    """A number of a flow in time, and what its error follows from."""

    value: float
    weights: Floats  # Its derivatives, as (step, elementary functional).
    by_period: float
    defects: Floats  # What each step misses of its integral.
    spread: float  # How far another flow with the same range of values could take it.
    uncertainty: float = 0.0  # Of its interpolation between the instants.
    time: float | None = None
    size: float = 0.0  # That of the terms that it is summed from.


def ingredients_of(functionals: Iterable[Functional]) -> list[Functional]:
    """The elementary functionals that these are made of, each once."""
    return list(dict.fromkeys(own for f in functionals for own in f.ingredients()))


def find_jumps(record: Record, is_periodic: bool) -> Mask:
    """The steps in which the given velocity jumps."""
    kicks = np.array(record.kicks)
    around = np.pad(kicks, 1, "wrap" if is_periodic else "constant")
    return (kicks > _JUMP * record.boundary_speed) & (
        kicks > _ALONE * np.maximum(around[:-2], around[2:])
    )


class Histories:
    """The quantities of a flow. `rows` has their `ingredients` at t = 0 and at each step."""

    def __init__(
        self,
        statement: Statement,
        functionals: Mapping[str, Functional],
        ingredients: Sequence[Functional],
        timeline: Timeline,
        rows: Floats,
        blows: Mask,
    ) -> None:
        self._functionals, self.timeline = functionals, timeline
        self._is_steered = statement.controlled
        self._ingredients, self._rows, self._blows = ingredients, rows, blows
        self.times = timeline.ends
        self.of: dict[str, History] = {}
        for name in in_order(statement.quantities):
            self.of[name] = self._history(statement.quantities[name])

    def _history(self, quantity: CheckedQuantity) -> History:
        nothing = np.zeros((len(self.times), len(self._ingredients) + 1))
        if quantity.formula:
            known = {"t": History(self.times, nothing)} | self.of
            return _composed(quantity.formula, {n: known[n] for n in names_in(quantity.formula)})
        if isinstance(quantity.given, Period):
            nothing[:, -1] = 1
            return History(np.full(len(self.times), self.timeline.length), nothing)
        return self.of_functional(self._functionals[quantity.name])

    def of_functional(self, functional: Functional) -> History:
        """The history of a functional of one instant."""
        if isinstance(functional, Composite):
            operands = {name: self.of_functional(f) for name, f in functional.operands.items()}
            return _composed(functional.formula, operands)
        column = self._ingredients.index(functional)
        derivatives = np.zeros((len(self.times), len(self._ingredients) + 1))
        derivatives[:, column] = 1
        return History(self._rows[:, column], derivatives)

    def number(
        self, quantity: CheckedQuantity, history: History, softened: Softened | None = None
    ) -> Number:
        """The number that a quantity's `over` and `during` make of a history."""
        values, derivatives = history
        over, (first, last) = quantity.over or "mean", quantity.during or (0, np.inf)
        span = first, min(last, self.timeline.length)
        times, values, derivatives = self.times[1:], values[1:], derivatives[1:]
        is_inside = (span[0] <= times) & (times <= span[1])
        is_defined = np.isfinite(values)
        is_needed = is_inside if over != "end" else times == times[np.abs(times - span[1]).argmin()]
        if (faults := is_needed & ~is_defined).any():
            raise UndefinedError(
                f"{quantity.key} has no value at t = {times[faults][0]:.6g}: it divides by zero, "
                "or is otherwise not finite. Leave that time out with during."
            )
        values = np.where(is_defined, values, 0.0)
        if over in ("mean", "integral", "rms"):
            number = self._integral(values, over, span)
        else:
            number = self._extreme(values, over, span, is_defined)
        if softened:
            number = self._soft(number, softened, values, -1 if over == "min" else 1, span)
        elif over in ("rms", "max", "min") and self._feels_blows(derivatives):
            self._check_finite(quantity, values, is_inside, number.value)
        weights = number.weights[:, None] * derivatives
        by_period = number.by_period + weights[:, -1].sum()
        size = float(
            np.abs(number.weights).sum() * np.abs(values).mean()
            + np.abs(weights[:, :-1] * self._rows[1:]).sum()
        )
        return replace(number, weights=weights[:, :-1], by_period=by_period, size=size)

    def _integral(self, values: Floats, over: str, span: Range) -> Number:
        timeline, length = self.timeline, span[1] - span[0]
        exact, spread = timeline.weights(*span), float(np.ptp(values))
        weights = timeline.positive_weights(*span) if self._is_steered else exact
        defects = partial(timeline.misses, weights, exact)
        if over == "rms":
            value = math.sqrt(max(float(weights @ values**2) / length, 0))
            factor = 1 / (length * value or np.inf)
            return Number(
                value, factor * weights * values, 0.0, factor * defects(values**2) / 2, spread
            )
        divisor = length if over == "mean" else 1.0
        value, spread = float(weights @ values) / divisor, spread * length / divisor
        by_period = 0.0 if over == "mean" else value / timeline.length
        return Number(value, weights / divisor, by_period, defects(values) / divisor, spread)

    def _extreme(self, values: Floats, over: str, span: Range, is_defined: Mask) -> Number:
        """The peak or the last value. Forces ring for a few steps after a blow, which it skips."""
        timeline, sign = self.timeline, -1 if over == "min" else 1
        usable = is_defined & ~self.ringing
        period = timeline.length if timeline.is_periodic else None
        curve = Curve(self.times[1:], sign * values, usable, period)
        found = curve.at(span[1]) if over == "end" else curve.peak(*span)
        weights = np.bincount(found.indices, found.weights, len(values))
        time = None if over == "end" else float(found.time)
        spread = float(np.ptp(values[usable]))
        return Number(sign * found.value, weights, 0.0, 0 * values, spread, found.error, time)

    def _soft(
        self, peak: Number, softened: Softened, values: Floats, sign: int, span: Range
    ) -> Number:
        """The softened peak of the steps' values. What the true one has more is uncertain."""
        inside, weights = self.timeline.within(span), 0 * values
        value, weights[inside] = softened.of(sign * values[inside], self.timeline.lengths[inside])
        uncertainty = peak.uncertainty + abs(peak.value - sign * value)
        return replace(peak, value=sign * value, weights=weights, uncertainty=uncertainty)

    @cached_property
    def ringing(self) -> Mask:
        """The steps whose ∂u/∂t has a jump of the given velocity in it."""
        return self.timeline.following(np.flatnonzero(self._blows))

    def _feels_blows(self, derivatives: Floats) -> bool:
        """Whether a history has stresses in it, and not only velocities."""
        used = compress(self._ingredients, derivatives.any(axis=0))
        return any(functional.sees_pressure or functional.degree > 1 for functional in used)

    def _check_finite(
        self, quantity: CheckedQuantity, values: Floats, is_inside: Mask, found: float
    ) -> None:
        sizes = {"max": values - found, "min": found - values}.get(str(quantity.over))
        if sizes is None:
            sizes = np.abs(values) - largest(values[~self.ringing])
        if (blows := self._blows & is_inside & (sizes > 1e-6 * largest(values))).any():
            t = self.times[:-1][blows][0]
            raise InputError(
                f"{quantity.key} is infinite, as the given velocity jumps at t = {t:.3g}, and a "
                "fluid with a density resists that without bound. Let the velocity rise over some "
                'time, begin with time.start = "steady", or leave that time out with during.'
            )


def _composed(formula: Formula, operands: Mapping[str, History]) -> History:
    """A formula of histories, by the chain rule."""
    values = {name: history.values for name, history in operands.items()}
    terms = [
        formula.slope(values, name)[:, None] * history.derivatives
        for name, history in operands.items()
    ]
    return History(formula.at(values), np.sum(terms, axis=0))
