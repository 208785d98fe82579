"""The control as a table along its boundary."""

from typing import Any

import basix
import numpy as np
from numpy.typing import NDArray

from ...control.discrete.problem import DiscreteProblem
from ...flow.discretization.unknowns import Unknowns
from ...mesh.simplex import with_first_weight
from ...support.arrays import Floats, Mask
from ..control_nodes import ControlNodes
from .stretches import find_stretches


def active_sides(unknowns: Unknowns, x: Floats, multiplier: Floats) -> tuple[Mask, Mask]:
    """The unknowns at the lower and at the upper bound. Between equal bounds, μ decides."""
    lower, upper = x == unknowns.lower, x == unknowns.upper
    upper &= ~lower | (multiplier > 0)
    return lower & ~upper, upper


def tabulate(
    discrete: DiscreteProblem, x: Floats, multiplier: Floats, full: Mask, noise: Floats | None
) -> ControlNodes:
    """The table of a solved control."""
    boundary, unknowns = discrete.boundary, discrete.unknowns
    stretch, distance = np.zeros(boundary.size, dtype=int), np.zeros(boundary.size)
    if boundary.is_control.any():
        found = find_stretches(boundary, boundary.is_control)
        node, first_copy = np.unique(found.node, return_index=True)
        stretch[node], distance[node] = found.stretch[first_copy], found.distance[first_copy]
    nodes = np.unique(unknowns.node)
    nodes = nodes[np.lexsort([distance[nodes], stretch[nodes]])]

    def by_slot(values: NDArray[Any], otherwise: object = np.nan) -> NDArray[Any]:
        return unknowns.by_slot(values, otherwise)[nodes]

    lower, upper = active_sides(unknowns, x, multiplier)
    states = np.array(["free", "free", "semi-lower", "full-lower", "semi-upper", "full-upper"])
    return ControlNodes(
        boundary=np.array([part.name for part in boundary.parts])[boundary.node_part[nodes]],
        points=boundary.points[nodes],
        control=discrete.constraints.control(x)[nodes],
        stretch=np.unique(stretch[nodes], return_inverse=True)[1],
        distance=distance[nodes],
        scalar=by_slot(x / unknowns.scales)[:, -1],
        lower=by_slot(unknowns.lower / unknowns.scales),
        upper=by_slot(unknowns.upper / unknowns.scales),
        multiplier=by_slot(np.where(lower | upper, multiplier * unknowns.scales, 0.0)),
        contact=by_slot(states[2 * lower + 4 * upper + full], ""),
        noise=by_slot(np.nan * x) if noise is None else noise[nodes],
    )


def overshoot(discrete: DiscreteProblem, x: Floats) -> float:
    """How far the control passes a bound between nodes, where the bound too is interpolated."""
    boundary, unknowns, shape = discrete.boundary, discrete.unknowns, discrete.boundary.facets.shape
    nodes = boundary.nodes[boundary.is_control]
    values = unknowns.by_slot(x, 0)[nodes]
    has_unknown = unknowns.by_slot(np.isfinite(x), False)[nodes]
    steps, equal = round(64 ** (1 / shape.dim)), basix.LatticeType.equispaced
    lattice = basix.create_lattice(basix.CellType[shape.name], steps, equal, True)
    basis = discrete.spaces.pair.facet_basis(with_first_weight(lattice))
    worst = 0.0
    for sign, bound in zip((-1, 1), discrete.constraints.facet_bounds):
        excess = sign * (values - bound)
        bounded = np.isfinite(excess).all(axis=1) & has_unknown.any(axis=1)
        between = excess.transpose(0, 2, 1)[bounded].clip(max=0) @ basis.T
        worst = max(worst, between.max(initial=0))
    return float(worst)
