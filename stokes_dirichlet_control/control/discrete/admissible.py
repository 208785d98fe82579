"""The admissible controls: bounds and limits on fluxes, and whether any control meets them."""

from dataclasses import dataclass

import numpy as np

from ...flow.discretization.balance import ROUNDING, given_flux, net_outflows
from ...flow.discretization.discrete_flow import DiscreteFlow
from ...flow.discretization.state import State
from ...flow.functionals.functional import Functional
from ...flow.functionals.surface import FluxIntegral
from ...support.arrays import Floats, Mask
from ...support.errors import InputError
from ..feasible import FeasibleSet


@dataclass(frozen=True)
class ReducedGradient:
    """The reduced gradient of a functional q: dq/dx as `weights`, and the adjoint that gives it."""

    functional: Functional
    weights: Floats
    adjoint: Floats | float


@dataclass(frozen=True)
class Limit(ReducedGradient):
    """low ≤ ∫y·n ≤ high over some facets: those of the `part`, or else of the closed `piece`."""

    functional: FluxIntegral
    low: float
    high: float
    part: str | None
    piece: int


def flux_limits(discrete: DiscreteFlow) -> list[Limit]:
    """The parts' limits on their flux, and zero net flux through each piece with no outflow."""
    boundary = discrete.boundary
    inflows = -net_outflows(discrete.boundary, discrete.constraints.given)

    def limit(facets: Mask, low: float, high: float, part: str | None, piece: int) -> Limit:
        load = (flux := FluxIntegral(discrete, facets)).derivative(State.at_rest(discrete))
        weights = discrete.unknowns.restrict(boundary.gather(load[boundary.own_entries]))
        weights[np.abs(weights) <= ROUNDING * discrete.unknown_areas] = 0
        return Limit(flux, weights, 0.0, low, high, part, piece)

    closed = np.flatnonzero(discrete.boundary.closed).tolist()
    return [
        *(limit(discrete.facets_of(p.group), *p.flux, p.name, 0) for p in boundary.parts if p.flux),
        *(limit(boundary.facets.piece == k, inflows[k], inflows[k], None, k) for k in closed),
    ]


def feasible_set(discrete: DiscreteFlow, limits: list[Limit]) -> FeasibleSet:
    """The controls within the bounds, with a balance for each limit. An empty set is refused."""
    feasible = FeasibleSet(discrete.unknowns.lower, discrete.unknowns.upper)
    for limit in limits:
        _check_range(discrete, limit)
        feasible = feasible.with_limit(limit.weights, limit.low, limit.high)
    if any(limit.part for limit in limits) and (conflicts := feasible.conflicts()).any():
        involved = [limit for limit, conflicts_here in zip(limits, conflicts) if conflicts_here]
        keys = " and ".join(f"boundary.{limit.part}.flux" for limit in involved if limit.part)
        balances = "".join(
            f", and carries the net flux of {limit.low + 0.0:.6g} that "
            f"{discrete.boundary.describe_piece(limit.piece)} needs, as it has no outflow"
            for limit in involved
            if limit.part is None
        )
        raise InputError(
            f"{keys or 'boundary'}: no control within its bounds meets these limits{balances}."
        )
    return feasible


def _check_range(discrete: DiscreteFlow, limit: Limit) -> None:
    """Refuse a limit that lies outside the range of fluxes that the bounds allow."""
    members = np.flatnonzero(limit.weights)
    bounds = discrete.unknowns.lower[members], discrete.unknowns.upper[members]
    ends = np.sort(limit.weights[members] * bounds, axis=0)
    (least, most), (below, above) = ends.sum(axis=1), ROUNDING * np.abs(ends).sum(axis=1)
    if least - below <= limit.high and limit.low <= most + above:
        return
    boundary, allowed = discrete.boundary, f"allow only {least + 0.0:.6g} to {most + 0.0:.6g}"
    if limit.part is not None:
        raise InputError(
            f"boundary.{limit.part}.flux cannot be met: the part's direction and bounds {allowed}."
        )
    facets = limit.functional.facets
    name, given = boundary.describe_piece(limit.piece), boundary.is_given
    if len(members) == 0:
        flux = given_flux(boundary, discrete.constraints.given, "value", given).flux[facets]
        raise InputError(
            f"{boundary.keys(facets & given)}: the given inflow of "
            f"{abs(flux[flux < 0].sum()):.6g} and the given outflow of {flux[flux > 0].sum():.6g} "
            f"do not balance, and {name} has no outflow and no control that lets fluid through. "
            'Make them equal, or give a part type = "outflow".'
        )
    raise InputError(
        f"{boundary.keys(facets & boundary.is_control)}: {name} has no outflow, so the "
        f"control must carry a net flux of {limit.low + 0.0:.6g} out of it, but its bounds lower "
        f"and upper {allowed}. Widen them, or add an outflow."
    )
