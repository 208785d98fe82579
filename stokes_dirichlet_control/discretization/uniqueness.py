"""Whether the flow and the minimiser are unique.

All that the penalties can miss is a uniform control, so it is enough to ask, for each piece of
the mesh, whether anything resists a uniform velocity. Resistances are 2×2 matrices.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from ..errors import InputError
from ..support import parallel
from ..support.arrays import Floats, Indices, Mask, sum_by
from .discretization import Discretization
from .operators import Operators


def check_uniqueness(discrete: Discretization, operators: Operators) -> None:
    """Refuse a problem in which something can be added to the solution at no cost."""
    boundary = discrete.boundary
    for piece in np.flatnonzero(
        _gives_way(_resistance(boundary.node_piece(), discrete.constraints.free))
    ):
        raise InputError(
            f"boundary: the flow in {boundary.describe_piece(piece)} is not unique, because "
            "nothing stops a uniform velocity. Give it a wall, a velocity or a control part."
        )
    for piece in np.flatnonzero(_has_free_control(discrete, operators)):
        raise InputError(
            "regularization.norm: there is no unique minimiser. A uniform velocity can be added "
            f"to the control in {boundary.describe_piece(piece)}, and neither the objective nor "
            f'the "{discrete.model.norm}" penalty sees it. Add a tracking term there, or use "l2".'
        )


def _has_free_control(discrete: Discretization, operators: Operators) -> Mask:
    norm, unknowns, pieces = discrete.model.norm, discrete.unknowns, discrete.boundary.node_piece()
    if norm == "l2":
        return np.zeros(pieces.max() + 1, dtype=bool)
    movable = unknowns.projector(unknowns.lower < unknowns.upper)
    visibility, observed = _visibility(discrete, operators)
    if norm == "energy":
        return _gives_way(_resistance(pieces, movable) + visibility)
    # Where the objective sees no flow at all, one closed loop of control is enough.
    loops = _control_curves(discrete)
    with_free_loop = np.bincount(pieces, _gives_way(_resistance(loops, movable))[loops]) > 0
    whole = _resistance(pieces, movable + discrete.constraints.free) + visibility
    return _gives_way(whole) | (with_free_loop & ~observed)


def _resistance(sets: Indices, allowed: Floats) -> Floats:
    """For each set of nodes, a matrix whose kernel holds the velocities that they all allow."""
    return sum_by(sets, np.eye(2) - allowed, sets.max() + 1) / np.bincount(sets)[:, None, None]


def _gives_way(resistance: Floats) -> Mask:
    return np.linalg.eigvalsh(resistance)[:, 0] < 1e-14


def _visibility(discrete: Discretization, operators: Operators) -> tuple[Floats, Mask]:
    """The objective's Hessian on uniform velocities over its size, and whether it has a size."""
    spaces, hessian = discrete.spaces, operators.objective
    pieces, count = spaces.pieces_of(spaces.velocity), spaces.domain.pieces
    rows = np.stack([hessian @ np.tile(axis, (spaces.nodes, 1)) for axis in np.eye(2)], axis=1)
    uniform = [np.bincount(pieces, column, count) for column in rows.reshape(-1, 4).T]
    sizes = np.bincount(np.repeat(pieces, 2), hessian.diagonal(), count)
    totals = parallel.total(spaces.comm, np.column_stack([*uniform, sizes]))
    relative = totals[:, :4] / np.maximum(totals[:, 4:], np.finfo(float).tiny)
    return relative.reshape(-1, 2, 2), totals[:, 4] > 0


def _control_curves(discrete: Discretization) -> Indices:
    """For each boundary node, the unbroken curve of control edges that it is on."""
    boundary = discrete.boundary
    nodes = boundary.edge_nodes[boundary.is_control]
    links = nodes[:, :2].ravel(), nodes[:, 1:].ravel()
    graph = coo_array((np.ones(2 * len(nodes)), links), shape=(boundary.size,) * 2)
    return connected_components(graph, directed=False)[1]
