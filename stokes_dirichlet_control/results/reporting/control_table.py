"""The control as a table along its boundary."""

from typing import Any

import basix
import numpy as np
from numpy.typing import NDArray

from ...control.discrete.problem import DiscreteProblem
from ...control.time.steering import Steering
from ...flow.discretization.discrete_flow import DiscreteFlow
from ...flow.discretization.unknowns import Unknowns
from ...mesh.simplex import with_first_weight
from ...support.arrays import Floats, Indices, Mask
from ..control_nodes import ControlNodes
from .stretches import find_stretches


def active_sides(unknowns: Unknowns, x: Floats, multiplier: Floats) -> tuple[Mask, Mask]:
    """The unknowns at the lower and at the upper bound. Between equal bounds, μ decides."""
    lower, upper = x == unknowns.lower, x == unknowns.upper
    upper &= ~lower | (multiplier > 0)
    return lower & ~upper, upper


def control_nodes(discrete: DiscreteFlow) -> tuple[Indices, Indices, Floats]:
    """The boundary nodes that have unknowns, in order, with their stretches and distances."""
    boundary = discrete.boundary
    stretch, distance = np.zeros(boundary.size, dtype=int), np.zeros(boundary.size)
    if boundary.is_control.any():
        found = find_stretches(boundary, boundary.is_control)
        node, first_copy = np.unique(found.node, return_index=True)
        stretch[node], distance[node] = found.stretch[first_copy], found.distance[first_copy]
    nodes = np.unique(discrete.unknowns.node)
    nodes = nodes[np.lexsort([distance[nodes], stretch[nodes]])]
    return nodes, np.unique(stretch[nodes], return_inverse=True)[1], distance[nodes]


def tabulate(
    discrete: DiscreteProblem, x: Floats, multiplier: Floats, full: Mask, noise: Floats | None
) -> ControlNodes:
    """The table of a solved control."""
    boundary, unknowns = discrete.boundary, discrete.unknowns
    nodes, stretch, distance = control_nodes(discrete)
    bounds, sides = (unknowns.lower, unknowns.upper), active_sides(unknowns, x, multiplier)
    return ControlNodes(
        boundary=np.array([part.name for part in boundary.parts])[boundary.node_part[nodes]],
        points=boundary.points[nodes],
        control=discrete.constraints.control(x)[nodes],
        stretch=stretch,
        distance=distance,
        **_by_slot(unknowns, nodes, x, multiplier, bounds, sides, full),
        noise=np.full((len(nodes), boundary.dim + 1), np.nan) if noise is None else noise[nodes],
        t=np.full(len(nodes), np.nan),
    )


def _by_slot(
    unknowns: Unknowns,
    nodes: Indices,
    x: Floats,
    multiplier: Floats,
    bounds: tuple[Floats, Floats],
    sides: tuple[Mask, Mask],
    full: Mask | bool,
) -> dict[str, Any]:
    """The columns that tell of the unknowns themselves."""

    def by_slot(values: NDArray[Any], otherwise: object = np.nan) -> NDArray[Any]:
        return unknowns.by_slot(values, otherwise)[nodes]

    states = np.array(["free", "free", "semi-lower", "full-lower", "semi-upper", "full-upper"])
    lower, upper = sides
    return {
        "scalar": by_slot(x / unknowns.scales)[:, -1],
        "lower": by_slot(bounds[0] / unknowns.scales),
        "upper": by_slot(bounds[1] / unknowns.scales),
        "multiplier": by_slot(np.where(lower | upper, multiplier * unknowns.scales, 0.0)),
        "contact": by_slot(states[2 * lower + 4 * upper + full], ""),
    }


def tabulate_history(steering: Steering, gradients: Floats, velocities: Floats) -> ControlNodes:
    """The table of an optimum in time, from each step's Lagrangian gradient and its velocities."""
    discrete, timeline, admissible = steering.discrete, steering.timeline, steering.admissible
    assert admissible is not None
    nodes, x = control_nodes(discrete)[0], steering.values[0]
    first = tabulate(discrete, x, 0 * x, x < x, None)
    multipliers = -gradients / timeline.means[:, None]  # For a unit of the mean over time.
    is_periodic, instants = timeline.is_periodic, []
    multipliers = np.r_[multipliers[-1:] * is_periodic, multipliers]
    velocities = np.r_[velocities[-1:] if is_periodic else first.control[None], velocities]
    for k, t in enumerate(admissible.space.times):
        upper = steering.at_upper[k] & (~steering.at_lower[k] | (multipliers[k] > 0))
        bounds, sides = (
            (admissible.lower[k], admissible.upper[k]),
            (steering.at_lower[k] & ~upper, upper),
        )
        own = _by_slot(
            discrete.unknowns, nodes, steering.values[k], multipliers[k], bounds, sides, True
        )
        instants.append(vars(first) | own | {"control": velocities[k], "t": np.full(len(nodes), t)})
    return ControlNodes(
        **{name: np.concatenate([own[name] for own in instants]) for name in vars(first)}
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
