"""The bars of the objective and of the quantities at an optimum in time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...control.time.cost import MeanCost
from ...control.time.penalty import bulges
from ...control.time.search import Search
from ...control.time.sensitivity import Tilted, Tilts
from ...control.time.steering import Steering
from ...error.bars.backtrack import Backtrack
from ...error.bars.bar import ErrorBar
from ...error.bars.time_errors import Beside, combined_errors, find_errors
from ...flow.time.adjoints import Backward
from ...flow.time.histories import Number
from ...flow.time.journal import Journal
from ...flow.time.numbers import Numbers
from ...flow.time.record import Gauge
from ...flow.time.softened import Softened, peak_key
from ...support.arrays import Floats
from .readings import BarsAndReadings
from .time_readings import TimeBars

# The accuracy of a tilted optimum. A bar needs little, and a curve's correction more.
_FOR_BARS, _FOR_CURVES = 0.03, 0.01
_ALONG_A_PEAK = (0.1, 0.5, 0.9)  # Of the instants that a limit holds level, any may truly lead.


class SteeredBars:
    """The flow of an optimum, and the bars of what follows from it. All ranks make each call."""

    def __init__(self, search: Search, measure: Gauge) -> None:
        self._search, self._cost, discrete = search, search.cost, search.cost.discrete
        self._stated, self._x = discrete.statement.quantities, search.point.x
        self.tilts = Tilts(search, _FOR_CURVES if discrete.boundary.is_curved.any() else _FOR_BARS)
        merit, numbers = self._cost.merit, search.point.numbers
        self._slopes = {name: own.slopes(own.values(numbers)) for name, own in merit.limits.items()}
        self._held = [
            k.name for k in discrete.limited if self._slopes[k.name].any() or k.low == k.high
        ]
        self._names = [
            n for n, own in self._stated.items() if not (own.is_of_numbers or n in self._held)
        ]
        self.constants = _constant_pumps(self._cost)
        self._gradients, self._tilted = self._tilt()
        self._share = 1 / (1 + len(self._tilted))
        self.course = self._cost.follow(self._x, measure, self._share)
        # A peak that a limit holds is that of the steps, and its bar has what lies between them.
        capped = {
            peak_key(self._stated[n]): Softened(0)
            for n in self._held
            if merit.limits[n].at is not None
        }
        self._merit = replace(merit, peaks=capped | dict(merit.peaks))
        self.numbers = Numbers(discrete.aims, self.course, self._merit.peaks)
        self.steering = self._steering(self._x)
        self.by_flow = np.zeros(self.steering.values[1:].shape)  # The merit's gradient, by step.

    def _tilt(self) -> tuple[Floats, list[Tilted]]:
        """The gradient of each quantity and constant amplitude, and the optimum with it added."""
        cost = self._cost.measuring(self._names)
        numbers = [cost.numbers(self._x)[name] for name in self._names]
        of_names = cost.gradients(self._x, numbers)
        stated = [self._stated[name] for name in self._names]
        units = np.reshape(list(self.constants.values()), (-1, len(self._x)))
        tilted = [self.tilts.by_quantity(*own) for own in zip(stated, numbers, of_names)]
        return np.vstack([of_names, units]), tilted + [self.tilts.by_unknown(own) for own in units]

    def _steering(self, x: Floats) -> Steering:
        cost, admissible = self._cost, self._search.admissible
        return Steering(
            cost.discrete, cost.penalty, cost.timeline, cost.space.values(x), admissible
        )

    def find(self, visit: Callable[[Backtrack, Backward], None]) -> BarsAndReadings:
        """The bars and the readings. The objective's way back is shown to `visit`."""
        numbers, bars, journal = (
            self.numbers,
            TimeBars(self.course, self.numbers),
            Journal(self._cost.comm),
        )
        held = [(name, number) for name in self._held for number in self._leaders(name)]
        wanted = [self._merit.of(numbers), *(number for _, number in held)]
        base = Backtrack(
            self._cost.discrete,
            self.course,
            numbers,
            wanted,
            journal,
            self.steering,
            self._cost.guess,
        )
        nothing = numbers.total([])
        more = [*(numbers[name] for name in self._names), *(nothing for _ in self.constants)]
        beside = [self._beside(*pair) for pair in zip(self._tilted, more)]
        between, bulge = np.zeros(len(wanted)), bulges(self._cost.timeline, self.steering.values)

        def note(back: Backward) -> None:
            if (step := back.index - self._cost.timeline.lead) >= 0:
                self.by_flow[step] = back.gradients[0]
                between[:] += back.gradients @ bulge[step]
                visit(base, back)

        errors = find_errors(base, journal, beside, note)
        # The flow takes the control for smooth, and whoever applies it may draw straight lines.
        given = [own._replace(unsigned=own.unsigned + abs(k)) for own, k in zip(errors, between)]
        shortfalls = 2 * np.abs(self._gradients @ self.tilts.shortfall)
        free = [
            e._replace(rounding=e.rounding + k) for e, k in zip(errors[len(wanted) :], shortfalls)
        ]
        of_held: dict[str, ErrorBar] = {}
        for (name, _), own in zip(held, given[1:]):
            bar = bars.of_number(own, corrects=False)
            of_held[name] = max(of_held.get(name, bar), bar, key=lambda own: own.size)
        none = dict.fromkeys(self._held, combined_errors([(0.0, errors[0])]))
        found = bars.of_quantities(none | dict(zip(self._names, free)), of_held)
        readings = {
            name: replace(
                reading,
                multiplier=float(self._slopes[name].sum()) if name in self._slopes else None,
            )
            for name, reading in bars.readings(found).items()
        }
        of_pumps = [bars.of_number(own, corrects=False).size for own in free[len(self._names) :]]
        left = (
            self.tilts.optimality**2 * self._search.scale(self._search.point)
            + self._search.recent_gain
        )
        objective = bars.of_objective(
            given[0]._replace(rounding=given[0].rounding + left), wanted[0]
        )
        return BarsAndReadings(objective, found, readings, dict(zip(self.constants, of_pumps)))

    def _leaders(self, name: str) -> list[Number]:
        """The numbers whose errors, under this very control, are those of a held quantity."""
        hinge, number = self._merit.limits[name], self.numbers[name]
        if hinge.at is None:
            return [number]
        level = hinge.at[self._slopes[name] != 0]
        steps = np.unique(np.quantile(level, _ALONG_A_PEAK, method="nearest"))
        leaders = (self.numbers.at_steps(hinge.quantity, k, np.ones(1)) for k in steps[:, None])
        return [replace(number, weights=leader.weights) for leader in leaders]

    def _beside(self, tilted: Tilted, number: Number) -> Beside:
        cost = tilted.cost
        course, numbers = cost.lightly(tilted.x, self._share)
        wanted, steering = [cost.merit.of(numbers)], self._steering(tilted.x)
        backtrack = Backtrack(
            cost.discrete, course, numbers, wanted, Journal(cost.comm), steering, cost.guess
        )
        return Beside(backtrack, tilted.weight, number)


def _constant_pumps(cost: MeanCost) -> dict[str, Floats]:
    """The gradient of the amplitude of each pump that is constant, by name."""
    unknowns, parts = cost.discrete.unknowns, cost.discrete.boundary.parts
    return {
        parts[index].name: cost.space.spread(np.eye(1, len(unknowns), entry)[0] / unknowns.scales)
        for index, entry in unknowns.pumps.items()
        if parts[index].harmonics == 0
    }
