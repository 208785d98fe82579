"""The control as a table along its boundary."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components, dijkstra

from ..discretization.boundary import Boundary
from ..discretization.constraints import SCALAR
from ..discretization.discretization import Discretization
from ..results.control_nodes import ControlNodes
from ..support.arrays import Floats, Indices, Mask


def active_sides(discrete: Discretization, x: Floats, multiplier: Floats) -> tuple[Mask, Mask]:
    """The unknowns at the lower and at the upper bound. Between equal bounds, μ decides."""
    lower, upper = x == discrete.unknowns.lower, x == discrete.unknowns.upper
    upper &= ~lower | (multiplier > 0)
    return lower & ~upper, upper


def tabulate(discrete: Discretization, x: Floats, multiplier: Floats, full: Mask) -> ControlNodes:
    """The table of a solved control."""
    boundary, unknowns = discrete.boundary, discrete.unknowns
    part = np.full(boundary.size, len(boundary.parts))
    np.minimum.at(part, boundary.edge_nodes, boundary.part[:, None])
    stretch, distance = _stretches(boundary)
    nodes = table_nodes(discrete)

    def by_slot(values: NDArray[Any], otherwise: object = np.nan) -> NDArray[Any]:
        return unknowns.by_slot(values, otherwise)[nodes]

    lower, upper = active_sides(discrete, x, multiplier)
    states = np.array(["free", "free", "semi-lower", "full-lower", "semi-upper", "full-upper"])
    return ControlNodes(
        boundary=np.array([p.name for p in boundary.parts])[part[nodes]],
        points=boundary.points[nodes],
        control=unknowns.expand(x)[nodes],
        stretch=np.unique(stretch[nodes], return_inverse=True)[1],
        distance=distance[nodes],
        scalar=by_slot(x)[:, SCALAR],
        lower=by_slot(unknowns.lower),
        upper=by_slot(unknowns.upper),
        multiplier=by_slot(np.where(lower | upper, multiplier, 0.0)),
        contact=by_slot(states[2 * lower + 4 * upper + full], ""),
    )


def table_nodes(discrete: Discretization) -> Indices:
    """The boundary node of each row of the table."""
    nodes, (stretch, distance) = np.unique(discrete.unknowns.node), _stretches(discrete.boundary)
    return nodes[np.lexsort([distance[nodes], stretch[nodes]])]


def _stretches(boundary: Boundary) -> tuple[Indices, Floats]:
    """For each node, its unbroken stretch of one part, and how far along that it lies."""
    # Each part gets its own copy of a node that it shares.
    copies, edges = np.unique(
        boundary.part[:, None] * boundary.size + boundary.edge_nodes, return_inverse=True
    )
    edges = edges.reshape(-1, 3).astype(np.int32)  # SciPy before 1.15 takes no wider indices.
    links = edges[:, :2].ravel(), edges[:, 1:].ravel()
    graph = coo_array((np.repeat(boundary.length / 2, 2), links), shape=(len(copies),) * 2).tocsr()
    _, stretch = connected_components(graph, directed=False)
    # An open stretch starts where no edge ends. A loop starts at its first node.
    by_start = np.lexsort([np.isin(np.arange(len(copies)), links[1]), stretch])
    starts = by_start[np.unique(stretch[by_start], return_index=True)[1]]
    distance = dijkstra(graph, indices=starts, min_only=True)
    first_copy = np.unique(copies % boundary.size, return_index=True)[1]
    return stretch[first_copy], distance[first_copy]


def overshoot(discrete: Discretization, x: Floats) -> float:
    """How far the control passes a bound between nodes, where the bound too is interpolated."""
    boundary, unknowns = discrete.boundary, discrete.unknowns
    values, has_unknown = unknowns.by_slot(x, 0), unknowns.by_slot(np.isfinite(x), False)
    basis = discrete.spaces.pair.edge_basis(np.linspace(0, 1, 65))
    worst = 0.0
    for sign, bound in zip((-1, 1), discrete.constraints.edge_bounds):
        excess = sign * (values[boundary.edge_nodes] - bound[:, :, [0, 1, 0]])
        bounded = np.isfinite(excess).all(axis=1) & has_unknown[boundary.edge_nodes[:, 1]]
        between = excess.transpose(0, 2, 1)[bounded].clip(max=0) @ basis.T
        worst = max(worst, between.max(initial=0))
    return float(worst)
