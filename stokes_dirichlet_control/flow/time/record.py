"""What is kept of a flow while it is stepped through."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ...support import parallel
from ...support.arrays import Floats
from ..discretization.state import State
from .journal import STATES, Journal
from .marching import Sweep, march
from .planning import Steps
from .scheme import combined, interpolation
from .stepper import Instant, Stepper
from .store import Store

_SNAPSHOTS = 8  # The instants at which the residual estimator is taken.

# For one instant: its row of numbers, and an array whose mean over time is wanted.
type Gauge = Callable[[State], tuple[Floats, Floats]]


@dataclass
class Record:
    """The histories, the means and the frames of a flow so far."""

    rows: list[Floats] = field(default_factory=list)
    kicks: list[float] = field(default_factory=list)  # How far each step moves the given velocity.
    boundary_speed: float = 0.0
    integral: Floats = field(default_factory=lambda: np.zeros(0))
    integrand: Floats = field(default_factory=lambda: np.zeros(0))  # At the last instant.
    frames: list[Floats] = field(default_factory=list, metadata=STATES)
    snapshots: list[Floats] = field(default_factory=list, metadata=STATES)  # As (x, Dx).
    snapshot_times: list[float] = field(default_factory=list)

    @property
    def instants(self) -> list[Instant]:
        """The snapshots, of which the last is the end."""
        return [Instant(time, *pair) for time, pair in zip(self.snapshot_times, self.snapshots)]


class Recorder:
    """Keeps the `record` and the `store` of the sweep that it watches."""

    def __init__(self, stepper: Stepper, measure: Gauge, store: Store, journal: Journal) -> None:
        self._stepper, self._measure, self._journal = stepper, measure, journal
        self.record = journal.stage("record", Record, Record())
        self.store = journal.stage("store", lambda: store, replace(store))
        boundary, span = stepper.discrete.boundary, stepper.discrete.statement.span
        assert span is not None
        self._frames = span.frames
        is_given = boundary.touching(~(boundary.is_open | boundary.is_slip | boundary.is_axis))
        self._given = boundary.own_entries[is_given[boundary.own_nodes]].ravel()

    def begin(self, sweep: Sweep) -> None:
        """Forget any earlier sweep, and take the states that precede this one."""
        vars(self.record).update(vars(Record()))
        self.store.clear()
        for index, flow in enumerate(sweep.past):
            self.store.add(index, flow)

    def follow(self, sweep: Sweep, steps: Steps, reduction: float, task: str) -> None:
        """March to the end of the steps, and record each instant."""
        length = float(steps.times[-1])
        for instant in march(self._stepper, sweep, steps, reduction):
            self.store.add(len(sweep.times) - 1, instant.flow)
            self._add_numbers(sweep, instant)
            self._add_fields(sweep, instant, length)
            self._journal.reach(task, instant.time / length)

    def _add_numbers(self, sweep: Sweep, instant: Instant) -> None:
        record, stepper = self.record, self._stepper
        if len(sweep.times) == 2:  # The start has the pressure and the change of the first step.
            start = sweep.past[0].copy()
            stepper.pressure(start)[:] = stepper.pressure(instant.flow)
            record.rows.append(self._measure(stepper.state(Instant(0.0, start, instant.change)))[0])
        row, integrand = self._measure(stepper.state(instant))
        step = instant.time - sweep.times[-2]
        if not len(record.integral):  # In a period, the last instant also precedes the first.
            record.integral, record.integrand = 0 * integrand, integrand
        record.integral = record.integral + step * (record.integrand + integrand) / 2
        record.integrand = integrand
        record.rows.append(row)
        before, now = (flow[self._given] for flow in sweep.past[-2:])
        record.kicks.append(parallel.maximum(stepper.comm, now - before))
        speed = parallel.maximum(stepper.comm, np.r_[before, now])
        record.boundary_speed = max(record.boundary_speed, speed)

    def _add_fields(self, sweep: Sweep, instant: Instant, length: float) -> None:
        record, share = self.record, instant.time / length * (1 + 1e-12)
        while len(record.frames) + 1 <= share * self._frames:
            t = length * (len(record.frames) + 1) / self._frames
            weights = interpolation(sweep.times[-len(sweep.past) :], t)[0]
            record.frames.append(combined(weights, sweep.past))
        if len(record.snapshots) + 1 <= share * _SNAPSHOTS or share >= 1:
            record.snapshots.append(np.array([instant.flow, instant.change]))
            record.snapshot_times.append(instant.time)
