"""The steps that the data need, before any flow is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...support.arrays import Floats
from ...support.constants import LONG_STEP, STEP_TOLERANCE
from .scheme import DEPTH, ORDER
from .signals import Cut, Signals

_BASE = 32  # The fewest steps of a first level whose steps the run chooses.
_FEWEST = 8  # Of any level, as the bars need a few beyond the start.
_HALVINGS = 8  # From the steps of a first level to its shortest, which a jump gets.
_CHANGE = 30  # A change of the step costs a factorisation, which is about so many steps.


@dataclass(frozen=True)
class Steps:
    """The `times` that a flow must step to, and when it takes shorter steps between them.

    A step is halved while its flow is too far from the extrapolated one, but not below `shortest`.
    Steps that are `fixed` are kept unless they are far too long. A start begins with `first`. The
    data jump in the steps that end at the `jumps`. Steps that are `frozen` are never changed.
    """

    times: Floats
    fineness: float
    shortest: float
    first: float
    is_fixed: bool
    jumps: Sequence[float] = ()
    has_limit: bool = True
    is_frozen: bool = False

    @property
    def tolerance(self) -> float:
        """The furthest that a flow may be from its guess, as a share of the greatest flow."""
        first = LONG_STEP if self.is_fixed else STEP_TOLERANCE
        return first / self.fineness**DEPTH if self.has_limit else np.inf


def plan_steps(
    signals: Signals, fineness: float, count: float = 0, is_fixed: bool = False
) -> Steps:
    """The steps of a level, which are `fineness` times as many as the `count` of the first."""
    span, length = signals.span, signals.length
    count = max(round((count or span.steps or _BASE) * fineness), _FEWEST)
    is_fixed |= bool(span.steps)
    shortest = (
        length / _BASE / fineness / 2 ** (_HALVINGS + round((ORDER - 1) * math.log2(fineness)))
    )
    ramp = math.ceil(math.log2(count) / 2) + 1  # The steps that a start takes of those given.
    if span.steps and not span.is_periodic:
        count -= ramp
    halvings = max(round(math.log2(length / count / shortest)), ramp)
    shortest, first = (length / count / 2**k for k in (halvings, ramp if is_fixed else halvings))
    even = Steps(np.linspace(0, length, count + 1), fineness, shortest, first, is_fixed)
    if span.is_periodic:
        signals.check_periodic()
    steps = pairwise(even.times)
    cuts = [cut for step in steps for cut in signals.split(*step, even.tolerance, halvings)]
    times = np.r_[0, [cut.end for cut in cuts]] if span.steps else _evened(cuts)
    return replace(even, times=times, jumps=[cut.end for cut in cuts if not cut.is_resolved])


def _evened(steps: Sequence[Cut]) -> Floats:
    """The times of steps with their halvings, of which all get as many as costs least."""
    ends, halvings, _ = np.array(steps).T

    def cost(least: int) -> float:
        changes = np.count_nonzero(np.diff(np.maximum(halvings, least)))
        return (2.0 ** np.maximum(least - halvings, 0)).sum() + _CHANGE * changes

    parts = 2 ** np.maximum(min(range(int(halvings.max()) + 1), key=cost) - halvings, 0)
    pieces = (np.linspace(*pair, int(n) + 1)[1:] for pair, n in zip(pairwise([0, *ends]), parts))
    return np.concatenate([[0], *pieces])
