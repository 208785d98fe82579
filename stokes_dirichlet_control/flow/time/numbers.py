"""The quantities and the terms of the objective for one course, each as a `Number`."""

import copy
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from ...problem.checked_quantities import CheckedQuantity
from ...problem.fields import Field
from ...problem.formula import names_in
from ...problem.objectives import Quantity
from ...problem.quantities import Measure
from ...problem.terms import CheckedTerm, QuantityTerm
from ...support.arrays import Floats, Indices
from ..discretization.discrete_flow import DiscreteFlow
from ..functionals.composite import defined_value
from ..functionals.functional import Functional
from ..functionals.misfit import Misfit
from ..functionals.terms import Term
from .course import Course
from .dated import DatedMisfit
from .histories import Histories, History, Number, find_jumps, ingredients_of
from .record import Gauge
from .softened import PeakKey, Softened, peak_key


class Aims:
    """The functionals of a flow's quantities and terms, and what its instants must measure."""

    def __init__(
        self, discrete: DiscreteFlow, quantities: Mapping[str, Functional], terms: Sequence[Term]
    ) -> None:
        self.statement, self.quantities, self.terms = discrete.statement, quantities, terms
        own = [term.functional for term in terms]
        self.dated = [f for f in own if isinstance(f, Misfit) and f.term.is_dated]
        measured = ingredients_of([*quantities.values(), *own])
        self.ingredients = [f for f in measured if f not in self.dated]
        self._discrete, self._targets = discrete, dict[tuple[Field, bytes], Floats]()

    def gauge(self, needed: Container[Functional]) -> Gauge:
        """The gauge of some of the ingredients. It takes the others for zero."""
        nothing = np.zeros(0)
        return lambda state: (
            np.array([f.value(state) if f in needed else 0.0 for f in self.ingredients]),
            nothing,
        )

    def target(self, field: Field, times: Floats) -> Floats:
        """A target's values at these times."""
        if (key := (field, times.tobytes())) not in self._targets:
            self._targets[key] = self._discrete.history(field, times)
        return self._targets[key]


class Numbers:
    """The numbers of a course, whose record has the `ingredients` of its aims first in each row.

    The peaks that are `softened` are those that an optimiser sees. Its numbers must be smooth, so
    they ignore that forces ring after the blows of a velocity that jumps.
    """

    def __init__(
        self,
        aims: Aims,
        course: Course,
        softened: Mapping[PeakKey, Softened],
        has_blows: bool = True,
    ) -> None:
        self._aims, self._stated = aims, aims.statement.quantities
        self.dated = {misfit: DatedMisfit(misfit, course) for misfit in aims.dated}
        self.ingredients = [*aims.ingredients, *self.dated.values()]
        rows = np.array(course.record.rows)[:, : len(aims.ingredients)]
        rows = np.r_[rows[-1:], rows] if course.timeline.is_periodic else rows
        rows = np.pad(rows, ((0, 0), (0, len(self.dated))))
        blows = find_jumps(course.record, course.timeline.is_periodic)
        blows &= has_blows and bool(aims.statement.density)
        self.histories = Histories(
            aims.statement, aims.quantities, self.ingredients, course.timeline, rows, blows
        )
        self._softened = softened

    def softened_by(self, softened: Mapping[PeakKey, Softened]) -> Self:
        """A copy with other peaks softened."""
        other = copy.copy(self)
        other._softened = softened
        return other

    def __getitem__(self, name: str) -> Number:
        return self.of_quantity(self._stated[name])

    def of_quantity(self, quantity: CheckedQuantity) -> Number:
        """A quantity's number."""
        if not (quantity.formula and quantity.is_of_numbers):
            softened = self._softened.get(peak_key(quantity))
            return self.histories.number(quantity, self.histories.of[quantity.name], softened)
        operands = {name: self[name] for name in names_in(quantity.formula)}
        values = {name: number.value for name, number in operands.items()}
        value = defined_value(f"{quantity.key}.formula", quantity.formula, values)
        slopes = [float(quantity.formula.slope(values, name)) for name in values]
        return self.chained(value, list(zip(slopes, operands.values())))

    def at_steps(self, quantity: CheckedQuantity, steps: Indices, weights: Floats) -> Number:
        """A weighted sum of a quantity's values at some steps."""
        values, derivatives = (own[1:][steps] for own in self.histories.of[quantity.name])
        number = self.chained(float(weights @ values), [])
        number.weights[steps] = weights[:, None] * derivatives[:, :-1]
        return number

    def terms(self, centre: "Numbers | None" = None) -> dict[str, Number]:
        """The terms of the objective by name. With a `centre`, each target is what that has."""
        found = {}
        for stated, term in zip(self._aims.statement.terms, self._aims.terms):
            q = self._of_term(stated, term.functional, centre)
            if centre and term.target is not None:
                term = replace(term, target=centre._of_term(stated, term.functional, None).value)
            found[term.name] = self.chained(term.value(q.value), [(term.derivative(q.value), q)])
        return found

    def total(self, numbers: Iterable[Number]) -> Number:
        """The sum of some numbers."""
        terms = [(1.0, number) for number in numbers]
        return self.chained(sum(number.value for _, number in terms), terms)

    def chained(self, value: float, terms: Sequence[tuple[float, Number]]) -> Number:
        """A function of numbers, from its value and its derivative by each."""
        steps = self.histories.timeline.steps
        return Number(
            float(value),
            sum((k * own.weights for k, own in terms), np.zeros((steps, len(self.ingredients)))),
            float(sum(k * own.by_period for k, own in terms)),
            sum((k * own.defects for k, own in terms), np.zeros(steps)),
            sum(abs(k) * own.spread for k, own in terms),
            sum(abs(k) * own.uncertainty for k, own in terms),
            size=sum(abs(k) * own.size for k, own in terms),
        )

    def _of_term(
        self, term: CheckedTerm, functional: Functional, centre: "Numbers | None"
    ) -> Number:
        if isinstance(term, QuantityTerm) and not term.followed:
            return self.of_quantity(term.quantity)
        if isinstance(functional, Misfit) and (dated := self.dated.get(functional)):
            number = self.chained(dated.total, [])
            number.weights[:, self.ingredients.index(dated)] = dated.shares
            return replace(number, spread=dated.total, size=dated.total)
        mean = CheckedQuantity(term.name, Measure(), during=term.during)
        if not isinstance(term, QuantityTerm):
            return self.histories.number(mean, self.histories.of_functional(functional))
        assert term.followed is not None
        (values, derivatives), times = self._history(term, functional), self.histories.times
        target = (
            centre._history(term, functional).values
            if centre
            else self._aims.target(term.followed, times)
        )
        misses = values - target
        mean = replace(term.quantity, over="mean")
        return self.histories.number(mean, History(misses**2 / 2, misses[:, None] * derivatives))

    def _history(self, term: QuantityTerm, functional: Functional) -> History:
        if isinstance(term.objective, Quantity):
            return self.histories.of[term.quantity.name]
        return self.histories.of_functional(functional)
