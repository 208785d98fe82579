"""Steps from one time to the next, which are shortened where the flow needs it."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...problem.time import MAX_STEPS
from ...support import parallel
from ...support.arrays import Floats
from ...support.errors import SolveError
from ..reynolds import likely_cause, shedding_rate
from .journal import STATES
from .planning import Steps
from .precision import Precision
from .scheme import DEPTH, combined, difference
from .stepper import Instant, Stepper

_FAILURES = 32  # So many steps in a row that miss the tolerance show no jump, but a fast flow.
_LEAST_STEP = 2.0**-36  # Of the span. Rounding blurs shorter ones.
_RADIANS = 1.5  # Times the tolerance's fourth root: the most that a disturbance turns in a step.
_AT_REST = 1e-6  # A velocity so far below the scaled pressure may be rounding.


@dataclass
class Sweep:
    """A flow on its way: all its times so far, its last states, and what chooses its next step."""

    times: list[float] = field(default_factory=list)
    past: list[Floats] = field(default_factory=list, metadata=STATES)
    longest: float = np.inf
    shortest: float = 0.0
    scale: float = 0.0  # The greatest norm of the velocity so far.
    errors: list[float] = field(default_factory=list)  # Of each step's guess, relative to that.
    easy: int = 0  # How many steps in a row could have been longer.
    failures: int = 0
    shedding: float = 0.0  # The flow's `shedding_rate`, lately.

    def restart(self, times: Sequence[float], past: Sequence[Floats], steps: Steps) -> None:
        """Begin again after these states. After only one, the first steps are short."""
        self.times, self.past, self.errors = list(times), list(past), []
        self.shortest, self.easy, self.failures = steps.shortest, 0 if len(past) == 1 else DEPTH, 0
        self.longest = steps.first if len(past) == 1 else 2 * (times[-1] - times[-2])


def advanced(
    stepper: Stepper,
    times: Sequence[float],
    past: Sequence[Floats],
    t: float,
    reduction: float | None,
) -> tuple[Instant | None, Floats]:
    """The instant at t after these states, if one is found, and the guess that it began with."""
    row = difference(times, t)
    earlier, guess = combined(row.earlier, past), combined(row.predictor, past)
    flow = stepper.step(t, row.rate, earlier, guess, reduction)
    return None if flow is None else Instant(t, flow, row.rate * flow + earlier), guess


def sweep_from(start: Floats, steps: Steps) -> Sweep:
    """The sweep that begins with this state at t = 0."""
    sweep = Sweep()
    sweep.restart([0.0], [start], steps)
    return sweep


def frozen(steps: Steps, is_periodic: bool) -> Steps:
    """The steps that `march` would take if no flow were hard, to be taken by any flow."""
    sweep, end = sweep_from(np.zeros(0), steps), steps.times[-1]
    gentle = replace(
        steps, is_fixed=False
    )  # Doubling at each step would make some weights negative.
    if is_periodic:
        sweep.restart([-end, 0.0], 2 * sweep.past, steps)
    for _ in range(1 + is_periodic):  # A period's last steps limit its first ones.
        sweep.times = [t - sweep.times[-1] for t in sweep.times[-2:]]
        while (last := sweep.times[-1]) < end:
            sweep.times.append(_following(steps.times, last, sweep.longest))
            _choose_next(sweep, gentle, sweep.times[-1] - last, 0.0)
    times = np.array(sweep.times[is_periodic:])
    return replace(steps, times=times, has_limit=False, is_frozen=True)


def march(
    stepper: Stepper, sweep: Sweep, steps: Steps, reduction: float = Precision.of_steps
) -> Iterator[Instant]:
    """Yield each instant up to the last of the steps, once the sweep has got there."""
    while (last := sweep.times[-1]) < steps.times[-1]:
        if len(sweep.times) > MAX_STEPS + DEPTH:
            raise SolveError(
                f"The flow needs more than {MAX_STEPS:,} steps, which is the limit. They reached "
                f"t = {last:.6g}."
            )
        t = _following(steps.times, last, np.inf if steps.is_frozen else sweep.longest)
        instant, guess = advanced(stepper, sweep.times, sweep.past, t, reduction)
        if instant is None and (steps.is_frozen or not stepper.mass):  # No shorter step helps.
            instant, guess = advanced(stepper, sweep.times, sweep.past, t, None)
        error, scale = _error(stepper, sweep, instant, guess)
        if instant is None or (error > steps.tolerance and t - last > 1.01 * sweep.shortest):
            excess = error / steps.tolerance if instant else 1
            sweep.longest = max(
                (t - last) / max(excess ** (1 / DEPTH), 2), min(sweep.shortest, (t - last) / 2)
            )
            sweep.easy = 0
        else:
            sweep.times.append(t)
            sweep.past, sweep.scale = [*sweep.past[1 - DEPTH :], instant.flow], scale
            _choose_next(sweep, steps, t - last, error)
            _resolve_shedding(stepper, sweep, steps, instant)
            yield instant
        if min(sweep.longest, sweep.shortest) < _LEAST_STEP * steps.times[-1]:
            raise _blow_up(stepper, sweep)


def _following(times: Floats, t: float, longest: float) -> float:
    """The end of the longest step from t that is allowed, and that halving a planned one gives."""
    index = np.searchsorted(times, t, "right")
    start, step = times[index - 1], times[index] - times[index - 1]
    for parts in (2**k for k in itertools.count()):
        done = (t - start) / step * parts
        if step / parts <= 1.01 * longest and abs(done - round(done)) < 1e-3:
            break
    return float(times[index] - (parts - round(done) - 1) * step / parts)


def _error(
    stepper: Stepper, sweep: Sweep, instant: Instant | None, guess: Floats
) -> tuple[float, float]:
    """How far an instant is from its guess, over the scale; and the scale with it."""
    if instant is None:
        return np.inf, sweep.scale
    velocity, pressure = instant.flow[stepper.velocities], stepper.pressure(instant.flow)
    parts = (
        velocity - guess[stepper.velocities],
        velocity,
        stepper.vectors.pressure_scale * pressure,
    )
    gap, speed, load = np.sqrt(parallel.total(stepper.comm, np.array([x @ x for x in parts])))
    scale = max(sweep.scale, speed)
    if len(sweep.past) < DEPTH or not gap:  # The first guesses are of lower orders.
        return 0.0, scale
    return gap / max(scale, _AT_REST * load), scale


def _choose_next(sweep: Sweep, steps: Steps, step: float, error: float) -> None:
    """A step may double after some easy ones. Doubling each time would magnify any jump."""
    sweep.errors.append(error)
    is_easy = steps.is_fixed or error < steps.tolerance / 2 ** (DEPTH + 0.5)
    is_new = len(sweep.times) > 2 and not 0.7 < step / (sweep.times[-2] - sweep.times[-3]) < 1.4
    sweep.easy = (1 if is_new else sweep.easy + 1) if is_easy else 0
    sweep.failures = sweep.failures + 1 if error > steps.tolerance else 0
    is_starting = steps.is_fixed and sweep.times[0] == 0 and sweep.times[-1] <= steps.times[1]
    sweep.longest = 2 * step if is_starting or sweep.easy >= DEPTH else step
    if sweep.failures > _FAILURES:
        sweep.shortest, sweep.failures = min(sweep.shortest, step) / 2**8, 0


def _resolve_shedding(stepper: Stepper, sweep: Sweep, steps: Steps, instant: Instant) -> None:
    """Keep the next step short enough for a disturbance that is still too small to show.

    Long steps would damp it, and its adjoint too, so that no bar would tell.
    """
    if steps.is_frozen or not stepper.discrete.statement.convection:
        return
    if len(sweep.times) % DEPTH == 0:  # A rate that wavers must not change the step each time.
        sweep.shedding = max(shedding_rate(stepper.state(instant)), 0.95 * sweep.shedding)
    if sweep.shedding:
        most = _RADIANS * steps.tolerance ** (1 / DEPTH) / sweep.shedding
        sweep.longest = min(sweep.longest, max(most, sweep.shortest))


def _blow_up(stepper: Stepper, sweep: Sweep) -> SolveError:
    state = stepper.state(Instant(sweep.times[-1], sweep.past[-1], 0 * sweep.past[-1]))
    speed = parallel.maximum(stepper.comm, sweep.past[-1][stepper.velocities])
    cause = likely_cause(state, state, "Its data may be infinite there.")
    return SolveError(
        f"No step is short enough to follow the flow beyond t = {sweep.times[-1]:.6g}, where its "
        f"speed reaches {speed:.3g}. {cause}"
    )
