"""The whole course of a flow on one mesh: from its start to its end, or through its period."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...problem.fields import Field
from ...support.arrays import Floats
from .anderson import Anderson
from .cycles import Cycle, Cycles
from .journal import Journal
from .marching import Sweep, advanced, march, sweep_from
from .own_period import Recurrence, find_recurrence, pushed
from .planning import Steps, plan_steps
from .precision import Precision
from .record import Gauge, Record, Recorder
from .scheme import DEPTH, Timeline
from .signals import Signals
from .starts import given_start, steady_start
from .stepper import Stepper
from .store import Store


@dataclass(frozen=True)
class Origin:
    """A flow to start from, with its Windkessels' pressures, and any period and its steps."""

    velocity: Field
    pressures: Mapping[str, float] = field(default_factory=dict)
    period: float | None = None
    steps: float = 0.0  # Of a first level.


@dataclass(frozen=True)
class Course:
    """A flow that has been stepped through. A periodic one fails to close by its `gaps`."""

    stepper: Stepper
    timeline: Timeline
    record: Record
    store: Store
    jumps: Sequence[float]  # As in `Steps`.
    periods: int = 0
    gaps: Sequence[Floats] = ()
    precision: Precision = field(default_factory=Precision)

    def backwards(self, last: int | None = None) -> Iterator[tuple[int, Floats]]:
        """Each index from the last down, with its state, which may be computed again."""
        return self.store.backwards(last or len(self.timeline.times) - 1, self._recomputed)

    def _recomputed(self, index: int, past: Sequence[Floats]) -> Floats:
        times = self.timeline.times[index - DEPTH : index + 1].tolist()
        for reduction in (self.precision.of_steps, None):
            if instant := advanced(self.stepper, times[:-1], past, times[-1], reduction)[0]:
                break
        assert instant is not None
        return instant.flow


def follow_flow(
    stepper: Stepper, fineness: float, origin: Origin | None, measure: Gauge, journal: Journal
) -> Course:
    """Step through a flow. One that repeats takes its `origin` as a guess."""
    statement, span = stepper.discrete.statement, stepper.discrete.statement.span
    assert span is not None
    has_bars = statement.quantities or statement.has_objective
    recorder = Recorder(stepper, measure, Store.within(stepper) if has_bars else Store(), journal)
    if span.length:
        stepper.check_balance(span.length)
    if span.is_periodic:
        return _repeating(stepper, fineness, origin, recorder, journal)
    steps = plan_steps(_signals(stepper), fineness)

    def begin() -> Sweep:
        recorder.begin(sweep := sweep_from(start_state(stepper, origin, steps), steps))
        return sweep

    sweep = journal.stage("sweep", begin, Sweep())
    recorder.follow(sweep, steps, Precision.of_steps, "flow")
    timeline = Timeline(sweep.times, False)
    return Course(stepper, timeline, recorder.record, recorder.store, steps.jumps)


def _signals(stepper: Stepper, period: float = 1.0) -> Signals:
    control = stepper.control if stepper.discrete.statement.controlled else None
    return Signals(stepper.discrete, period, control)


def start_state(stepper: Stepper, origin: Origin | None, steps: Steps) -> Floats:
    """The state at t = 0, or for a flow that repeats a guess of it."""
    assert stepper.discrete.statement.span is not None
    if stepper.discrete.statement.span.start == "steady":
        return steady_start(stepper)
    if origin is None:
        return stepper.starting(stepper.vectors.velocity(stepper.vectors.zeros()), {})
    return given_start(stepper, origin.velocity, origin.pressures, steps.shortest)


def _repeating(
    stepper: Stepper, fineness: float, origin: Origin | None, recorder: Recorder, journal: Journal
) -> Course:
    span = stepper.discrete.statement.span
    assert span is not None
    cycle = journal.stage("cycle", Cycle, Cycle())
    start, is_own = None, span.length is None
    if not cycle.period and is_own and origin is None:
        start, cycle.period = pushed(stepper)
    cycle.period = cycle.period or span.length or (origin and origin.period) or 0.0
    count = origin.steps if origin and is_own else 0
    steps = plan_steps(_signals(stepper, cycle.period), fineness, count)
    # The way to the first start need not be accurate.
    hasty = replace(steps, first=steps.times[1], is_fixed=True, has_limit=False)

    def begin() -> Sweep:
        if start is not None:
            return sweep_from(start, steps)
        return sweep_from(start_state(stepper, origin, steps), hasty)

    sweep = journal.stage("sweep", begin, Sweep())
    if not cycle.start and is_own and origin is None:
        _approach(stepper, sweep, steps, cycle, journal)
    elif not cycle.start:
        for instant in march(stepper, sweep, hasty):
            journal.reach("period 1", instant.time / cycle.period)
        cycle.shares, cycle.periods = steps.times / cycle.period, 1
    secants = journal.stage("secants", Anderson, Anderson())
    Cycles(stepper, recorder, sweep, steps, Precision()).close(cycle, secants)
    secants.clear()
    recorded = Timeline(sweep.times, True), recorder.record, recorder.store
    return Course(stepper, *recorded, steps.jumps, cycle.periods, cycle.gaps(sweep))


def _approach(stepper: Stepper, sweep: Sweep, steps: Steps, cycle: Cycle, journal: Journal) -> None:
    """March to near the flow's own cycle, and give that as many steps as the march needed."""
    found = journal.stage("recurrence", Recurrence, Recurrence())
    find_recurrence(stepper, sweep, steps, found, journal)
    times = np.array(sweep.times)
    count = max(int((times > times[-1] - found.period).sum()), len(steps.times) - 1)
    cycle.shares = np.linspace(0, 1, (len(steps.times) - 1 if steps.is_fixed else count) + 1)
    cycle.period, cycle.periods = found.period, math.ceil(times[-1] / found.period)
