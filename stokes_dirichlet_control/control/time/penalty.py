"""The control's own terms in time: the mean of (ρ/2)(‖y − y_d‖² + s²‖∂y/∂t‖²) and of ∫g·y."""

from contextlib import ExitStack

import numpy as np

from ...flow.time.scheme import Timeline
from ...flow.time.stepper import Stepper
from ...support.arrays import Floats
from ..discrete.problem import DiscreteProblem
from ..penalty import AssembledPenalty


class MeanPenalty:
    """The terms for a control's values, as in `ControlSpace`. Its solvers live as long as `stack`.

    At an instant, ½‖y − y_d‖² is ½x·matrix·x + load·x + constant for the steady unknowns x.
    """

    def __init__(self, discrete: DiscreteProblem, stepper: Stepper, stack: ExitStack) -> None:
        self._discrete, unknowns = discrete, discrete.unknowns
        self._assembled = AssembledPenalty(
            discrete, stepper.vectors.unit, stepper.is_iterative, stack
        )
        self.smoothing, self.matrix = discrete.statement.penalty.smoothing, self._assembled.dense()
        without = self.extended(np.zeros(len(unknowns)))
        self._load = unknowns.restrict(self._assembled.gradient(without))
        self._constant = self._assembled.value(without)

    def extended(self, x: Floats) -> Floats:
        """The control of steady unknowns in the whole domain, by owned node."""
        return self._assembled.extend(self._discrete.unknowns.expand(x), None).x

    def terms(self, rho: float, timeline: Timeline, values: Floats) -> dict[str, float]:
        """The terms by name."""
        cost = timeline.means @ values[1:] @ self._discrete.cost
        return {"regularization": rho * sum(self.parts(timeline, values)), "linear_cost": cost}

    def parts(self, timeline: Timeline, values: Floats) -> tuple[float, float]:
        """For ρ = 1, the penalty on the control's size, and that on its rate of change."""
        changes = np.diff(values, axis=0)
        rates = np.vecdot(changes @ self.matrix, changes) @ (1 / timeline.lengths)
        of_size = float(timeline.means @ self._squares(values))
        return of_size, float(self.smoothing**2 / 2 * rates / timeline.length)

    def _squares(self, values: Floats) -> Floats:
        halves = np.vecdot(values[1:] @ self.matrix / 2 + self._load, values[1:])
        return (halves + self._constant).clip(0)

    def of_size(self, timeline: Timeline, values: Floats) -> Floats:
        """The derivative of the first of the `parts` by the values of the steps."""
        return timeline.means[:, None] * (values[1:] @ self.matrix + self._load)

    def gradient(self, rho: float, timeline: Timeline, values: Floats) -> Floats:
        """The derivative of the terms by the values of the steps."""
        of_rate = -(self.smoothing**2) / timeline.length * _kinks(timeline, values) @ self.matrix
        of_cost = np.outer(timeline.means, self._discrete.cost)
        return rho * (self.of_size(timeline, values) + of_rate) + of_cost

    def step_errors(self, rho: float, timeline: Timeline, values: Floats) -> Floats:
        """What each step would add to the terms, if the control were smooth between its values."""
        history = rho * self._squares(values) + values[1:] @ self._discrete.cost
        missed = timeline.misses(timeline.length * timeline.means, timeline.shares, history)
        of_rate = np.vecdot(_kinks(timeline, values) @ self.matrix, bulges(timeline, values))
        return (missed + rho * self.smoothing**2 / 2 * of_rate) / timeline.length


def _kinks(timeline: Timeline, values: Floats) -> Floats:
    """The jump of the rate at the end of each step. After a last one, the rate is zero."""
    rates = np.diff(values, axis=0) / timeline.lengths[:, None]
    return np.diff(rates, axis=0, append=rates[:1] * timeline.is_periodic)


def bulges(timeline: Timeline, values: Floats) -> Floats:
    """How far the straight lines lie above a smooth curve, in the mean around each step's end."""
    before, after = timeline.lengths, np.roll(timeline.lengths, -1)
    factors = (before**3 + after**3) / (6 * (before + after) ** 2)
    found = factors[:, None] * _kinks(timeline, values)
    return found if timeline.is_periodic else np.r_[found[:-1], found[-2:-1]]
