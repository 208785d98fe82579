"""The objective and the quantities of a flow in time, with their bars."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...control.discrete.problem import DiscreteProblem
from ...control.time.steering import Steering
from ...error.bars.backtrack import Backtrack
from ...error.bars.bar import ErrorBar, objective_bar, quantity_bar, widened
from ...error.bars.boundary_values import TableUncertainties
from ...error.bars.time_errors import TimeErrors, combined_errors, find_errors
from ...flow.functionals.composite import taylor_remainder
from ...flow.time.adjoints import step_bar
from ...flow.time.course import Course
from ...flow.time.histories import Number
from ...flow.time.journal import Journal
from ...flow.time.numbers import Numbers
from ...problem.checked_quantities import in_order
from ...problem.formula import names_in
from ..reading import Reading
from .readings import BarsAndReadings

# An adjoint that grows by the first factor makes a bar of first order unsound. By the second, it
# shows a flow that forgets nothing, and that no mesh can follow.
_SENSITIVE, _CHAOTIC = 1e4, 1e8


def given_readings(
    discrete: DiscreteProblem,
    course: Course,
    numbers: Numbers,
    steering: Steering | None,
    journal: Journal,
) -> BarsAndReadings:
    """The bars of a flow whose control, if it has any, is given. All ranks must call this."""
    statement = discrete.statement
    wanted = {n: numbers[n] for n, own in statement.quantities.items() if not own.is_of_numbers}
    objective = [numbers.total(numbers.terms().values())] if statement.has_objective else []
    bars, found = TimeBars(course, numbers), []
    if objective or wanted:
        backtrack = Backtrack(
            discrete, course, numbers, [*objective, *wanted.values()], journal, steering
        )
        found = find_errors(backtrack, journal)
    of_objective = bars.of_objective(found.pop(0), objective[0]) if objective else bars.nothing
    of_quantities = bars.of_quantities(dict(zip(wanted, found)), {})
    return BarsAndReadings(of_objective, of_quantities, bars.readings(of_quantities), {})


class TimeBars:
    """Makes the bars of a course's numbers from their errors."""

    def __init__(self, course: Course, numbers: Numbers) -> None:
        self._discrete, self._numbers = course.stepper.discrete, numbers
        self._boundary, self._stated = self._discrete.boundary, self._discrete.statement.quantities
        self._tables = TableUncertainties(self._boundary)
        self.nothing = ErrorBar(0.0, np.zeros((len(self._discrete.spaces.cells), 4)))

    def of_objective(self, errors: TimeErrors, number: Number) -> ErrorBar:
        """The bar of the objective, whose terms of the flow have this number."""
        bar = objective_bar(self._boundary, self._tables, errors.of_mesh, errors.rounding)
        return _if_lost(_with_steps(bar, errors), number, errors.growth)

    def of_number(self, errors: TimeErrors, corrects: bool = True) -> ErrorBar:
        """The bar of any other number."""
        bar = quantity_bar(self._boundary, self._tables, errors.of_mesh, errors.rounding, corrects)
        return _with_steps(bar, errors)

    def of_quantities(
        self, errors: Mapping[str, TimeErrors], held: Mapping[str, ErrorBar]
    ) -> dict[str, ErrorBar]:
        """Each quantity's bar, from the errors of those that are no formulas of numbers.

        A quantity that a limit has `held` has its bar already, and to the others it has no error.
        """
        errors, bars = dict(errors), dict[str, ErrorBar]()
        for name in in_order(self._stated):
            if name in held:
                bars[name] = held[name]
            elif name in errors:
                bar = self.of_number(errors[name])
                bars[name] = _if_lost(bar, self._numbers[name], errors[name].growth)
            else:
                errors[name], bars[name] = self._of_formula(name, errors, bars)
        return bars

    def _of_formula(
        self, name: str, errors: Mapping[str, TimeErrors], bars: Mapping[str, ErrorBar]
    ) -> tuple[TimeErrors, ErrorBar]:
        formula = self._stated[name].formula
        assert formula is not None
        values = {operand: self._numbers[operand].value for operand in names_in(formula)}
        slopes = [float(formula.slope(values, operand)) for operand in values]
        own = combined_errors([(k, errors[operand]) for k, operand in zip(slopes, values)])
        bar, ranges = self.of_number(own), {n: (bars[n].correction, bars[n].size) for n in values}
        if (growth := max(bars[operand].growth for operand in values)) > _CHAOTIC:
            size = sum(abs(k) * bars[operand].size for k, operand in zip(slopes, values))
            bar = ErrorBar(size, 0 * bar.shares, growth=growth)
        return own, widened(bar, taylor_remainder(formula, values, slopes, ranges))

    def readings(self, bars: Mapping[str, ErrorBar]) -> dict[str, Reading]:
        """The reading of each quantity."""
        numbers = {name: self._numbers[name] for name in self._stated}
        return {
            name: Reading(float(own.value + bars[name].correction), bars[name].size, time=own.time)
            for name, own in numbers.items()
        }


def _with_steps(bar: ErrorBar, errors: TimeErrors) -> ErrorBar:
    of_steps = step_bar(errors.of_steps, abs(errors.of_closure) + errors.unsigned)
    return replace(bar, size=bar.size + of_steps, of_steps=of_steps)


def _if_lost(bar: ErrorBar, number: Number, growth: float) -> ErrorBar:
    """The bar, or that of a flow whose errors have grown as large as its own variations."""
    if growth <= _SENSITIVE or bar.size <= number.spread / 2:
        return bar
    if growth > _CHAOTIC:
        # The history may yet be flat, as when it starts from an unstable steady flow.
        return ErrorBar(max(number.spread, abs(number.value)), 0 * bar.shares, growth=growth)
    return replace(widened(bar, abs(bar.correction)), correction=0.0, growth=growth)
