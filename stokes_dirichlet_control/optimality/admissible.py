"""The admissible controls: bounds and flux balances, and whether any control meets them."""

import numpy as np

from ..discretization.balance import ROUNDING, given_flux, net_outflows
from ..discretization.discretization import Discretization
from ..errors import InputError
from ..problem.parts import Kind
from ..solvers.feasible import Balance, FeasibleSet


def feasible_set(discrete: Discretization) -> FeasibleSet:
    """The bounds, and zero net flux through each piece of the mesh that has no outflow."""
    balances = _balances(discrete)
    for piece, balance in balances.items():
        _check_balance(discrete, piece, balance)
    return FeasibleSet(discrete.unknowns.lower, discrete.unknowns.upper, list(balances.values()))


def rest_is_feasible(discrete: Discretization) -> bool:
    """Whether there is a flow for y = 0."""
    return all(balance.flux == 0 for balance in _balances(discrete).values())


def _balances(discrete: Discretization) -> dict[int, Balance]:
    boundary, unknowns, given = discrete.boundary, discrete.unknowns, discrete.constraints.given
    pieces = boundary.node_piece
    normals = boundary.flux_weights(boundary.everywhere)
    weights, sizes = unknowns.restrict(normals), boundary.control_areas
    carries = np.abs(weights) > ROUNDING * sizes[unknowns.node]
    inflows = -net_outflows(boundary, given)
    balances = {}
    for piece in np.flatnonzero(discrete.constraints.closed).tolist():
        members = np.flatnonzero(carries & (pieces[unknowns.node] == piece))
        balances[piece] = Balance(members, weights[members], inflows[piece])
    return balances


def _check_balance(discrete: Discretization, piece: int, balance: Balance) -> None:
    ends = balance.reach(discrete.unknowns.lower, discrete.unknowns.upper)
    (least, most), (slack_below, slack_above) = (
        ends.sum(axis=1),
        ROUNDING * np.abs(ends).sum(axis=1),
    )
    if least - slack_below <= balance.flux <= most + slack_above:
        return
    boundary = discrete.boundary
    facets, name = boundary.facets.piece == piece, boundary.describe_piece(piece)
    if len(balance.members) == 0:
        flux = given_flux(boundary).flux[facets]
        raise InputError(
            f"{boundary.keys(facets & (boundary.kind == Kind.VELOCITY))}: the given inflow of "
            f"{abs(flux[flux < 0].sum()):.6g} and the given outflow of {flux[flux > 0].sum():.6g} "
            f"do not balance, and {name} has no outflow and no control that lets fluid through. "
            'Make them equal, or give a part type = "outflow".'
        )
    raise InputError(
        f"{boundary.keys(facets & boundary.is_control)}: {name} has no outflow, so the control "
        f"must carry a net flux of {balance.flux + 0.0:.6g} out of it, but its bounds lower and "
        f"upper allow only {least + 0.0:.6g} to {most + 0.0:.6g}. Widen them, or add an outflow."
    )
