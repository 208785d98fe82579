"""The flow that repeats, as the fixed point of the map over one period."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...support import parallel
from ...support.arrays import Floats, largest
from ...support.constants import SETTLED
from ...support.errors import SolveError
from .anderson import Anderson
from .journal import STATES
from .marching import Sweep
from .own_period import never_repeats, settles
from .planning import Steps
from .precision import Precision
from .record import Recorder
from .scheme import DEPTH, combined, interpolation
from .stepper import Stepper

_MOST_PERIODS = 60
_CLOSED = 0.1  # A period ends so near its start, as a share of a step's distance from its guess.
_UNSTABLE = 1.05  # A disturbance that grows by this factor in a period is no noise of the secants.
_TRUST = 0.3  # The furthest that secants may move a cycle, as a share of its size.


@dataclass
class Cycle:
    """The search for a period's start. Its steps end at these `shares` of the `period`."""

    period: float = 0.0
    shares: Floats = field(default_factory=lambda: np.zeros(0))
    start: list[Floats] = field(default_factory=list, metadata=STATES)
    periods: int = 0  # How many have been stepped through.
    tries: int = 0
    is_closed: bool = False

    def gaps(self, sweep: Sweep) -> list[Floats]:
        """How far the last states of a period are from those that it began with."""
        return [end - start for end, start in zip(sweep.past, self.start)]


class Cycles:
    """Steps through periods until one closes. The period may be unknown too."""

    def __init__(
        self, stepper: Stepper, recorder: Recorder, sweep: Sweep, steps: Steps, precision: Precision
    ) -> None:
        self._stepper, self._recorder, self._sweep = stepper, recorder, sweep
        self._steps, self._precision, self._comm = steps, precision, stepper.comm
        assert stepper.discrete.statement.span is not None
        self._is_own = stepper.discrete.statement.span.length is None

    def close(self, cycle: Cycle, secants: Anderson) -> None:
        """Go on from the end of the sweep, until the recorder holds a period that closes."""
        sweep = self._sweep
        if not cycle.start:
            self._begin(cycle, np.array(sweep.times[-DEPTH:]) - sweep.times[-1], sweep.past)
        while not cycle.is_closed:
            task = f"period {cycle.periods + 1}"
            self._recorder.follow(sweep, self._steps_of(cycle), self._precision.of_periods, task)
            cycle.periods, cycle.tries = cycle.periods + 1, cycle.tries + 1
            if len(sweep.times) == DEPTH + len(cycle.shares) - 1:
                self._iterate(cycle, secants)
            else:  # Some steps have been shortened.
                cycle.shares = np.array(sweep.times[DEPTH - 1 :]) / cycle.period
                secants.clear()
                self._begin(cycle, None, sweep.past)
            if cycle.tries >= _MOST_PERIODS and not cycle.is_closed:
                raise self._failure(cycle)

    def _steps_of(self, cycle: Cycle) -> Steps:
        return replace(self._steps, times=cycle.period * cycle.shares, is_fixed=True)

    def _begin(self, cycle: Cycle, times: Floats | None, past: Sequence[Floats]) -> None:
        """Start a period after these states. Those at other `times` are interpolated."""
        lead = cycle.period * (cycle.shares[-DEPTH:] - 1)
        if times is not None:
            past = [combined(interpolation(times, t)[0], past) for t in lead]
        cycle.start = list(past)
        self._sweep.restart(lead.tolist(), past, self._steps_of(cycle))
        self._recorder.begin(self._sweep)

    def _iterate(self, cycle: Cycle, secants: Anderson) -> None:
        """Close the cycle, or begin another period from a better start."""
        weights = self._weights(cycle)
        start = np.array([*cycle.start, np.full(self._stepper.size, cycle.period)])
        end = np.array([*self._sweep.past, start[-1]])
        image = self._in_phase(start, end) if self._is_own else end
        secants.learn(start[None], image[None], np.ones(1, dtype=bool))
        better = secants.fixed_points(self._comm, weights)[0]
        gap, move = (parallel.norm(self._comm, weights * (x - start)) for x in (end, better))
        least = replace(self._steps, is_fixed=False).tolerance
        tolerance = self._precision.gap or _CLOSED * max(
            float(np.median(self._sweep.errors)), least
        )
        # Without a secant, a slow drift would pass for none.
        cycle.is_closed = max(gap, move) <= tolerance * (1 if secants.residuals else 1e-6)
        if cycle.is_closed:
            self._warn_if_unstable(secants, weights)
            return
        if self._is_own:
            better = self._trusted(image, better, weights)
            cycle.period = parallel.maximum(self._comm, better[-1])
        self._begin(cycle, None, list(better[:-1]))

    def _weights(self, cycle: Cycle) -> Floats:
        """Those of a norm in which the velocity, each Windkessel and the period count alike."""
        stepper, outlets, scale = self._stepper, self._stepper.outlets, self._sweep.scale
        pressures, *inlets = stepper.tails(self._sweep.past[-1])
        load = parallel.norm(
            self._comm, stepper.vectors.pressure_scale * stepper.pressure(self._sweep.past[-1])
        )
        scale = max(scale, 1e-6 * load, np.finfo(float).tiny ** 0.25)
        count = self._comm.allreduce(stepper.size)
        sizes = np.abs(pressures) + outlets.distal * outlets.areas * scale / np.sqrt(count)
        ones = np.ones(stepper.vectors.split)
        row = stepper.joined(ones / scale, 0.0, 1 / sizes, *(0 * own for own in inlets))
        period = np.full(stepper.size, 1 / cycle.period / np.sqrt(count))
        return np.array([*[row / np.sqrt(DEPTH)] * DEPTH, period])

    def _in_phase(self, start: Floats, end: Floats) -> Floats:
        """The end of a period, moved along the flow to where it passes the start."""
        times, velocities = self._sweep.times[-DEPTH:], self._stepper.velocities
        changes = np.array([combined(interpolation(times, t)[1], end[:-1]) for t in times])
        change, gap = changes[-1, velocities], (end - start)[DEPTH - 1, velocities]
        ahead, size = parallel.total(self._comm, np.array([gap @ change, change @ change]))
        return end - ahead / size * np.r_[changes, np.ones_like(end[:1])]

    def _trusted(self, image: Floats, better: Floats, weights: Floats) -> Floats:
        """A start near enough that it cannot land on the steady flow, which also repeats."""
        frames = [snapshot[0] for snapshot in self._recorder.record.snapshots]
        size = max(parallel.norm(self._comm, weights[0] * (x - frames[-1])) for x in frames)
        if size < SETTLED:
            raise settles()
        move = parallel.norm(self._comm, weights * (better - image))
        return image + (better - image) * min(1, _TRUST * size / (move or np.inf))

    def _warn_if_unstable(self, secants: Anderson, weights: Floats) -> None:
        if not (self._stepper.discrete.statement.convection and secants.residuals):
            return
        if (factor := largest(secants.multipliers(self._comm, weights))) > _UNSTABLE:
            parallel.log(self._comm).warning(
                f"This periodic flow seems unstable: a disturbance grows by {factor:.2f} times in "
                "each period, so a real flow would not keep to it. Follow that with time.end."
            )

    def _failure(self, cycle: Cycle) -> SolveError:
        if self._is_own:
            return never_repeats(cycle.periods)
        return SolveError(
            f"No flow was found that repeats with time.period, in {cycle.periods} periods. It may "
            "be unstable, and have a rhythm of its own. Follow it with time.end."
        )
