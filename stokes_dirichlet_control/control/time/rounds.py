"""How the merit changes from one round of a search to the next: the method of multipliers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...flow.time.numbers import Numbers
from ...flow.time.scheme import Timeline
from ...flow.time.softened import PeakKey, Softened, peak_key
from ...problem.checked_quantities import CheckedQuantity
from ...problem.timing import driving
from ...support.arrays import Floats, largest
from ..discrete.problem import DiscreteProblem
from ..limits import missed, unmet
from .merit import Hinge, Merit, number_hinge
from .modeller import Modeller
from .posed import is_pushed_outwards

_STIFFNESS = 100.0  # Of a limit's term, over that of all the rest along its gradient.
_STIFFEST = 1e9  # A limit that is still missed then cannot be met.
_GAIN = 4.0  # A round should shrink a miss by this factor, or else the next is stiffer.
_CLOSER = 10.0  # A limit is met so much more closely than the control is found.


class Rounds:
    """Makes each round's merit. `left` is how far the last was from meeting the `tolerance`."""

    def __init__(self, discrete: DiscreteProblem, tolerance: float) -> None:
        self._discrete, self._tolerance, statement = discrete, tolerance, discrete.statement
        self._stated, self._limited = statement.quantities, {k.name: k for k in discrete.limited}
        self._factors = dict.fromkeys(self._limited, _STIFFNESS)
        of_numbers = [
            self._stated[name] for name in self._limited if not _is_capped(self._stated[name])
        ]
        drivers = driving(self._stated, statement.terms, of_numbers)
        self._peaks = {peak_key(own): own for own in drivers if own.over in ("max", "min")}
        # If so, no control at all can meet a limit that the search misses.
        self._is_convex = not discrete.curved_limits and not any(
            own.over == "rms" or is_pushed_outwards(statement, own) for own in drivers
        )
        self._misses: dict[str | PeakKey, float] = {}
        self.left = 1.0 if self._limited or self._peaks else 0.0

    def first_merit(self, timeline: Timeline, multipliers: Mapping[str, float]) -> Merit:
        """The merit before anything is known of the flow, with guesses of the multipliers."""
        limits = {}
        for name, limited in self._limited.items():
            ends, multiplier = (limited.low, limited.high), multipliers.get(name, 0.0)
            limits[name] = number_hinge(quantity := self._stated[name], ends, multiplier)
            if _is_capped(quantity):
                lengths = timeline.lengths[at := np.flatnonzero(timeline.within(quantity.during))]
                limits[name] = Hinge(quantity, *ends, 0 * lengths, lengths / lengths.sum(), at)
        return Merit(limits, dict.fromkeys(self._peaks, Softened()))

    def stiffened(self, merit: Merit, rows: Mapping[str, Floats], modeller: Modeller) -> Merit:
        """The merit with each limit's stiffness, from the `rows_of` its hinges."""
        limits = {}
        for name, hinge in merit.limits.items():
            typical = rows[name][
                np.argsort(np.vecdot(rows[name], rows[name]))[len(rows[name]) // 2]
            ]
            stiffness = self._factors[name] / (modeller.compliance(typical) or np.inf)
            limits[name] = replace(hinge, stiffness=stiffness)
        return replace(merit, limits=limits) if limits else merit

    def next_merit(self, merit: Merit, numbers: Numbers) -> Merit:
        """The merit for the round after the one that ended with these numbers."""
        before, self._misses = self._misses, {}
        limits = {name: self._limit(own, numbers, before) for name, own in merit.limits.items()}
        peaks = {key: self._peak(key, own, numbers, before) for key, own in merit.peaks.items()}
        worst = self._discrete.comm.bcast(max(self._misses.values(), default=0.0))
        self.left = worst if worst > self._tolerance else 0.0
        return Merit(limits, peaks) if self._misses else merit

    def _is_slow(self, key: str | PeakKey, miss: float, before: Mapping[Any, float]) -> bool:
        self._misses[key] = miss
        is_slow = miss > max(before.get(key, np.inf) / _GAIN, self._tolerance)
        return self._discrete.comm.bcast(is_slow)

    def _limit(self, hinge: Hinge, numbers: Numbers, before: Mapping[Any, float]) -> Hinge:
        name, q = hinge.quantity.name, hinge.values(numbers)
        multipliers, excess = hinge.next_multipliers(q), hinge.excess(q)
        misses = (multipliers - hinge.multipliers) / hinge.stiffness if hinge.stiffness else excess
        size = max(largest(q), largest(q - excess), numbers[name].size / 2) or 1.0
        if self._is_slow(name, _CLOSER * largest(misses) / size, before):
            self._factors[name] *= _GAIN**2
        if self._factors[name] > _STIFFEST:
            error = unmet if self._is_convex else missed
            raise error(self._discrete, self._limited[name], q[np.abs(excess).argmax()])
        return replace(hinge, multipliers=multipliers)

    def _peak(
        self, key: PeakKey, softened: Softened, numbers: Numbers, before: Mapping[Any, float]
    ) -> Softened:
        quantity, timeline = self._peaks[key], numbers.histories.timeline
        inside, sign = timeline.within(quantity.during), -1 if quantity.over == "min" else 1
        values = sign * numbers.histories.of[quantity.name].values[1:][inside]
        value, shares = softened.of(values, timeline.lengths[inside])
        is_slow = self._is_slow(key, (values.max() - value) / (largest(values) or 1.0), before)
        if softened.width == np.inf:
            return Softened(float(np.ptp(values)) or np.inf)
        return Softened(softened.width / (_GAIN if is_slow else 1), shares)


def _is_capped(quantity: CheckedQuantity) -> bool:
    """Whether a limit on a peak holds for each instant: an upper one on a max, or the opposite."""
    inner = {"max": 0, "min": 1}.get(str(quantity.over))
    return inner is not None and quantity.limit is not None and np.isinf(quantity.limit[inner])
