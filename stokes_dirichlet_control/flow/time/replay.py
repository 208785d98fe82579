"""One flow under many controls. All take the same steps, so its numbers are smooth in them."""

from dataclasses import replace

from ...problem.time import MAX_CONTROL_STEPS
from ...support.errors import InputError
from .anderson import Anderson
from .course import Course, Origin, start_state
from .cycles import Cycle, Cycles
from .drive import ControlHistory
from .journal import Journal
from .marching import Sweep, frozen, march, sweep_from
from .planning import plan_steps
from .precision import Precision
from .record import Gauge, Recorder
from .scheme import timeline_of
from .signals import Signals
from .stepper import Stepper
from .store import Store

_STEPS, _FOR_A_TONE = 64, 16  # The fewest of a first level: in all, and for each harmonic.


class Replay:
    """Steps through a flow on a fixed `timeline`. Its solves leave this relative `error`.

    The flow starts under the stepper's own control, which also shows how many steps it needs.
    """

    def __init__(
        self, stepper: Stepper, fineness: float, origin: Origin | None, error: float
    ) -> None:
        discrete, span = stepper.discrete, stepper.discrete.statement.span
        assert span is not None and span.length
        self._stepper, self._is_periodic = stepper, span.is_periodic
        self.precision, signals = Precision.of(error), Signals(discrete)
        first = plan_steps(signals, 1.0)
        start = start_state(stepper, origin, first)
        tones = max(part.harmonics or 0 for part in discrete.statement.parts)
        count = max(span.steps or _STEPS, _FOR_A_TONE * tones)
        if discrete.statement.convection and not span.steps:
            count = max(count, sum(1 for _ in march(stepper, sweep_from(start, first), first)))
        self._steps = frozen(plan_steps(signals, fineness, count, is_fixed=True), span.is_periodic)
        if len(self._steps.times) > 1.01 * MAX_CONTROL_STEPS:
            raise InputError(
                f"time: the flow needs {len(self._steps.times):,} steps, and a control may have at "
                f"most {MAX_CONTROL_STEPS:,}. Give fewer time.steps, or a shorter span."
            )
        self.timeline = timeline_of(self._steps.times, span.is_periodic)
        self._past, self._secants = [start] * self.timeline.lead, Anderson()

    def follow(self, control: ControlHistory, measure: Gauge, share: float = 1.0) -> Course:
        """The flow under a control. Its states are kept within this share of the memory."""
        stepper, timeline, sweep = self._stepper.under(control), self.timeline, Sweep()
        journal = Journal(stepper.comm)
        recorder = Recorder(stepper, measure, Store.within(stepper, share), journal)
        sweep.restart(timeline.times[: timeline.lead].tolist(), self._past, self._steps)
        course = Course(stepper, timeline, recorder.record, recorder.store, self._steps.jumps)
        course = replace(course, precision=self.precision)
        if not self._is_periodic:
            recorder.begin(sweep)
            recorder.follow(sweep, self._steps, self.precision.of_steps, "flow")
            return course
        # The last period is a guess of the next, and its map differs by little but a constant.
        cycle, self._secants.last = Cycle(timeline.length, self._steps.times / timeline.length), []
        Cycles(stepper, recorder, sweep, self._steps, self.precision).close(cycle, self._secants)
        self._past = sweep.past
        return replace(course, periods=cycle.periods, gaps=cycle.gaps(sweep))
