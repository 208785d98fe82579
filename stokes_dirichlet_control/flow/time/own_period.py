"""The way from an unstable steady flow to near the cycle that the flow takes by itself."""

from dataclasses import dataclass, field, replace

import numpy as np

from ...fem.rightmost import Wanted
from ...support import parallel
from ...support.arrays import Floats
from ...support.constants import SETTLED
from ...support.errors import SolveError
from ..solvers.modes import ROUGH, Disturbances
from .journal import STATES, Journal
from .marching import Sweep, march
from .planning import Steps
from .starts import steady_start
from .stepper import Instant, Stepper

_PUSH = 0.2  # The leading mode's greatest speed at the start, as a share of the flow's.
_MOST_PERIODS = 200
_NEAR = 0.1  # A flow has come back once it is so near, as a share of how far it went.


def settles(how: str = "its oscillation dies away") -> SolveError:
    """The error for a flow that has no period of its own, as it comes to rest."""
    return SolveError(
        f'time.period = "auto": the flow settles on this mesh, as {how}. Take away [time] for the '
        "steady flow. If you expect it to oscillate, the mesh may damp that: try mesh.refine."
    )


def never_repeats(periods: int) -> SolveError:
    """The error for a flow that has no period of its own, as it keeps changing."""
    return SolveError(
        f'time.period = "auto": the flow has not repeated in {periods} of its periods. It may be '
        "chaotic, have two rhythms, or be too coarsely meshed. Follow it with time.end."
    )


def pushed(stepper: Stepper) -> tuple[Floats, float]:
    """The steady flow with a push along its leading mode, and a guess of the period."""
    steady = steady_start(stepper)
    state = stepper.state(Instant(0.0, steady, 0 * steady))
    found = Disturbances(state, stepper.is_iterative, Wanted(1, 0.0, ROUGH))
    eigenvalue, mode = found.eigenvalues[0], found.modes[0].velocity.ravel()
    if eigenvalue.real <= 0:
        raise settles(f"its slowest disturbance decays at the rate {-eigenvalue.real:.3g}")
    # The mode's phase and size are arbitrary. This choice is the same on any number of ranks.
    square, flow = stepper.comm.allreduce(mode @ mode), steady[stepper.velocities]
    push = (mode / np.sqrt(square)).real
    push *= np.sign(stepper.comm.allreduce(np.sum(push**3))) or 1
    flow += (
        _PUSH * push * parallel.maximum(stepper.comm, flow) / parallel.maximum(stepper.comm, push)
    )
    return steady, 2 * np.pi / abs(eigenvalue)


@dataclass
class Recurrence:
    """A flow's last passage: its state and its change then, and how it has fared since."""

    passage: list[Floats] = field(default_factory=list, metadata=STATES)
    time: float = 0.0
    furthest: float = 0.0
    ahead: float = 0.0  # Of the passage, along its change.
    gap: float = 0.0  # Between the last two passages.
    period: float = 0.0  # Once it is found.


def find_recurrence(
    stepper: Stepper, sweep: Sweep, steps: Steps, found: Recurrence, journal: Journal
) -> None:
    """March until the flow comes back to where it was. The steps are those of a guessed period."""
    guess = steps.times[-1]
    for periods in range(int(sweep.times[-1] / guess), _MOST_PERIODS):
        block = replace(
            steps, times=np.r_[periods * guess + steps.times[:-1], (periods + 1) * guess]
        )
        for instant in march(stepper, sweep, block):
            if not found.period and instant.time > guess / 2:
                _watch(stepper, sweep, instant, found, guess)
            if found.period:
                return
            journal.reach(f"waiting for the flow to repeat, in period {periods + 1}", None)
    raise never_repeats(_MOST_PERIODS)


def _watch(stepper: Stepper, sweep: Sweep, now: Instant, found: Recurrence, guess: float) -> None:
    comm, velocities = stepper.comm, stepper.velocities
    if found.passage:
        gap, change = (now.flow - found.passage[0])[velocities], found.passage[1][velocities]
        sums = parallel.total(comm, np.array([gap @ gap, gap @ change, change @ change]))
        ahead, distance = sums[1] / sums[2], np.sqrt(sums[0])
        aside = np.sqrt(max(sums[0] - ahead * sums[1], 0))
        has_passed = found.ahead < 0 <= ahead and distance < found.furthest / 2
        found.ahead, found.furthest = ahead, max(found.furthest, distance)
        if has_passed and aside < min(_NEAR * found.furthest, found.gap):  # And it is closing in.
            found.period = now.time - ahead - found.time
        if not (has_passed or now.time > found.time + 4 * guess):
            return
        if found.furthest < SETTLED * sweep.scale:
            raise settles("it finds another steady state")
        found.gap = aside if has_passed else 0.0
    found.passage, found.time = [now.flow, now.change], now.time
    found.furthest = found.ahead = 0.0
