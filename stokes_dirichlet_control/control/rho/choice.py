"""The ρ of a penalty that leaves it open."""

from ..reduced import ReducedCost
from ..search.optimise import Optimum
from ..search.starts import Precedent
from .cross_validation import cross_validated
from .scale import unit_of_rho


def with_chosen_rho(
    cost: ReducedCost, earlier: Precedent | None = None
) -> tuple[ReducedCost, Optimum | None]:
    """The cost with its ρ, and its optimum if that was found on the way."""
    penalty = cost.discrete.statement.penalty
    if penalty.cross_validated:
        rho, fit = cross_validated(cost, earlier)
        return cost.with_rho(rho), fit
    if penalty.relative:
        return cost.with_rho(penalty.relative * unit_of_rho(cost)), None
    return cost, None
