"""From the cost in time to its minimiser, in rounds of the quasi-Newton iteration.

Between two rounds, the multipliers of the limits and of the peaks move, and tones gain the bounds
that they have passed. A quadratic cost with none of these takes one round.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...flow.time.journal import Journal
from ...support import parallel
from ...support.arrays import Floats, largest
from ...support.errors import SolveError
from ..search.guarded_step import GuardedStep
from .admissible import Admissible
from .cost import MeanCost, Trial
from .hinged import Step
from .merit import Merit
from .modeller import Modeller
from .rounds import Rounds
from .tangents import Tangent, rows_of, smooth_change, tangents_at

_ROUGH = 0.1  # The tolerance of a round that is far from the last.
_MOST_STEPS, _MOST_ROUNDS = 1000, 60
_PATIENCE = 12  # Steps whose gains are summed.
_NUDGE = 1e-2  # Of the speeds.
# Once the control has moved by these shares, the hinges' rows and the whole model are made anew.
_STALE, _FAR = 0.01, 0.5


@dataclass
class Saved:
    """The last control of a search, for a killed run to go on from."""

    times: Floats = field(default_factory=lambda: np.zeros(0))
    values: Floats = field(default_factory=lambda: np.zeros(0))


class Search:
    """The search for a minimum, until its next step is a `tolerance` of the control, in energy.

    Afterwards, `cost` has the last merit, and `point` is its minimiser.
    """

    def __init__(self, cost: MeanCost, tolerance: float, journal: Journal) -> None:
        self.cost, self.tolerance, self._journal = cost, tolerance, journal
        self.admissible = Admissible(cost.discrete, cost.stepper.drive, cost.space)
        self.modeller, self.steps = Modeller(cost), 0
        self.saved = journal.stage("control", Saved, Saved())

    def run(self, x: Floats, multipliers: Mapping[str, float]) -> None:
        """Find the minimum from guesses of the unknowns and of the limits' multipliers."""
        rounds, self.steps, measured_at = Rounds(self.cost.discrete, self.tolerance), 0, None
        self.cost = self.cost.with_merit(rounds.first_merit(self.cost.timeline, multipliers))
        point = self.cost.evaluate(self.nudged(x))
        self._rows, self._rows_at, merit = rows_of(self.cost, point.x), point.x, self.cost.merit
        is_curved = not self.cost.is_quadratic
        for _ in range(_MOST_ROUNDS):
            tolerance = max(self.tolerance, _ROUGH * min(rounds.left, 1))
            if measured_at is None or (is_curved and self._has_moved(point, measured_at, _FAR)):
                self.modeller.measure(self.cost, point, self._rows)
                measured_at, tolerance = point.x, _ROUGH if is_curved else tolerance
            point = self._with(rounds.stiffened(merit, self._rows, self.modeller), point)
            point = self._descend(point, tolerance)
            if (x := self._within_all_bounds(point)) is not point.x:
                point = self.cost.evaluate(x)
                continue
            merit = rounds.next_merit(self.cost.merit, point.numbers)
            if rounds.left == 0 and tolerance == self.tolerance:
                self.point = point
                return
        raise SolveError(f"The control did not converge in {_MOST_ROUNDS} rounds.")

    def nudged(self, x: Floats) -> Floats:
        """An admissible start near x. From rest, steps might keep a symmetry, or find no slope."""
        cost, nearest = self.cost, self.admissible.nearest
        if x.any() or cost.is_quadratic:
            return nearest(x)
        rhythm = 1 + np.sin(2 * np.pi * cost.space.times / cost.timeline.length + 1) / 2
        if not cost.timeline.is_periodic:
            rhythm *= np.tanh(10 * cost.space.times / cost.timeline.length)
        speed = cost.speed(np.zeros(cost.stepper.size))
        pattern = cost.space.fit(np.outer(rhythm, cost.discrete.asymmetric_pattern(3)))
        nudge = _NUDGE * speed * pattern
        # Where a bound or a limit stops it, it goes the other way.
        return nearest(nearest(2 * nudge) + nearest(-nudge) - nearest(x))

    def _has_moved(self, point: Trial, x: Floats, share: float) -> bool:
        return self.cost.comm.bcast(largest(point.x - x) > share * largest(point.x))

    def _with(self, merit: Merit, point: Trial) -> Trial:
        if merit is self.cost.merit:
            return point
        self.cost = self.cost.with_merit(merit)
        return self.cost.evaluate(point.x)

    def _descend(self, start: Trial, tolerance: float) -> Trial:
        """Steps until the next is within the tolerance, or many gain less than the value is sure.

        The second is for flows that are not linear, whose cost may fall slowly for ever.
        """
        values = deque[float](maxlen=_PATIENCE)
        for point, step in self.steps_from(self.cost, start):
            self.saved.times, self.saved.values = (
                self.cost.space.times,
                self.cost.space.values(point.x),
            )
            self._journal.reach("optimise", None)
            left = np.sqrt(max(step.descent, 0) / (self.scale(point) or np.finfo(float).tiny))
            values.append(point.value)
            is_slow = len(values) == _PATIENCE and values[0] - values[-1] < point.uncertainty
            is_slow &= not self.cost.discrete.physics.is_linear
            self.recent_gain = values[0] - values[-1] if is_slow else 0.0
            if self.cost.comm.bcast(left <= tolerance or is_slow):
                return point
            self.steps += 1
            parallel.log(self.cost.comm).info(f"step {self.steps}: objective {point.value:.8g}")
            if self.steps > _MOST_STEPS:
                break
        raise SolveError(
            f"The control did not converge in {_MOST_STEPS} steps. A larger rho or smoothing makes "
            "that easier, and --resume goes on from the last control."
        )

    def scale(self, point: Trial) -> float:
        """The energy that steps are compared with: the control's, unless that is at rest."""
        return self.modeller.energy(point.x) + self.tolerance**2 * abs(point.value)

    def step(self, cost: MeanCost, point: Trial) -> Step:
        """The step to the model's minimiser."""
        try:
            return self.modeller.step(
                self.admissible.feasible, point, tangents_at(cost, point, self._rows)
            )
        except np.linalg.LinAlgError as error:
            raise SolveError(f"The active-set iteration met a singular matrix: {error}") from error

    def steps_from(
        self, cost: MeanCost, point: Trial, is_near: bool = False
    ) -> Iterator[tuple[Trial, Step]]:
        """Each point of a descent, with the step that it will try next.

        The hinges' rows follow the points, unless these all stay `near` the first.
        """
        speed = max(cost.speed(point.state), cost.speed(0 * point.state))
        radius = np.inf if cost.rho and cost.discrete.physics.is_linear else speed
        learner = _Learner(cost)
        advance = GuardedStep(cost, learner, self.modeller.model, point.state, radius)
        while True:
            yield point, (step := self.step(cost, point))
            learner.tangents = tangents_at(cost, point, self._rows)
            descent = max(-float(point.gradient @ step.step), step.descent)
            if advance(point, step.goal, descent, True)[0] is not point:
                point = learner.last
                if not (is_near or cost.has_affine_hinges) and self._has_moved(
                    point, self._rows_at, _STALE
                ):
                    self._rows, self._rows_at = rows_of(cost, point.x), point.x

    def _within_all_bounds(self, point: Trial) -> Floats:
        """The point's x, or else the model's minimiser within the conditions that it has passed."""
        x = point.x
        while self.admissible.tighten(x):
            x = self.step(self.cost, point).goal
        return x


class _Learner:
    """A cost as a `SmoothCost`, whose gradients change only by what the model has yet to learn."""

    def __init__(self, cost: MeanCost) -> None:
        self._cost, self.tangents = cost, list[Tangent]()

    def attempt(self, x: Floats, near: Trial, exact: bool) -> Trial | None:
        if x is near.x:
            return near
        if (trial := self._cost.attempt(x)) is None:
            return None
        self.last = trial
        return replace(trial, gradient=near.gradient + smooth_change(near, trial, self.tangents))

    def value(self, point: Trial) -> float:
        return point.value
