"""The adjoints of some numbers of a flow: the loop over the steps, backwards."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...support import parallel
from ...support.arrays import Floats
from ...support.constants import STEP_BAR
from ...support.errors import SolveError
from ..discretization.state import State
from ..functionals.functional import Functional
from .anderson import Anderson
from .course import Course
from .histories import Number
from .journal import STATES, Journal
from .scheme import DEPTH, combined, interpolation
from .stepper import Instant

_MOST_PERIODS = 30
_OF_PRESSURES = 1e-3  # Times a solve's precision, this share of the pressures is left in the rest.
_LOST = 1e100  # An adjoint that grows so far would soon overflow.


def step_bar(errors: Floats, more: float = 0.0) -> float:
    """The steps' part of a bar, from each one's error and the size of any more."""
    return float(np.dot(STEP_BAR, [abs(errors.sum()) + more, np.abs(errors).sum()]))


@dataclass(frozen=True)
class Backward:
    """The adjoints y at an instant, and their `changes` Dᵀy, with a row for each number."""

    index: int
    instant: Instant
    adjoints: Floats
    changes: Floats
    weights: Floats  # The numbers' derivatives by the elementary functionals at this instant.
    gradients: Floats  # And those by the control's unknowns.


@dataclass
class Return:
    """The adjoints on their way back. Arrays have a row for each number."""

    index: int = 0  # The next instant.
    later: list[Floats] = field(default_factory=list, metadata=STATES)  # The nearest is first.
    start: list[Floats] = field(default_factory=list, metadata=STATES)  # That of a period.
    errors: Floats = field(default_factory=lambda: np.zeros(0))  # Of each step.
    sizes: Floats = field(default_factory=lambda: np.zeros(0))  # Of the adjoint at each step.
    pressures: Floats = field(default_factory=lambda: np.zeros(0))  # The greatest, over the steps.
    by_period: Floats = field(default_factory=lambda: np.zeros(0))  # It must end at zero.
    periods: int = 0
    is_last: bool = False  # Whether this pass is the one that counts.


@dataclass
class Guess:
    """The `start` of the last periodic adjoint that was found first, and the secants of its map."""

    start: list[Floats] = field(default_factory=list)
    secants: Anderson = field(default_factory=Anderson)


class Adjoints:
    """The adjoints of numbers that are made of some elementary functionals.

    Those of a periodic flow go on from what was found for `similar` ones.
    """

    def __init__(
        self,
        course: Course,
        ingredients: Sequence[Functional],
        numbers: Sequence[Number],
        journal: Journal,
        similar: Guess | None = None,
    ) -> None:
        self._stepper, self._course, self._timeline = course.stepper, course, course.timeline
        self._ingredients, self._numbers, self._journal = ingredients, numbers, journal
        self._weights = np.array([number.weights for number in numbers])
        self._precision = course.precision.drift / self._timeline.steps
        self._affine: dict[Functional, tuple[Floats, Floats]] = {}
        span = self._stepper.discrete.statement.span
        assert span is not None
        self._is_own, self._has_steady_start = span.length is None, span.start == "steady"
        self._similar = similar = similar or Guess()
        self.way = journal.stage("adjoints", self._fresh, Return())
        self._secants = journal.stage("adjoint secants", lambda: similar.secants, Anderson())

    def _fresh(self) -> Return:
        way, similar = Return(is_last=not self._timeline.is_periodic), self._similar
        later = np.zeros((DEPTH, len(self._numbers), self._stepper.size))
        if similar.start and self._weights[0].any():
            later[:, 0] = similar.start
        self._begin(way, list(later))
        return way

    def _begin(self, way: Return, later: list[Floats]) -> None:
        way.index, way.later = len(self._timeline.times) - 1, later
        way.start = later if self._timeline.is_periodic else []
        way.errors = np.array([number.defects for number in self._numbers])
        way.sizes, way.pressures = np.zeros_like(way.errors), np.zeros(len(self._numbers))
        way.by_period = np.array([number.by_period for number in self._numbers])

    def __iter__(self) -> Iterator[Backward]:
        """Each instant's adjoints. Those of a periodic flow are first made to repeat."""
        while not self.way.is_last:
            for back in self._pass(f"error bars, period {self.way.periods + 1}"):
                change = back.instant.change
            self._iterate(change)
        yield from self._pass("error bars")

    def gradients(self, visit: Callable[[Backward], None] = lambda _: None) -> Floats:
        """The derivatives by the control, as (number, step, unknown). Each instant is visited."""
        timeline = self._timeline
        while True:
            found = {}
            for back in self._pass("gradient"):
                found[back.index] = back.gradients
                visit(back)
            self.step_errors = self.way.errors  # Another period would begin them anew.
            if self.way.is_last or self._iterate(back.instant.change):
                return np.stack([found[index] for index in timeline.indices], axis=1)
            if self.way.is_last:
                raise SolveError(
                    f"The adjoint did not repeat in {_MOST_PERIODS} periods. The flow may be "
                    "unstable, and have a rhythm of its own. Follow it with time.end."
                )

    def closure_errors(self) -> Floats:
        """What each number would gain if the period began where it ends."""
        stepper, timeline, errors = self._stepper, self._timeline, np.zeros(len(self._numbers))
        for ahead, adjoints in enumerate(self.way.later if self._course.gaps else []):
            factors = timeline.derivative(timeline.lead + ahead)[: DEPTH - ahead]
            errors -= adjoints @ stepper.weighed(combined(factors, self._course.gaps[ahead:]))
        return parallel.total(stepper.comm, errors)

    def _pass(self, task: str) -> Iterator[Backward]:
        way, timeline, window = self.way, self._timeline, dict[int, Floats]()
        states = self._course.backwards(max(way.index, DEPTH))
        while way.index >= (0 if self._has_steady_start else timeline.lead):
            stencil = timeline.stencil(way.index)
            while stencil[0] not in window:
                window.update([next(states)])
            window.pop(stencil[-1] + 1, None)
            yield self._step(way.index, [window[index] for index in stencil])
            way.index -= 1
            if way.index > timeline.lead:
                self._journal.reach(task, 1 - (way.index - timeline.lead) / timeline.steps)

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
        adjoints, gradients = stepper.adjoints(
            instant, rate, derivatives, lifts, later, guesses, self._precision
        )
        if step >= 0:
            self._account(step, adjoints, combined(timeline.defect(index), flows), change)
        way.later = [adjoints, *way.later[:-1]]
        return Backward(index, instant, adjoints, rate * adjoints + later, weights, gradients)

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
        if self._timeline.is_periodic:
            pressures = [parallel.maximum(stepper.comm, stepper.pressure(own)) for own in adjoints]
            way.pressures = np.maximum(way.pressures, pressures)
        adjoints[way.sizes[:, step] > _LOST] = 0

    def _iterate(self, change: Floats) -> bool:
        """Begin another period from better adjoints, and tell whether the last one was closed.

        `change` is the flow's at its first step.
        """
        stepper, way, comm = self._stepper, self.way, self._stepper.comm
        start, image = (np.stack(own, axis=1) for own in (way.start, way.later))
        if self._is_own:  # A multiple of the phase's adjoint frees the period.
            phase = change / comm.allreduce(change @ stepper.weighed(change))
            image -= np.multiply.outer(
                np.outer(way.by_period, self._timeline.shares[:DEPTH]), phase
            )
        # A flow shows its inflows' speeds, but an adjoint hides theirs. They lack a length.
        weights = np.sqrt(stepper.masses(1 / stepper.discrete.boundary.extent))

        def sizes(rows: Floats) -> Floats:
            return np.sqrt(parallel.total(comm, np.square(weights * rows).sum(axis=(1, 2))))

        secants, closed = self._secants, self._course.precision.adjoint_gap
        # A pressure bears some loads alone. The rest is then the solves' error, and never repeats.
        rate = self._timeline.difference(self._timeline.lead).rate
        noise = np.array([[stepper.as_large_as(own, rate)] for own in way.pressures])
        floor = _OF_PRESSURES * self._precision * sizes(noise)
        least, secants.last = closed * sizes(image) + floor, secants.last if way.periods else []
        was_open = sizes(secants.last[0]) > least if secants.last else least < 0
        secants.learn(start, image, was_open)
        better = secants.fixed_points(comm, weights)
        way.periods += 1
        is_closed = bool((sizes(better - start) <= closed * sizes(better) + floor).all())
        way.is_last = is_closed or way.periods >= _MOST_PERIODS
        self._begin(way, list(better.swapaxes(0, 1)))
        self._similar.start = list(better[0])
        return is_closed
