"""The optimiser's step where two modes cross.

The growth rate is the greatest of its branches. So whatever rises with it is the greatest of as
many pieces: a limit must hold for each, and a step minimises the greatest of the objective's.

Where a mode that oscillates splits into two that do not, one of them rises with an infinite slope.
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
from ..feasible import FeasibleSet
from ..limits import Cut
from ..reduced import Evaluation, ReducedCost
from ..targets import slope_at

# In natural rates. Lower, the two modes are too alike for a sharp slope. It costs its square.
_FLOOR, _NEAR_FLOOR = 0.01, 0.2


@dataclass(frozen=True)
class Kink:
    """The branches at a point, by what each differs from the growth rate in value and in slope.

    `sways` are the derivatives by the growth rate: of the objective, and then of each limit.
    Far from any kink there is one branch, which differs in nothing.
    """

    branches: Sequence[Functional]
    gaps: Floats
    turns: Floats
    sways: Floats
    floors: Sequence[Cut] = ()

    @staticmethod
    def at(cost: ReducedCost, point: Evaluation) -> "Kink":
        """It takes an adjoint solve for each branch."""
        growth, limits = cost.discrete.growth, cost.discrete.curved_limits
        state = cost.vectors.state(point.state)
        branches = growth.branches(state) if growth and growth.drives else []
        gaps = np.array([branch.value(state) for branch in branches])
        gaps -= gaps.max(initial=-np.inf)
        floors = [floor for pair in zip(branches, gaps) if (floor := _floor(cost, point, *pair))]
        if not (growth and (len(branches) > 1 or floors)):
            return Kink([], np.zeros(1), np.zeros((1, len(point.x))), np.zeros(1 + len(limits)))
        ((_, lead),) = growth.linearised(state)

        def sway(terms: Terms) -> float:
            return sum(k for k, functional in Sum(state, terms).terms if functional is lead)

        objective = cost.targets.pulled(point.pulls)
        slopes = np.array([slope_at(cost.solver, f, point.state).weights for f in branches])
        return Kink(
            branches,
            gaps,
            slopes - slopes[0],
            np.array([sway(objective), *(sway([(1.0, k.functional)]) for k in limits)]),
            floors,
        )

    def pieces(self, cuts: Sequence[Cut]) -> list[Cut]:
        """For each limit, a cut for each branch. All but the first bound only the rising side."""
        return [
            replace(
                cut,
                limited=_rising_side(cut.limited, sway) if index else cut.limited,
                value=cut.value + sway * gap,
                slope=replace(cut.slope, weights=cut.slope.weights + sway * turn),
            )
            for cut, sway in zip(cuts, self.sways[1:])
            for index, (gap, turn) in enumerate(zip(self.gaps, self.turns))
        ]

    def needed_by(self, pressures: Floats) -> "Kink":
        """With floors only if the objective or a limit, by these signs, presses the growth down."""
        return self if (self.sways * np.r_[1, pressures] > 0).any() else replace(self, floors=())

    def led_by(self, lead: int, feasible: FeasibleSet, x: Floats) -> FeasibleSet:
        """The subset on which this piece of the objective is the greatest. Each has a balance."""
        sway = max(self.sways[0], 0.0)
        for gap, turn in zip(self.gaps - self.gaps[lead], self.turns - self.turns[lead]):
            weights = sway * turn
            feasible = feasible.with_limit(weights, -np.inf, weights @ x - sway * gap)
        return feasible

    def terms(self, growth: Functional | None, prices: Floats, of_floors: Floats) -> list[Term]:
        """What the Lagrangian gains. The `prices` are as (objective or limit, branch)."""
        terms = [
            Term("floor", k, f.limited.functional) for k, f in zip(of_floors, self.floors) if k
        ]
        if growth and prices[:, 1:].any():
            weights = self.sways @ prices
            terms += [Term("branch", k, f) for k, f in zip(weights, self.branches) if k]
            terms.append(Term("branch", -weights.sum(), growth))
        return terms


def merging(cost: ReducedCost, point: Evaluation) -> SolveError:
    """For a search that stalls among several modes."""
    assert cost.discrete.growth is not None
    reached = cost.discrete.growth.value(cost.vectors.state(point.state))
    return SolveError(
        f"The search stalled at a growth rate of {reached:.4g}, where several modes merge and it "
        "has no slope. Ask for less: limit the growth rate to a value above that, or use a "
        "stronger regularization."
    )


def _floor(cost: ReducedCost, point: Evaluation, branch: Branch, gap: float) -> Cut | None:
    """A mode that trails may split, as long as it does not overtake."""
    state = cost.vectors.state(point.state)
    rate, spread = natural_rate(state), branch.spread.value(state)
    if not -((_NEAR_FLOOR * rate) ** 2) < spread < 0:
        return None
    most = max(spread, gap**2 - (_FLOOR * rate) ** 2)
    return Cut.at(cost.solver, Limited("floor", branch.spread, -np.inf, most), point.x, point.state)


def _rising_side(limited: Limited, sway: float) -> Limited:
    low, high = limited.low if sway < 0 else -np.inf, limited.high if sway > 0 else np.inf
    return replace(limited, low=low, high=high)
