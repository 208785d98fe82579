"""The errors of the numbers of a flow in time: the mesh's, each step's, and a period's.

At an optimum, a quantity's errors are the derivative of the objective's by its weight in that. So
they are a difference between two courses, which go back side by side.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import cache
from itertools import starmap
from typing import NamedTuple

import numpy as np

from ...control.system import SolvedSystem
from ...flow.discretization.spaces import from_nodes
from ...flow.time.adjoints import Backward
from ...flow.time.histories import Number
from ...flow.time.journal import Journal
from ...flow.time.scheme import DEPTH, Timeline
from ...support.arrays import Floats, Mask
from .backtrack import Backtrack, blended
from .bar import SignedErrors, combination, signed_errors
from .boundary_values import TableUncertainties
from .bubbles import WeightSolver
from .instants import Moment, summed_errors

_ROUNDING = 1e-9  # Of a history's greatest value, for what the steps' solves leave.
_ABRUPT = 0.3  # A load that changes by this share of its greatest in one step jumps.
# Of the way to a course beside. A load at one instant is great there even at a small weight, and
# the errors must be linear in it.
_SHARE = 1e-3
_GRADING = 1.15  # Of the distances of samples from a jump. The trapezoid rule then errs by 1%.


class TimeErrors(NamedTuple):
    """The errors of a number, and the factor by which its adjoint grows."""

    of_mesh: SignedErrors
    of_steps: Floats
    of_closure: float
    unsigned: float  # The size of what has no sign, and that shorter steps remove.
    rounding: float
    growth: float = 1.0


class Beside(NamedTuple):
    """The way back of an optimum whose objective has this weight of a number more."""

    backtrack: Backtrack
    weight: float
    number: Number


def combined_errors(terms: Sequence[tuple[float, TimeErrors]]) -> TimeErrors:
    """The errors of a sum of numbers times their factors."""
    return TimeErrors(
        combination([(k, own.of_mesh) for k, own in terms]),
        np.sum([k * own.of_steps for k, own in terms], axis=0),
        sum(k * own.of_closure for k, own in terms),
        sum(abs(k) * own.unsigned for k, own in terms),
        sum(abs(k) * own.rounding for k, own in terms),
    )


def find_errors(
    base: Backtrack,
    journal: Journal,
    beside: Sequence[Beside] = (),
    visit: Callable[[Backward], None] = lambda _: None,
) -> list[TimeErrors]:
    """The errors of each of the base's numbers, and then of those `beside` its objective."""
    course, numbers = base.course, [*base.wanted, *(own.number for own in beside)]
    ringing = base.numbers.histories.ringing
    is_rough = np.array([_rough_steps(course.timeline, own, ringing) for own in numbers])
    is_rough[len(base.wanted) :] |= is_rough[0]
    with ExitStack() as stack:
        moments = _moments(base, beside, visit, _Evaluator(stack))
        of_mesh = summed_errors(course, moments, is_rough, base.discrete.fineness, journal)
    in_time = _in_time(base)
    for other, weight, _ in beside:
        steps, closure, growth = _in_time(other)[0]
        in_time.append(
            ((steps - in_time[0][0]) / weight, (closure - in_time[0][1]) / weight, growth)
        )
    # No step tells where in it the data jump, so the errors around there may have either sign.
    ends = course.timeline.times[course.timeline.lead :]
    is_unsure = course.timeline.following(
        np.searchsorted(ends, np.multiply(course.jumps, 1 - 1e-12))
    )
    rounding = max(_ROUNDING, course.precision.gap or 0.0)
    return [
        TimeErrors(
            mesh,
            steps,
            closure,
            number.uncertainty + np.abs(steps[is_unsure]).sum() / 2,
            rounding * number.size,
            growth,
        )
        for number, mesh, (steps, closure, growth) in zip(numbers, of_mesh, in_time)
    ]


def _in_time(backtrack: Backtrack) -> list[tuple[Floats, float, float]]:
    """For each number: the steps' errors, that of a period's closure, and its adjoint's growth."""
    timeline, way = backtrack.course.timeline, backtrack.adjoints.way
    of_steps, growths = way.errors.copy(), np.ones(len(way.errors))
    if backtrack.steering:
        of_steps[0] += backtrack.steering.step_errors
    if backtrack.discrete.statement.convection and not timeline.is_periodic:
        growths[:] = [_growth(timeline, *pair) for pair in zip(backtrack.wanted, way.sizes)]
    return list(zip(of_steps, backtrack.adjoints.closure_errors(), growths))


def _moments(
    base: Backtrack,
    beside: Sequence[Beside],
    visit: Callable[[Backward], None],
    evaluator: "_Evaluator",
) -> Iterator[Moment]:
    blends = [base.towards(own.backtrack, _SHARE) for own in beside]

    def moment(back: Backward, *others: Backward) -> Moment:
        visit(back)
        sample = cache(lambda row: evaluator.sample(base.system(back, row)))

        def errors(row: int) -> SignedErrors:
            if (k := row - len(base.wanted)) < 0:
                return sample(row).errors
            first = sample(0)  # Systems share the functions of their state, so this comes first.
            gain = evaluator.gain(first, blends[k].system(blended(back, others[k], _SHARE), 0))
            return combination([(1 / (_SHARE * beside[k].weight), gain)])

        gains = [(o.adjoints[0] - back.adjoints[0]) / own.weight for o, own in zip(others, beside)]
        is_loaded = np.r_[back.weights.any(axis=1), np.ones(len(beside), dtype=bool)]
        is_loaded[0] |= base.steering is not None
        return Moment(back.index, np.vstack([back.adjoints, *gains]), is_loaded, errors)

    return starmap(moment, zip(base.adjoints, *(k.backtrack.adjoints for k in beside), strict=True))


class _Sample(NamedTuple):
    """A system's errors, with what those of a system beside it are found from."""

    errors: SignedErrors
    residuals: Floats
    weights: Floats


class _Evaluator:
    """The errors of one system after another. They share a solver, unless the viscosity changes."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._solver: WeightSolver | None = None

    def sample(self, system: SolvedSystem) -> _Sample:
        if self._solver is None:
            self._tables = TableUncertainties(system.discrete.boundary)
        if self._solver is None or system.discrete.statement.law.has_shear_rate:
            self._stack.close()
            self._solver = WeightSolver(system, self._stack)
        weights = self._solver.solve(residuals := self._solver.residuals(system))
        return _Sample(self._errors(system, weights), residuals, weights)

    def gain(self, first: _Sample, system: SolvedSystem) -> SignedErrors:
        """What the errors gain from a sample to a system that is close to its own."""
        assert self._solver is not None
        change = self._solver.solve(self._solver.residuals(system) - first.residuals)
        return combination(
            [(1.0, self._errors(system, first.weights + change)), (-1.0, first.errors)]
        )

    def _errors(self, system: SolvedSystem, weights: Floats) -> SignedErrors:
        assert self._solver is not None
        bubbles = from_nodes(self._solver.space, weights)
        return signed_errors(system, system, self._solver, self._tables, bubbles)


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
