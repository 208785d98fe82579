"""The objective of a flow in time, as a function of the control's unknowns alone."""

import copy
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...flow.discretization.data import interpolate
from ...flow.discretization.spaces import owned
from ...flow.functionals.functional import Functional
from ...flow.time.adjoints import Adjoints, Guess, step_bar
from ...flow.time.course import Course, Origin
from ...flow.time.histories import Number, ingredients_of
from ...flow.time.journal import Journal
from ...flow.time.numbers import Numbers
from ...flow.time.record import Gauge
from ...flow.time.replay import Replay
from ...flow.time.stepper import Stepper
from ...problem.timing import driving
from ...support import parallel
from ...support.arrays import Floats, largest
from ...support.errors import SolveError, UndefinedError
from ..discrete.problem import DiscreteProblem
from ..reduced import Point
from .admissible import nearest_at_start
from .merit import Merit
from .penalty import MeanPenalty
from .space import ControlSpace


@dataclass(frozen=True)
class Trial(Point):
    """A point with the merit's `value`, and the numbers of its flow. `state` is the last one."""

    value: float
    uncertainty: float  # Of the value, from the steps in time.
    numbers: Numbers


class _Kept(NamedTuple):
    """The last flow, with its unknowns and what was measured of it."""

    x: Floats
    measured: set[Functional]
    course: Course
    numbers: Numbers


class MeanCost:
    """A `Merit` and the control's own terms, with the gradient by the exact adjoint of the steps.

    Its solves leave about this relative `error`, and its matrices live as long as `stack`.
    """

    def __init__(
        self,
        discrete: DiscreteProblem,
        iterative: bool,
        origin: Origin | None,
        error: float,
        stack: ExitStack,
    ) -> None:
        self.discrete, self.comm = discrete, discrete.comm
        stepper = Stepper(discrete, iterative, stack)
        first = nearest_at_start(discrete, stepper.drive, control_of(discrete, origin))
        self.stepper, self.vectors = stepper.under(lambda _: first), stepper.vectors
        self._replay = Replay(self.stepper, discrete.fineness, origin, error)
        self.timeline, self.aims = self._replay.timeline, discrete.aims
        self.space = ControlSpace(discrete, self.timeline, first)
        self.penalty = MeanPenalty(discrete, stepper, stack)
        self.merit, self.guess = Merit(), Guess()
        self._load = np.zeros(self.space.size)
        self._measured = set(ingredients_of(discrete.drivers))
        self._last: list[_Kept] = []  # A list, so that copies share it.

    def with_merit(self, merit: Merit) -> Self:
        """A copy for another merit. It shares the solvers, and the last flow if that will do."""
        other = self.measuring(merit.limits)
        other.merit = merit
        return other

    def measuring(self, names: Iterable[str]) -> Self:
        """A copy whose `numbers` have these quantities too."""
        other, wanted = copy.copy(self), [self.discrete.quantities[name] for name in names]
        other._measured = self._measured | set(ingredients_of(wanted))
        return other

    def with_load(self, load: Floats) -> Self:
        """A copy that has the term load·x."""
        other = copy.copy(self)
        other._load = load
        return other

    def with_rho(self, rho: float) -> Self:
        """A copy with another ρ. It shares the solvers."""
        other = copy.copy(self)
        other.discrete = self.discrete.with_rho(rho)
        return other

    @property
    def rho(self) -> float:
        """The weight ρ of the penalty, as it was given or chosen."""
        return self.discrete.statement.penalty.rho

    @property
    def is_quadratic(self) -> bool:
        """Whether the terms are quadratic in the unknowns, and the limits are affine."""
        drivers = driving(self.discrete.statement.quantities, self.discrete.statement.terms)
        is_linear = all(own.over not in ("rms", "max", "min") for own in drivers)
        return is_linear and self.discrete.is_quadratic

    @property
    def has_affine_hinges(self) -> bool:
        """Whether all that has a limit or a target is affine in the unknowns."""
        drivers = driving(self.discrete.statement.quantities, self.discrete.statement.terms)
        is_linear = all(own.over != "rms" for own in drivers) and not self.merit.peaks
        return is_linear and self.discrete.is_quadratic

    def follow(self, x: Floats, measure: Gauge, share: float = 1.0) -> Course:
        """The flow of these unknowns. Its states are kept within this share of the memory."""
        self._last.clear()
        return self._replay.follow(self.space.history(x), measure, share)

    def numbers(self, x: Floats) -> Numbers:
        """The numbers that the merit needs, from a flow that is kept until the next one."""
        kept = self._last[0] if self._last else None
        if not (kept and kept.measured >= self._measured and np.array_equal(kept.x, x)):
            kept = None  # Its states make room for the new ones.
            self._last.append(_Kept(x, self._measured, *self.lightly(x)))
        return self._last[0].numbers.softened_by(self.merit.peaks)

    def lightly(self, x: Floats, share: float = 1.0) -> tuple[Course, Numbers]:
        """`follow`, with no notice, and with only what the merit needs. It sees no blows."""
        with parallel.muted():
            course = self.follow(x, self.aims.gauge(self._measured), share)
        return course, Numbers(self.aims, course, self.merit.peaks, has_blows=False)

    def course(self, x: Floats) -> Course:
        """The flow that the `numbers` are from."""
        self.numbers(x)
        return self._last[0].course

    def adjoints(self, x: Floats, wanted: Sequence[Number], guess: Guess | None = None) -> Adjoints:
        """The adjoints of some of the `numbers` of x."""
        guess, ingredients = guess or Guess(secants=self.guess.secants), self.numbers(x).ingredients
        return Adjoints(self.course(x), ingredients, wanted, Journal(self.comm), guess)

    def gradients(self, x: Floats, wanted: Sequence[Number]) -> Floats:
        """Their derivatives by the unknowns, from one run backwards."""
        if not wanted:
            return np.zeros((0, len(x)))
        return np.array([self.space.restrict(k) for k in self.adjoints(x, wanted).gradients()])

    def evaluate(self, x: Floats) -> Trial:
        """The value and the gradient at x."""
        numbers, values = self.numbers(x), self.space.values(x)
        merit, own = self.merit.of(numbers), (self.rho, self.timeline, values)
        value = merit.value + sum(self.penalty.terms(*own).values()) + float(self._load @ x)
        adjoints = self.adjoints(x, [merit], self.guess)
        gradient = self.space.restrict(adjoints.gradients()[0] + self.penalty.gradient(*own))
        gradient, errors = gradient + self._load, adjoints.step_errors[0]
        if not np.isfinite(value + gradient).all():
            raise SolveError(
                "The objective is not finite. Are the data too large for floating point?"
            )
        flow = self._last[0].course.record.snapshots[-1][0]
        size = max(largest(values), 1e-3 * self.speed(flow))
        return Trial(x, gradient, size, 0.0, flow, value, step_bar(errors), numbers)

    def attempt(self, x: Floats) -> Trial | None:
        """Evaluate at x, or give None if the steps cannot follow its flow, or J has no value."""
        is_linear = self.discrete.physics.is_linear
        with suppress(*(UndefinedError,) if is_linear else (UndefinedError, SolveError)):
            return self.evaluate(x)
        return None

    def speed(self, flow: Floats) -> float:
        """A natural size for the unknowns: this flow's greatest speed, unless it is at rest."""
        speed = parallel.maximum(self.comm, flow[self.stepper.velocities])
        bounds = np.r_[self.discrete.unknowns.lower, self.discrete.unknowns.upper]
        crossing = self.discrete.boundary.extent / self.timeline.length
        return speed or largest(bounds[np.isfinite(bounds)]) or crossing

    def by_unknown(self, x: Floats) -> Floats:
        """The greatest size of each of the steady unknowns."""
        return np.abs(self.space.values(x)).max(axis=0)


def control_of(discrete: DiscreteProblem, origin: Origin | None) -> Floats:
    """The steady unknowns that come nearest to a first flow's velocity on their parts."""
    unknowns = discrete.unknowns
    if origin is None:
        return np.zeros(len(unknowns))
    discrete.set_time(0.0)
    velocity = discrete.boundary.take(owned(interpolate(discrete.spaces, origin.velocity)))
    x = unknowns.components(velocity)
    for index, entry in unknowns.pumps.items():
        if pump := discrete.constraints.developed.get(index):
            x[entry] = pump.rate_of(velocity) * unknowns.speeds[index]
    return x
