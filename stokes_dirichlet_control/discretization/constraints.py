"""What holds at each boundary node, and the vector of control unknowns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray

from ..errors import InputError, place
from ..problem.parts import Kind
from ..support.arrays import Floats, Indices, Mask, sum_by, turn_left
from .balance import balanced
from .boundary import NODE_POSITIONS, Boundary
from .normals import edge_normals, node_normals, sealing

SCALAR = 2  # The slot of a normal or tangential unknown. Slots 0 and 1 are x and y.


@dataclass(frozen=True)
class Unknowns:
    """The control's unknowns: each is the component of y along a direction at a boundary node.

    Sparse matrices here act on the vectors at all boundary nodes, laid end to end.
    """

    node: Indices
    slot: Indices
    direction: Floats
    lower: Floats
    upper: Floats
    boundary_size: int
    sealing: Any

    def __len__(self) -> int:
        return len(self.node)

    @cached_property
    def _directions(self) -> Any:
        rows = 2 * self.node[:, None] + np.arange(2)
        entries = self.direction.ravel(), (rows.ravel(), np.repeat(np.arange(len(self)), 2))
        return sparse.csr_array(entries, (2 * self.boundary_size, len(self)))

    @cached_property
    def basis(self) -> Any:
        """The matrix from unknowns to boundary values."""
        return self.sealing @ self._directions

    def expand(self, values: Floats) -> Floats:
        """The control at all boundary nodes."""
        return (self.basis @ values).reshape(-1, 2)

    def restrict(self, loads: Floats) -> Floats:
        """What loads at the boundary nodes do to each unknown: the transpose of `expand`."""
        return self.basis.T @ loads.ravel()

    def components(self, vectors: Floats) -> Floats:
        """The unknowns of a control at the boundary nodes: `expand` undone."""
        return self._directions.T @ vectors.ravel()

    def along(self, values: Floats) -> Floats:
        """Loads at the boundary nodes that do this to each unknown: `restrict` undone."""
        return (self._directions @ values).reshape(-1, 2)

    def by_slot(self, values: NDArray[Any], otherwise: object) -> NDArray[Any]:
        """Three slots for each boundary node, with `otherwise` where there is no unknown."""
        table = np.full((self.boundary_size, 3), otherwise, dtype=values.dtype)
        table[self.node, self.slot] = values
        return table

    def projector(self, chosen: Mask) -> Floats:
        """For each boundary node, the 2×2 projection onto the directions of these unknowns."""
        return sum_by(self.node[chosen], _outer(self.direction[chosen]), self.boundary_size)

    def projection(self, chosen: Mask) -> Any:
        """A projection onto the boundary values that these unknowns can give."""
        return self.sealing @ _block_diagonal(self.projector(chosen))


@dataclass(frozen=True)
class Constraints:
    """At boundary nodes, u = given + y + flow·w for the flow's unknown w."""

    given: Floats
    free: Floats  # For each node, the 2×2 projection onto the directions in which w acts.
    flow: Any  # The same as one sparse matrix, and sealed.
    unknowns: Unknowns
    edge_bounds: tuple[Floats, Floats]  # As each edge's own part gives them, at its three nodes.
    closed: Mask  # The pieces of the mesh that have no outflow.


def constrain(boundary: Boundary) -> Constraints:
    """Apply the rules for nodes where parts meet."""
    on = {kind: boundary.touching(boundary.kind == kind) for kind in Kind}
    held = on[Kind.WALL] | on[Kind.VELOCITY] | boundary.touching(boundary.is_control)
    normals, sealed = edge_normals(boundary), sealing(boundary)
    free = np.where((on[Kind.OUTFLOW] & ~held)[:, None, None], np.eye(2), 0.0)
    slips = on[Kind.SLIP] & ~held
    free[slips] = _outer(turn_left(node_normals(boundary, normals, Kind.SLIP)[slips]))
    bounds = (
        boundary.data("lower", NODE_POSITIONS, -np.inf),
        boundary.data("upper", NODE_POSITIONS, np.inf),
    )
    closed = ~np.isin(
        np.arange(boundary.piece.max() + 1), boundary.piece[boundary.kind == Kind.OUTFLOW]
    )
    given = _given_velocity(boundary) * ~on[Kind.WALL][:, None]
    return Constraints(
        balanced(boundary, (sealed @ given.ravel()).reshape(-1, 2), closed),
        free,
        sealed @ _block_diagonal(free),
        _unknowns(boundary, normals, sealed, bounds),
        bounds,
        closed,
    )


def _block_diagonal(blocks: Floats) -> Any:
    index = np.arange(len(blocks) + 1)
    return sparse.bsr_array((blocks, index[:-1], index)).tocsr()


def _outer(vectors: Floats) -> Floats:
    return vectors[:, :, None] * vectors[:, None, :]


def _given_velocity(boundary: Boundary) -> Floats:
    """The given velocity, with the mean where two such parts meet."""
    edges, values = boundary.kind == Kind.VELOCITY, boundary.data("value", NODE_POSITIONS)
    counts = boundary.to_nodes(np.ones_like(values), edges)
    return boundary.to_nodes(values, edges) / np.maximum(counts, 1)


def _unknowns(
    boundary: Boundary, normals: Floats, sealed: Any, edge_bounds: tuple[Floats, Floats]
) -> Unknowns:
    def only(kind: Kind) -> Mask:
        return ~boundary.touching(boundary.kind != kind)[:, None]

    def normal(kind: Kind) -> Floats:
        return only(kind) * node_normals(boundary, normals, kind)

    directions = np.zeros((boundary.size, 3, 2))
    directions[:, :SCALAR] = only(Kind.CONTROL)[:, :, None] * np.eye(2)
    directions[:, SCALAR] = normal(Kind.NORMAL) + turn_left(normal(Kind.TANGENTIAL))
    node, slot = np.nonzero(directions.any(axis=2))

    lower, upper = np.full((boundary.size, 2), -np.inf), np.full((boundary.size, 2), np.inf)
    np.maximum.at(lower, boundary.edge_nodes, edge_bounds[0])
    np.minimum.at(upper, boundary.edge_nodes, edge_bounds[1])
    lower, upper = lower[node, slot % 2], upper[node, slot % 2]
    upper = _ordered(boundary, node, lower, upper)
    return Unknowns(node, slot, directions[node, slot], lower, upper, boundary.size, sealed)


def _ordered(boundary: Boundary, node: Indices, lower: Floats, upper: Floats) -> Floats:
    """The upper bound, once it is known to be below the lower by no more than rounding."""
    size = max(np.abs(bound[np.isfinite(bound)]).max(initial=0) for bound in (lower, upper))
    for index in np.flatnonzero(lower > upper + 1e-14 * size)[:1]:
        edges = (boundary.edge_nodes == node[index]).any(axis=1)
        raise InputError(
            f"{boundary.keys(edges)}: lower ({lower[index]:g}) is above upper ({upper[index]:g}) "
            f"at {place(boundary.points[node[index]])}."
        )
    return np.maximum(lower, upper)
