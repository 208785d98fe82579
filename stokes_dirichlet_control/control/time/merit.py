"""The smooth function that one round of the search minimises: an augmented Lagrangian."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...flow.time.histories import Number
from ...flow.time.numbers import Numbers
from ...flow.time.softened import PeakKey, Softened
from ...problem.checked_quantities import CheckedQuantity
from ...problem.fields import Range
from ...support.arrays import Floats, Indices


@dataclass(frozen=True)
class Hinge:
    """The term (γ/2)·excess(q + λ/γ)² − λ²/2γ, for a quantity's excess over low ≤ q ≤ high.

    γ is its `stiffness`, and λ a multiplier. With no stiffness it is λq. A peak that is limited
    from outside has such a term `at` each step, and the term is their mean.
    """

    quantity: CheckedQuantity
    low: float
    high: float
    multipliers: Floats
    weights: Floats  # Those of the mean.
    at: Indices | None = None
    stiffness: float = 0.0

    def values(self, numbers: Numbers) -> Floats:
        """The q: the quantity's number, or its values at the steps."""
        if self.at is None:
            return np.array([numbers.of_quantity(self.quantity).value])
        return numbers.histories.of[self.quantity.name].values[1:][self.at]

    def excess(self, q: Floats) -> Floats:
        """How far the values lie beyond the limits, with the sign."""
        return q - q.clip(self.low, self.high)

    def next_multipliers(self, q: Floats) -> Floats:
        """The term's derivatives by the q, over the weights."""
        if not self.stiffness:
            return self.multipliers
        return self.stiffness * self.excess(q + self.multipliers / self.stiffness)

    def slopes(self, q: Floats) -> Floats:
        """The term's derivatives by the q."""
        return self.weights * self.next_multipliers(q)

    def value(self, q: Floats) -> float:
        """The term."""
        if not self.stiffness:
            return float(self.slopes(q) @ q)
        squares = self.next_multipliers(q) ** 2 - self.multipliers**2
        return float(self.weights @ squares / (2 * self.stiffness))

    def of(self, numbers: Numbers) -> Number:
        """The term as a number of the flow."""
        q, number = self.values(numbers), numbers.of_quantity(self.quantity)
        term = numbers.chained(self.value(q), [(self.slopes(q).sum(), number)])
        if self.at is None:
            return term
        return replace(
            term, weights=numbers.at_steps(self.quantity, self.at, self.slopes(q)).weights
        )


def number_hinge(quantity: CheckedQuantity, ends: Range, multiplier: float = 0.0) -> Hinge:
    """The hinge of a quantity's number, as yet with no stiffness."""
    return Hinge(quantity, *ends, np.array([multiplier]), np.ones(1))


@dataclass(frozen=True)
class Merit:
    """The terms of the objective, and the `limits` by name. Its `peaks` are softened.

    With a `centre`, each target is what that flow has. The Hessian there is Gauss–Newton's.
    """

    limits: Mapping[str, Hinge] = field(default_factory=dict)
    peaks: Mapping[PeakKey, Softened] = field(default_factory=dict)
    centre: Numbers | None = None

    def of(self, numbers: Numbers) -> Number:
        """The function's share that depends on the flow."""
        numbers = numbers.softened_by(self.peaks)
        hinges = [hinge.of(numbers) for hinge in self.limits.values()]
        return numbers.total([*numbers.terms(self.centre).values(), *hinges])

    def smooth(self, centre: Numbers | None) -> "Merit":
        """The function with this centre, and with each limit as its multipliers alone."""
        limits = {name: replace(hinge, stiffness=0.0) for name, hinge in self.limits.items()}
        return Merit(limits, self.peaks, centre)

    def plus(self, quantity: CheckedQuantity, weight: float) -> "Merit":
        """The function with a weight of a quantity added, in place of any limit on it."""
        hinge = number_hinge(quantity, (-np.inf, np.inf), weight)
        return replace(self, limits={**self.limits, quantity.name: hinge})
