"""The optimiser's step where two modes cross.

The growth rate is the greatest of its branches. So whatever rises with it is the greatest of as
many pieces: a limit must hold for each, and a step minimises the greatest of the objective's.

Where a mode that oscillates splits into two that do not, one of them rises infinitely steeply.
Minima often lie on that ridge's edge, so a *floor* keeps the frequency of such a mode above zero.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...flow.functionals.functional import Functional, Sum, Terms
from ...flow.functionals.growth import Branch
from ...flow.functionals.terms import Limited, Term
from ...flow.reynolds import natural_rate
from ...support.arrays import Floats
from ...support.errors import SolveError
from ..composed import reduced_gradient
from ..feasible import FeasibleSet
from ..limits import Cut
from ..reduced import Evaluation, ReducedCost

# In natural rates. Lower, the two modes are too alike for a sharp gradient. It costs its square.
_FLOOR, _NEAR_FLOOR = 0.01, 0.2


@dataclass(frozen=True)
class Kink:
    """The branches of the growth rate at a point, by how their values and gradients differ from it.

    `by_growth` has the derivatives by the growth rate of the objective, and then of each limit.
    Far from any kink there is one branch, which differs in nothing.
    """

    branches: Sequence[Functional]
    gaps: Floats
    gradient_gaps: Floats
    by_growth: Floats
    floors: Sequence[Cut] = ()

    @staticmethod
    def at(cost: ReducedCost, point: Evaluation) -> "Kink":
        """The branches at a point, for one adjoint solve each."""
        growth, limits = cost.discrete.growth, cost.discrete.curved_limits
        state = cost.vectors.state(point.state)
        branches = growth.branches(state) if growth and growth.drives else []
        gaps = np.array([branch.value(state) for branch in branches])
        gaps -= gaps.max(initial=-np.inf)
        floors = [floor for pair in zip(branches, gaps) if (floor := _floor(cost, point, *pair))]
        if not (growth and (len(branches) > 1 or floors)):
            return Kink([], np.zeros(1), np.zeros((1, len(point.x))), np.zeros(1 + len(limits)))
        ((_, lead),) = growth.linearised(state)

        def derivative(terms: Terms) -> float:
            return sum(k for k, functional in Sum(state, terms).terms if functional is lead)

        objective = cost.composed.linearised(point.factors)
        gradients = np.array(
            [reduced_gradient(cost.solver, f, point.state).weights for f in branches]
        )
        return Kink(
            branches,
            gaps,
            gradients - gradients[0],
            np.array([derivative(objective), *(derivative([(1.0, k.functional)]) for k in limits)]),
            floors,
        )

    def pieces(self, cuts: Sequence[Cut]) -> list[Cut]:
        """For each limit, a cut for each branch. All but the first bound only the rising side."""
        return [
            replace(
                cut,
                limited=_rising_side(cut.limited, derivative) if index else cut.limited,
                value=cut.value + derivative * gap,
                gradient=replace(
                    cut.gradient, weights=cut.gradient.weights + derivative * gradient_gap
                ),
            )
            for cut, derivative in zip(cuts, self.by_growth[1:])
            for index, (gap, gradient_gap) in enumerate(zip(self.gaps, self.gradient_gaps))
        ]

    def needed_by(self, signs: Floats) -> "Kink":
        """Drop the floors, unless the objective or a limit with these signs lowers the growth."""
        return self if (self.by_growth * np.r_[1, signs] > 0).any() else replace(self, floors=())

    def led_by(self, lead: int, feasible: FeasibleSet, x: Floats) -> FeasibleSet:
        """The subset on which this piece of the objective is the greatest. Each has a balance."""
        derivative = max(self.by_growth[0], 0.0)
        for gap, gradient_gap in zip(
            self.gaps - self.gaps[lead], self.gradient_gaps - self.gradient_gaps[lead]
        ):
            weights = derivative * gradient_gap
            feasible = feasible.with_limit(weights, -np.inf, weights @ x - derivative * gap)
        return feasible

    def terms(
        self, growth: Functional | None, multipliers: Floats, of_floors: Floats
    ) -> list[Term]:
        """The Lagrangian's further terms, for `multipliers` as (objective or limit, branch)."""
        terms = [
            Term("floor", k, f.limited.functional) for k, f in zip(of_floors, self.floors) if k
        ]
        if growth and multipliers[:, 1:].any():
            weights = self.by_growth @ multipliers
            terms += [Term("branch", k, f) for k, f in zip(weights, self.branches) if k]
            terms.append(Term("branch", -weights.sum(), growth))
        return terms


def merging(cost: ReducedCost, point: Evaluation) -> SolveError:
    """The error of a search that stalls among several modes."""
    assert cost.discrete.growth is not None
    reached = cost.discrete.growth.value(cost.vectors.state(point.state))
    return SolveError(
        f"The search stalled at a growth rate of {reached:.4g}, where several modes merge and it "
        "has no slope. Ask for less: limit the growth rate to a value above that, or use a "
        "stronger regularization."
    )


def _floor(cost: ReducedCost, point: Evaluation, branch: Branch, gap: float) -> Cut | None:
    """The floor of a mode that nearly splits. A trailing one may, unless it overtakes."""
    state = cost.vectors.state(point.state)
    rate, spread = natural_rate(state), branch.spread.value(state)
    if not -((_NEAR_FLOOR * rate) ** 2) < spread < 0:
        return None
    most = max(spread, gap**2 - (_FLOOR * rate) ** 2)
    return Cut.at(cost.solver, Limited("floor", branch.spread, -np.inf, most), point.x, point.state)


def _rising_side(limited: Limited, derivative: float) -> Limited:
    low, high = (
        limited.low if derivative < 0 else -np.inf,
        limited.high if derivative > 0 else np.inf,
    )
    return replace(limited, low=low, high=high)
