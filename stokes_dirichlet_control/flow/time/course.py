"""The whole course of a flow on one mesh: from its start to its end, or through its period."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...problem.fields import Field
from ...support.arrays import Floats
from .anderson import Anderson
from .cycles import Cycle, Cycles
from .journal import Journal
from .marching import Sweep, march
from .own_period import Recurrence, find_recurrence, pushed
from .planning import Steps, plan_steps
from .record import Gauge, Record, Recorder
from .scheme import Timeline
from .starts import given_start, steady_start
from .stepper import Stepper
from .store import Store

_REDUCTION = 1e-2  # Of the distance from a step's guess. The step's own error is a seventh of that.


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

    timeline: Timeline
    record: Record
    store: Store
    jumps: Sequence[float]  # As in `Steps`.
    periods: int = 0
    gaps: Sequence[Floats] = ()


def follow_flow(
    stepper: Stepper, fineness: float, origin: Origin | None, measure: Gauge, journal: Journal
) -> Course:
    """Step through a flow. One that repeats takes its `origin` as a guess."""
    discrete, span = stepper.discrete, stepper.discrete.statement.span
    assert span is not None
    store = Store.within(stepper, span.memory) if discrete.statement.quantities else Store()
    recorder = Recorder(stepper, measure, store, journal)
    if span.length:
        stepper.check_balance(span.length)
    if span.is_periodic:
        return _repeating(stepper, fineness, origin, recorder, journal)
    assert span.length is not None
    steps = plan_steps(discrete, span.length, fineness)

    def begin() -> Sweep:
        start = steady_start(stepper) if span.start == "steady" else _start(stepper, origin, steps)
        recorder.begin(sweep := _sweep_from(start, steps))
        return sweep

    sweep = journal.stage("sweep", begin, Sweep())
    recorder.follow(sweep, steps, _REDUCTION, "flow")
    return Course(Timeline(sweep.times, False), recorder.record, recorder.store, steps.jumps)


def _start(stepper: Stepper, origin: Origin | None, steps: Steps) -> Floats:
    if origin is None:
        return stepper.starting(stepper.vectors.velocity(stepper.vectors.zeros()), {})
    return given_start(stepper, origin.velocity, origin.pressures, steps.shortest)


def _sweep_from(start: Floats, steps: Steps) -> Sweep:
    sweep = Sweep()
    sweep.restart([0.0], [start], steps)
    return sweep


def _repeating(
    stepper: Stepper, fineness: float, origin: Origin | None, recorder: Recorder, journal: Journal
) -> Course:
    discrete, span = stepper.discrete, stepper.discrete.statement.span
    assert span is not None
    cycle = journal.stage("cycle", Cycle, Cycle())
    start, is_own = None, span.length is None
    if not cycle.period and is_own and origin is None:
        start, cycle.period = pushed(stepper)
    cycle.period = cycle.period or span.length or (origin and origin.period) or 0.0
    steps = plan_steps(discrete, cycle.period, fineness, origin.steps if origin and is_own else 0)
    # The way to the first start need not be accurate.
    hasty = replace(steps, first=steps.times[1], is_fixed=True, has_limit=False)

    def begin() -> Sweep:
        if start is not None:
            return _sweep_from(start, steps)
        return _sweep_from(_start(stepper, origin, steps), hasty)

    sweep = journal.stage("sweep", begin, Sweep())
    if not cycle.start and is_own and origin is None:
        _approach(stepper, sweep, steps, cycle, journal)
    elif not cycle.start:
        for instant in march(stepper, sweep, hasty, _REDUCTION):
            journal.reach("period 1", instant.time / cycle.period)
        cycle.shares, cycle.periods = steps.times / cycle.period, 1
    secants = journal.stage("secants", Anderson, Anderson())
    Cycles(stepper, recorder, sweep, steps, is_own).close(cycle, secants)
    secants.clear()
    gaps = [end - start for end, start in zip(sweep.past, cycle.start)]
    return Course(
        Timeline(sweep.times, True),
        recorder.record,
        recorder.store,
        steps.jumps,
        cycle.periods,
        gaps,
    )


def _approach(stepper: Stepper, sweep: Sweep, steps: Steps, cycle: Cycle, journal: Journal) -> None:
    """March to near the flow's own cycle, and give that as many steps as the march needed."""
    found = journal.stage("recurrence", Recurrence, Recurrence())
    find_recurrence(stepper, sweep, steps, found, journal)
    times = np.array(sweep.times)
    count = max(int((times > times[-1] - found.period).sum()), len(steps.times) - 1)
    cycle.shares = np.linspace(0, 1, (len(steps.times) - 1 if steps.is_fixed else count) + 1)
    cycle.period, cycle.periods = found.period, math.ceil(times[-1] / found.period)
