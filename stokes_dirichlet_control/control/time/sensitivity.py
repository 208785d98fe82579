"""How an optimum in time moves if a little of a quantity is added to its objective.

The search itself finds that, with the model that it has learned. So the motion keeps to the bounds
and the limits, and has all the curvature in it.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...flow.time.histories import Number
from ...problem.checked_quantities import CheckedQuantity
from ...support.arrays import Floats
from .cost import MeanCost
from .search import Search

_STEP = 1e-2  # Relative to the control. What is not linear in it errs by about as much.
_MOST_STEPS = 20


@dataclass(frozen=True)
class Tilted:
    """The optimum x of a `cost` that has this `weight` of something more."""

    cost: MeanCost
    x: Floats
    weight: float


class Tilts:
    """The tilted optima beside the one that a search has found, to this relative `accuracy`."""

    def __init__(self, search: Search, accuracy: float) -> None:
        self._search, self._accuracy, point = search, accuracy, search.point
        # The search stopped this short of the optimum. With the load, it stopped right at it.
        _, self.shortfall, self._load = search.step(search.cost, point)
        self._energy = search.modeller.energy(point.x) or abs(point.value) or 1.0

    @property
    def optimality(self) -> float:
        """The `shortfall` over the control, in energy."""
        return float(np.sqrt(abs(self.shortfall @ self._load) / self._energy))

    def by_quantity(self, quantity: CheckedQuantity, number: Number, gradient: Floats) -> Tilted:
        """The optimum with a quantity added, which has this number and this gradient."""
        size = (self._energy + abs(self._search.point.value)) / (number.size or np.inf)
        weight = self._weight(gradient, size or np.inf)
        cost = self._search.cost.with_merit(self._search.cost.merit.plus(quantity, weight))
        return self._tilted(cost.with_load(self._load), weight, number.value, gradient)

    def by_unknown(self, gradient: Floats) -> Tilted:
        """The optimum with gradient·x added."""
        weight, x = self._weight(gradient, np.inf), self._search.point.x
        cost = self._search.cost.with_load(self._load + weight * gradient)
        return self._tilted(cost, weight, float(gradient @ x), gradient)

    def _weight(self, gradient: Floats, most: float) -> float:
        """A weight that changes neither the control nor the adjoint by more than a `_STEP`."""
        compliance = self._search.modeller.compliance(gradient)
        weight = min(np.sqrt(self._energy / compliance) if compliance else np.inf, most)
        return _STEP * (float(weight) if weight < np.inf else 1.0)

    def _tilted(self, cost: MeanCost, weight: float, value: float, gradient: Floats) -> Tilted:
        search, at = self._search, self._search.point
        point = replace(
            at,
            gradient=at.gradient + self._load + weight * gradient,
            value=at.value + self._load @ at.x + weight * value,
        )
        # Where the limits hold the control, what is left of the step is the solves' noise.
        noise = (_STEP * search.tolerance) ** 2 * self._energy
        descent = search.steps_from(cost, point, is_near=True)
        point, step = next(descent)
        least = max(noise, self._accuracy**2 * step.descent)
        for _ in range(_MOST_STEPS):
            if step.descent > least:
                point, step = next(descent)
        return Tilted(cost, point.x, weight)
