"""The adjoints of some numbers of a flow: the loop over the steps, backwards."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...support import parallel
from ...support.arrays import Floats
from ..discretization.state import State
from ..functionals.functional import Functional
from .anderson import Anderson
from .course import Course
from .histories import Number
from .journal import STATES, Journal
from .marching import advanced
from .scheme import DEPTH, combined, interpolation
from .stepper import Instant, Stepper

_REDUCTION = 1e-2  # Of the distance from a step's guess.
_DRIFT = 0.01  # What the errors of all steps' solves may add up to, relative to an adjoint.
_CLOSED, _MOST_PERIODS = 0.02, 30  # A bar needs few digits of a periodic adjoint.
_LOST = 1e100  # An adjoint that grows so far would soon overflow.


@dataclass(frozen=True)
class Backward:
    """The adjoints y at an instant, and their `changes` Dᵀy, with a row for each number."""

    index: int
    instant: Instant
    adjoints: Floats
    changes: Floats
    weights: Floats  # The numbers' derivatives by the elementary functionals at this instant.


@dataclass
class Return:
    """The adjoints on their way back. Arrays have a row for each number."""

    index: int = 0  # The next instant.
    later: list[Floats] = field(default_factory=list, metadata=STATES)  # The nearest is first.
    start: list[Floats] = field(default_factory=list, metadata=STATES)  # That of a period.
    errors: Floats = field(default_factory=lambda: np.zeros(0))  # Of each step.
    sizes: Floats = field(default_factory=lambda: np.zeros(0))  # Of the adjoint at each step.
    by_period: Floats = field(default_factory=lambda: np.zeros(0))  # It must end at zero.
    periods: int = 0
    is_last: bool = False  # Whether this pass is the one that counts.


class Adjoints:
    """The adjoints of numbers that are made of some elementary functionals."""

    def __init__(
        self,
        stepper: Stepper,
        course: Course,
        ingredients: Sequence[Functional],
        numbers: Sequence[Number],
        journal: Journal,
    ) -> None:
        self._stepper, self._course, self._timeline = stepper, course, course.timeline
        self._ingredients, self._numbers, self._journal = ingredients, numbers, journal
        self._weights = np.array([number.weights for number in numbers])
        self._precision = _DRIFT / self._timeline.steps
        self._affine: dict[Functional, tuple[Floats, Floats]] = {}
        span = stepper.discrete.statement.span
        assert span is not None
        self._is_own, self._has_steady_start = span.length is None, span.start == "steady"
        self.way = journal.stage("adjoints", self._fresh, Return())
        self._secants = journal.stage("adjoint secants", Anderson, Anderson())

    def _fresh(self) -> Return:
        way = Return(is_last=not self._timeline.is_periodic)
        self._begin(way, list(np.zeros((DEPTH, len(self._numbers), self._stepper.size))))
        return way

    def _begin(self, way: Return, later: list[Floats]) -> None:
        way.index, way.later = len(self._timeline.times) - 1, later
        way.start = later if self._timeline.is_periodic else []
        way.errors = np.array([number.defects for number in self._numbers])
        way.sizes = np.zeros_like(way.errors)
        way.by_period = np.array([number.by_period for number in self._numbers])

    def __iter__(self) -> Iterator[Backward]:
        """Each instant's adjoints. Those of a periodic flow are first made to repeat."""
        while not self.way.is_last:
            for back in self._pass(f"error bars, period {self.way.periods + 1}"):
                change = back.instant.change
            self._iterate(change)
        yield from self._pass("error bars")

    def closure_errors(self) -> Floats:
        """What each number would gain if the period began where it ends."""
        stepper, timeline, errors = self._stepper, self._timeline, np.zeros(len(self._numbers))
        for ahead, adjoints in enumerate(self.way.later if self._course.gaps else []):
            factors = timeline.derivative(timeline.lead + ahead)[: DEPTH - ahead]
            errors -= adjoints @ stepper.weighed(combined(factors, self._course.gaps[ahead:]))
        return parallel.total(stepper.comm, errors)

    def _pass(self, task: str) -> Iterator[Backward]:
        way, timeline, window = self.way, self._timeline, dict[int, Floats]()
        states = self._course.store.backwards(max(way.index, DEPTH), self._recomputed)
        while way.index >= (0 if self._has_steady_start else timeline.lead):
            stencil = timeline.stencil(way.index)
            while stencil[0] not in window:
                window.update([next(states)])
            window.pop(stencil[-1] + 1, None)
            yield self._step(way.index, [window[index] for index in stencil])
            way.index -= 1
            if way.index > timeline.lead:
                self._journal.reach(task, 1 - (way.index - timeline.lead) / timeline.steps)

    def _recomputed(self, index: int, past: Sequence[Floats]) -> Floats:
        times = self._timeline.times[index - DEPTH : index + 1].tolist()
        for reduction in (_REDUCTION, None):
            if instant := advanced(self._stepper, times[:-1], past, times[-1], reduction)[0]:
                break
        assert instant is not None
        return instant.flow

    def _step(self, index: int, flows: Sequence[Floats]) -> Backward:
        stepper, timeline, way = self._stepper, self._timeline, self.way
        flow, step = flows[index - timeline.stencil(index)[0]], index - timeline.lead
        rate, change, weights = 0.0, 0 * flow, 0 * self._weights[:, 0]  # At a steady start.
        if step >= 0:
            rate, weights = timeline.difference(index).rate, self._weights[:, step]
            change = combined(timeline.derivative(index), flows)
        instant = Instant(timeline.times[index], flow, change)
        derivatives, lifts = self._loads(instant, weights)
        later, guesses = combined(timeline.later(index), way.later), self._guesses(index)
        adjoints = stepper.adjoints(flow, rate, derivatives, lifts, later, guesses, self._precision)
        if step >= 0:
            self._account(step, adjoints, combined(timeline.defect(index), flows), change)
        way.later = [adjoints, *way.later[:-1]]
        return Backward(index, instant, adjoints, rate * adjoints + later, weights)

    def _guesses(self, index: int) -> Floats:
        """The adjoints, extrapolated. They are in proportion to the lengths of the steps."""
        times = self._timeline.times[index : index + DEPTH + 1]
        if index == 0 or len(times) <= DEPTH:
            return self.way.later[0]
        lengths = self._timeline.shares[index - self._timeline.lead :][: DEPTH + 1]
        factors = interpolation(times[1:], times[0])[0] * lengths[0] / lengths[1:]
        return combined(factors, self.way.later)

    def _loads(self, instant: Instant, weights: Floats) -> tuple[Floats, Floats]:
        """Each number's derivative by the flow at an instant, and its lift."""
        vectors, state = self._stepper.vectors, self._stepper.state(instant)
        derivatives, lifts = (np.zeros((len(weights), n)) for n in (vectors.size, vectors.split))
        for functional, factors in zip(self._ingredients, weights.T):
            if functional.degree and factors.any():
                derivative, lift = self._affine.get(functional) or self._load(functional, state)
                for row in np.flatnonzero(factors):
                    derivatives[row] += factors[row] * derivative
                    lifts[row] += factors[row] * lift
        return derivatives, lifts

    def _load(self, functional: Functional, state: State) -> tuple[Floats, Floats]:
        boundary = state.discrete.boundary
        lift = boundary.spread(functional.lift(state) + 0 * boundary.points).ravel()
        if functional.degree <= 1:
            self._affine[functional] = functional.derivative(state), lift
        return self._affine.get(functional) or (functional.derivative(state), lift)

    def _account(self, step: int, adjoints: Floats, defect: Floats, change: Floats) -> None:
        """Add a step's error: the adjoint against what D lacks of the next higher order."""
        stepper, way, velocities = self._stepper, self.way, adjoints[:, self._stepper.velocities]
        by_period = adjoints @ stepper.weighed(change) if self._is_own else np.zeros(len(adjoints))
        sums = [adjoints @ stepper.weighed(defect), by_period, np.vecdot(velocities, velocities)]
        errors, by_period, squares = parallel.total(stepper.comm, np.array(sums))
        way.errors[:, step] -= errors
        way.by_period += by_period / self._timeline.length
        way.sizes[:, step] = np.sqrt(squares)
        adjoints[way.sizes[:, step] > _LOST] = 0

    def _iterate(self, change: Floats) -> None:
        """Begin another period from better adjoints. `change` is the flow's at its first step."""
        stepper, way, comm = self._stepper, self.way, self._stepper.comm
        start, image = (np.stack(own, axis=1) for own in (way.start, way.later))
        if self._is_own:  # A multiple of the phase's adjoint frees the period.
            phase = change / comm.allreduce(change @ stepper.weighed(change))
            image -= np.multiply.outer(
                np.outer(way.by_period, self._timeline.shares[:DEPTH]), phase
            )
        weights = np.sqrt(stepper.masses())

        def sizes(rows: Floats) -> Floats:
            return np.sqrt(parallel.total(comm, np.square(weights * rows).sum(axis=(1, 2))))

        secants, least = self._secants, _CLOSED * sizes(image)
        was_open = sizes(secants.last[0]) > least if secants.last else least < 0
        secants.learn(start, image, was_open)
        better = secants.fixed_points(comm, weights)
        way.periods += 1
        is_closed = (sizes(better - start) <= _CLOSED * sizes(better)).all()
        way.is_last = bool(is_closed) or way.periods >= _MOST_PERIODS
        self._begin(way, list(better.swapaxes(0, 1)))
