"""The admissible controls: whether there are any, and whether they have finite energy."""

import numpy as np

from ..errors import InputError, place
from ..problem.parts import Kind
from ..solvers.feasible import Balance, FeasibleSet
from ..support import parallel
from ..support.arrays import Mask
from .balance import ROUNDING, given_flux, net_outflows
from .boundary import NODE_POSITIONS, Boundary
from .discretization import Discretization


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
    pieces = boundary.node_piece()
    normals = boundary.flux_weights(np.ones(len(boundary.part), dtype=bool))
    weights, sizes = unknowns.restrict(normals), np.linalg.norm(normals, axis=1)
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
    edges, name = boundary.piece == piece, boundary.describe_piece(piece)
    if len(balance.members) == 0:
        flux = given_flux(boundary).flux[edges]
        raise InputError(
            f"{boundary.keys(edges & (boundary.kind == Kind.VELOCITY))}: the given inflow of "
            f"{abs(flux[flux < 0].sum()):.6g} and the given outflow of {flux[flux > 0].sum():.6g} "
            f"do not balance, and {name} has no outflow and no control that lets fluid through. "
            'Make them equal, or give a part type = "outflow".'
        )
    raise InputError(
        f"{boundary.keys(edges & boundary.is_control)}: {name} has no outflow, so the control must "
        f"carry a net flux of {balance.flux + 0.0:.6g} out of it, but its bounds lower and upper "
        f"allow only {least + 0.0:.6g} to {most + 0.0:.6g}. Widen them, or add an outflow."
    )


def warn_of_jumps(discrete: Discretization) -> None:
    """Boundary values that jump have infinite energy, so refinement cannot converge there."""
    boundary, log = discrete.boundary, parallel.log(discrete.comm)
    ending = "The flow's energy, and the estimator, will not converge there."
    lower, upper = discrete.constraints.edge_bounds
    is_unknown = np.isin(boundary.edge_nodes, discrete.unknowns.node)
    excluded = ((lower > ROUNDING) | (upper < -ROUNDING)).any(axis=2) & ~is_unknown
    for name, where in _first_in_each_part(boundary, excluded):
        log.warning(
            f"boundary.{name}: the control is zero where the part ends at {where}, but its bounds "
            f"exclude zero. {ending}"
        )
    values = boundary.data("value", NODE_POSITIONS)
    gaps = np.abs(values - discrete.constraints.given[boundary.edge_nodes]).max(axis=2)
    gaps[:, 1] = 0  # A midpoint has one part, and differs only to keep a balance.
    jumps = (gaps > 1e-6 * np.abs(values).max()) & (boundary.kind == Kind.VELOCITY)[:, None]
    for name, where in _first_in_each_part(boundary, jumps):
        log.warning(f"boundary.{name}: the velocity jumps at {where}. {ending}")


def _first_in_each_part(boundary: Boundary, found: Mask) -> list[tuple[str, str]]:
    edges, nodes = np.nonzero(found)
    parts, first = np.unique(boundary.part[edges], return_index=True)
    points = boundary.points[boundary.edge_nodes[edges[first], nodes[first]]]
    return [(boundary.parts[part].name, place(point)) for part, point in zip(parts, points)]
