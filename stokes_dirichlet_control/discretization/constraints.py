"""What holds at each boundary node, and the vector of control unknowns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Indices, Mask, sum_by, turn_left
from ..errors import InputError, place
from ..problem.parts import Kind
from .boundary import NODE_POSITIONS, Boundary

# Where the boundary turns by more than this, it has a corner and no normal.
CORNER_DEGREES = 50
CURVED_CORNER_DEGREES = 125  # Along a curve, a sharp turn only shows a coarse mesh.

SCALAR = 2  # The slot of a normal or tangential unknown. Slots 0 and 1 are x and y.


@dataclass(frozen=True)
class Unknowns:
    """The control's unknowns: each is the component of y along a direction at a boundary node."""

    node: Indices
    slot: Indices
    direction: Floats
    lower: Floats
    upper: Floats
    boundary_size: int

    def __len__(self) -> int:
        return len(self.node)

    def expand(self, values: Floats) -> Floats:
        """The vectors at all boundary nodes."""
        return sum_by(self.node, values[:, None] * self.direction, self.boundary_size)

    def restrict(self, vectors: Floats) -> Floats:
        """The components of vectors at the boundary nodes: the transpose of `expand`."""
        return np.vecdot(vectors[self.node], self.direction)

    def by_slot(self, values: NDArray[Any], otherwise: object) -> NDArray[Any]:
        """Three slots for each boundary node, with `otherwise` where there is no unknown."""
        table = np.full((self.boundary_size, 3), otherwise, dtype=values.dtype)
        table[self.node, self.slot] = values
        return table

    def projector(self, chosen: Mask) -> Floats:
        """For each boundary node, the 2×2 projection onto the directions of these unknowns."""
        return sum_by(self.node[chosen], _outer(self.direction[chosen]), self.boundary_size)


@dataclass(frozen=True)
class Constraints:
    """At boundary nodes, u = given + y + free·w for the flow's unknown w."""

    given: Floats
    free: Floats  # A 2×2 projection for each node.
    unknowns: Unknowns
    edge_bounds: tuple[Floats, Floats]  # As each edge's own part gives them, at its three nodes.
    closed: Mask  # The pieces of the mesh that have no outflow.


def constrain(boundary: Boundary) -> Constraints:
    """Apply the rules for nodes where parts meet."""
    on = {kind: boundary.touching(boundary.kind == kind) for kind in Kind}
    held = on[Kind.WALL] | on[Kind.VELOCITY] | boundary.touching(boundary.is_control)
    free = np.where((on[Kind.OUTFLOW] & ~held)[:, None, None], np.eye(2), 0.0)
    slips = on[Kind.SLIP] & ~held
    free[slips] = _outer(turn_left(_normals(boundary, Kind.SLIP)[slips]))
    bounds = (
        boundary.data("lower", NODE_POSITIONS, -np.inf),
        boundary.data("upper", NODE_POSITIONS, np.inf),
    )
    closed = ~np.isin(
        np.arange(boundary.piece.max() + 1), boundary.piece[boundary.kind == Kind.OUTFLOW]
    )
    given = _given_velocity(boundary) * ~on[Kind.WALL][:, None]
    return Constraints(given, free, _unknowns(boundary, bounds), bounds, closed)


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]


def _given_velocity(boundary: Boundary) -> Floats:
    """The given velocity, with the mean where two such parts meet."""
    edges, values = boundary.kind == Kind.VELOCITY, boundary.data("value", NODE_POSITIONS)
    counts = boundary.to_nodes(np.ones_like(values), edges)
    return boundary.to_nodes(values, edges) / np.maximum(counts, 1)


def _normals(boundary: Boundary, kind: Kind) -> Floats:
    """Unit normals at the nodes of this kind of edge, and zero at corners.

    They point along ∫ψn, so a velocity at right angles to them carries no flux at all.
    """
    edges = boundary.kind == kind
    at_nodes = np.broadcast_to(boundary.normal[:, None], (len(edges), 3, 2))
    counts = boundary.to_nodes(np.ones((len(edges), 3)), edges)
    cosine_of_half_turn = np.linalg.norm(boundary.to_nodes(at_nodes, edges), axis=1)
    curved = np.array(["curve" in part.data for part in boundary.parts])[boundary.part]
    limit = np.where(boundary.touching(edges & ~curved), CORNER_DEGREES, CURVED_CORNER_DEGREES)
    smooth = cosine_of_half_turn > counts * np.cos(np.radians(limit) / 2)
    normals = boundary.flux_weights(edges) * smooth[:, None]
    normals[smooth] /= np.linalg.norm(normals[smooth], axis=1, keepdims=True)
    return normals


def _unknowns(boundary: Boundary, edge_bounds: tuple[Floats, Floats]) -> Unknowns:
    def only(kind: Kind) -> Mask:
        return ~boundary.touching(boundary.kind != kind)[:, None]

    directions = np.zeros((boundary.size, 3, 2))
    directions[:, :SCALAR] = only(Kind.CONTROL)[:, :, None] * np.eye(2)
    directions[:, SCALAR] = only(Kind.NORMAL) * _normals(boundary, Kind.NORMAL)
    directions[:, SCALAR] += only(Kind.TANGENTIAL) * turn_left(_normals(boundary, Kind.TANGENTIAL))
    node, slot = np.nonzero(directions.any(axis=2))

    lower, upper = np.full((boundary.size, 2), -np.inf), np.full((boundary.size, 2), np.inf)
    np.maximum.at(lower, boundary.edge_nodes, edge_bounds[0])
    np.minimum.at(upper, boundary.edge_nodes, edge_bounds[1])
    lower, upper = lower[node, slot % 2], upper[node, slot % 2]
    upper = _ordered(boundary, node, lower, upper)
    return Unknowns(node, slot, directions[node, slot], lower, upper, boundary.size)


def _ordered(boundary: Boundary, node: Indices, lower: Floats, upper: Floats) -> Floats:
    """The upper bound, once it is known to be below the lower by no more than rounding."""
    size = max(np.abs(bound[np.isfinite(bound)]).max(initial=0) for bound in (lower, upper))
    for index in np.flatnonzero(lower > upper + 1e-14 * size)[:1]:
        edges = (boundary.edge_nodes == node[index]).any(axis=1)
        keys = [f"boundary.{boundary.parts[part].name}" for part in np.unique(boundary.part[edges])]
        raise InputError(
            f"{' and '.join(keys)}: lower ({lower[index]:g}) is above upper ({upper[index]:g}) "
            f"at {place(boundary.points[node[index]])}."
        )
    return np.maximum(lower, upper)
