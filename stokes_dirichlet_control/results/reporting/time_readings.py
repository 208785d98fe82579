"""The readings of the quantities of a flow in time, with their bars."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...control.discrete.problem import DiscreteProblem
from ...control.system import SolvedSystem, flow_system
from ...error.bars.bar import ErrorBar, SignedErrors, combination, quantity_bar, widened
from ...error.bars.boundary_values import TableUncertainties
from ...error.bars.instants import summed_errors
from ...flow.discretization.spaces import from_nodes
from ...flow.functionals.composite import defined_value, taylor_remainder
from ...flow.functionals.functional import Functional
from ...flow.time.adjoints import Adjoints, Backward
from ...flow.time.course import Course
from ...flow.time.histories import Histories, Number, ingredients_of
from ...flow.time.journal import Journal
from ...flow.time.scheme import DEPTH, Timeline
from ...flow.time.stepper import Stepper
from ...problem.checked_quantities import in_order
from ...problem.formula import names_in
from ...support.arrays import Floats, Mask
from ...support.constants import STEP_BAR
from ..reading import Reading

_ROUNDING = 1e-9  # Of a history's greatest value, for what the steps' solves leave.
_ABRUPT = 0.3  # A load that changes by this share of its greatest in one step jumps.
_GRADING = 1.15  # Of the distances of samples from a jump. The trapezoid rule then errs by 1%.
# An adjoint that grows by the first factor makes a bar of first order unsound. By the second, it
# shows a flow that forgets nothing, and that no mesh can follow.
_SENSITIVE, _CHAOTIC = 1e4, 1e8


class _Errors(NamedTuple):
    """The errors of a number: the mesh's, each step's, and that of a period's closure."""

    of_mesh: SignedErrors
    of_steps: Floats
    of_closure: float
    unsigned: float  # The size of what has no sign, and that shorter steps remove.
    rounding: float


def time_readings(
    discrete: DiscreteProblem,
    stepper: Stepper,
    course: Course,
    histories: Histories,
    journal: Journal,
) -> tuple[dict[str, Reading], dict[str, ErrorBar]]:
    """Each quantity's reading and bar. All ranks must call this."""
    stated = discrete.statement.quantities
    numbers = {
        name: histories.number(name) for name, own in stated.items() if own.over or not own.formula
    }
    if not numbers:
        return {}, {}
    errors, growths = _find_errors(discrete, stepper, course, histories, numbers, journal)
    tables, values, bars = TableUncertainties(discrete.boundary), {}, dict[str, ErrorBar]()
    for name in in_order(stated):
        if (formula := stated[name].formula) is None or name in numbers:
            values[name], bars[name] = numbers[name].value, _bar(discrete, tables, errors[name])
            if growths[name] > _SENSITIVE and bars[name].size > numbers[name].spread / 2:
                bars[name] = _of_lost_flow(bars[name], numbers[name], growths[name])
            continue
        operands = {operand: values[operand] for operand in names_in(formula)}
        values[name] = defined_value(f"{stated[name].key}.formula", formula, operands)
        slopes = [float(formula.slope(operands, operand)) for operand in operands]
        errors[name] = _combined([(k, errors[operand]) for k, operand in zip(slopes, operands)])
        bar, ranges = (
            _bar(discrete, tables, errors[name]),
            {n: (bars[n].correction, bars[n].size) for n in operands},
        )
        if growth := max(bars[operand].growth for operand in operands):
            size = sum(abs(k) * bars[operand].size for k, operand in zip(slopes, operands))
            bar = ErrorBar(size, 0 * bar.shares, growth=growth) if growth > _CHAOTIC else bar
        bars[name] = widened(bar, taylor_remainder(formula, operands, slopes, ranges))
    readings = {
        name: Reading(
            float(values[name] + bars[name].correction),
            bars[name].size,
            time=numbers[name].time if name in numbers else None,
        )
        for name in stated
    }
    return readings, bars


def _find_errors(
    discrete: DiscreteProblem,
    stepper: Stepper,
    course: Course,
    histories: Histories,
    numbers: Mapping[str, Number],
    journal: Journal,
) -> tuple[dict[str, _Errors], dict[str, float]]:
    """The errors of some numbers, and the factor by which each one's adjoint grows."""
    timeline, ingredients = course.timeline, ingredients_of(discrete.quantities)
    adjoints = Adjoints(stepper, course, ingredients, list(numbers.values()), journal)
    is_rough = np.array(
        [_rough_steps(timeline, own, histories.ringing) for own in numbers.values()]
    )
    system_of = partial(_system, discrete, stepper, ingredients)
    of_mesh = summed_errors(
        stepper, timeline, adjoints, system_of, is_rough, discrete.fineness, journal
    )
    found = zip(numbers.items(), of_mesh, adjoints.way.errors, adjoints.closure_errors())
    # No step tells where in it the data jump, so the errors around there may have either sign.
    is_unsure = timeline.following(
        np.searchsorted(histories.times[1:], np.multiply(course.jumps, 1 - 1e-12))
    )
    errors = {
        name: _Errors(
            mesh,
            steps,
            closure,
            number.uncertainty + np.abs(steps[is_unsure]).sum() / 2,
            _ROUNDING * number.size,
        )
        for (name, number), mesh, steps, closure in found
    }
    may_grow = discrete.statement.convection and not timeline.is_periodic
    growths = {
        name: _growth(timeline, number, sizes) if may_grow else 1.0
        for (name, number), sizes in zip(numbers.items(), adjoints.way.sizes)
    }
    return errors, growths


def _system(
    discrete: DiscreteProblem,
    stepper: Stepper,
    ingredients: Sequence[Functional],
    back: Backward,
    row: int,
) -> SolvedSystem:
    """The system of one instant, with the adjoint of one number."""
    state, adjoint = stepper.state(back.instant), back.adjoints[row]
    terms = [(float(k), functional) for k, functional in zip(back.weights[row], ingredients) if k]
    lift = sum(
        (k * functional.lift(state) for k, functional in terms), 0 * discrete.boundary.points
    )
    free = stepper.vectors.velocity(adjoint) + discrete.boundary.spread(np.asarray(lift))
    system = flow_system(discrete, state, terms, free, -stepper.pressure(adjoint))
    change = None
    if state.acceleration:
        change = from_nodes(discrete.spaces.velocity, back.changes[row, stepper.velocities])
    backs = [
        stepper.back_pressures(back.instant),
        stepper.outlets.back_pressures(free, -stepper.tails(adjoint)[0]),
    ]
    fields = replace(system.fields, adjoint_acceleration=change)
    return replace(system, fields=fields, back_pressures=backs)


def _rough_steps(timeline: Timeline, number: Number, ringing: Mask) -> Mask:
    """The steps to sample where the flow or a number's adjoint is not smooth in time.

    Before a jump of its load, an adjoint's wall layer fades like a power of the distance in time.
    """
    loads = number.weights / timeline.shares[:, None]
    changes = np.abs(loads - np.roll(loads, 1, axis=0)) > _ABRUPT * np.abs(loads).max(axis=0)
    jumps = changes.any(axis=1) | ringing
    if not timeline.is_periodic:
        jumps[0], jumps[-1] = False, loads[-1].any()
    distances = np.unique(np.round(_GRADING ** np.arange(math.log(timeline.steps / 2, _GRADING))))
    steps = (np.flatnonzero(jumps)[:, None] - np.r_[-1, 0, 1 : DEPTH + 2, distances]).ravel()
    return np.isin(np.arange(len(jumps)), steps % len(jumps) if timeline.is_periodic else steps)


def _growth(timeline: Timeline, number: Number, sizes: Floats) -> float:
    """How far an adjoint grows beyond its size in the last tenth of the steps that load it."""
    sizes, loads = (
        sizes / np.abs(timeline.shares),
        np.abs(number.weights.T / timeline.shares).sum(axis=0),
    )
    loaded = np.flatnonzero(loads >= loads.max() / 2)
    return float(sizes.max() / (sizes[loaded[-len(loaded) // 10 :]].max() or np.inf))


def _combined(terms: Sequence[tuple[float, _Errors]]) -> _Errors:
    return _Errors(
        combination([(k, own.of_mesh) for k, own in terms]),
        np.sum([k * own.of_steps for k, own in terms], axis=0),
        sum(k * own.of_closure for k, own in terms),
        sum(abs(k) * own.unsigned for k, own in terms),
        sum(abs(k) * own.rounding for k, own in terms),
    )


def _bar(discrete: DiscreteProblem, tables: TableUncertainties, errors: _Errors) -> ErrorBar:
    bar = quantity_bar(discrete.boundary, tables, errors.of_mesh, errors.rounding, corrects=True)
    signed = abs(errors.of_steps.sum()) + abs(errors.of_closure) + errors.unsigned
    of_steps = float(np.dot(STEP_BAR, [signed, np.abs(errors.of_steps).sum()]))
    return replace(bar, size=bar.size + of_steps, of_steps=of_steps)


def _of_lost_flow(bar: ErrorBar, number: Number, growth: float) -> ErrorBar:
    """The bar of a flow whose errors have grown as large as its own variations."""
    if growth > _CHAOTIC:
        # The history may yet be flat, as when it starts from an unstable steady flow.
        return ErrorBar(max(number.spread, abs(number.value)), 0 * bar.shares, growth=growth)
    return replace(widened(bar, abs(bar.correction)), correction=0.0, growth=growth)
