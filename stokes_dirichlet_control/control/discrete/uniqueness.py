"""Whether the flow and the minimiser are unique.

All that the penalties can miss is a uniform control, so it is enough to ask, for each piece of
the mesh, whether anything resists a uniform velocity. Resistances are matrices.
"""

import numpy as np

from ...fem.matrices import Matrix
from ...support import parallel
from ...support.arrays import Floats, Indices, Mask, components, in_space, sum_by
from ...support.errors import InputError
from .problem import DiscreteProblem
from .ripples import resisted


def check_uniqueness(discrete: DiscreteProblem, hessian: Matrix) -> None:
    """Refuse a problem in which something can be added to the solution at no cost."""
    boundary = discrete.boundary
    has_friction = boundary.touching(boundary.slip_length < np.inf)
    free = discrete.constraints.free * ~has_friction[:, None, None]
    for motion, modes in _free_motions(discrete).items():
        if (is_free := _is_singular(_resistance(boundary.node_piece, free, modes))).any():
            piece = boundary.describe_piece(is_free.argmax())
            raise InputError(
                f"boundary: the flow in {piece} is not unique, because nothing stops {motion}. "
                "Give it a wall, a velocity, a control part or a slip_length."
            )
    check_control_unique(discrete, hessian)


def check_control_unique(discrete: DiscreteProblem, hessian: Matrix) -> None:
    """The part of `check_uniqueness` that is about the control."""
    boundary, norm = discrete.boundary, discrete.statement.penalty.norm
    if not discrete.statement.penalty.rho:
        _check_short_waves(discrete)
    if (is_free := _has_free_control(discrete, hessian)).any():
        piece = boundary.describe_piece(is_free.argmax())
        raise InputError(
            "regularization.norm: there is no unique minimiser. A uniform velocity can be added "
            f"to the control in {piece}, and neither the objective nor "
            f'the "{norm.name}" penalty sees it. Add a tracking term there, or use "l2".'
        )


def check_determined(discrete: DiscreteProblem, x: Floats, limits: int) -> None:
    """Refuse pumps with no penalty, if more are free than targets and so many limits fix."""
    unknowns, terms = discrete.unknowns, discrete.terms
    if discrete.statement.penalty.rho or not unknowns.is_amplitude.all():
        return
    if any(term.target is None and term.functional.degree > 1 for term in terms):
        return
    free = np.count_nonzero((unknowns.lower < x) & (x < unknowns.upper))
    if free > (fixed := limits + sum(term.target is not None for term in terms)):
        raise InputError(
            f"regularization is missing, and there is no unique minimiser: {free} amplitudes are "
            f"free, and targets and limits fix only {fixed}. Add a regularization to choose among "
            "them."
        )


def _check_short_waves(discrete: DiscreteProblem) -> None:
    """Refuse a control with no penalty, unless a power or bounds hold its short waves back.

    Bounds do so only if the objective is linear.
    """
    boundary, unknowns = discrete.boundary, discrete.unknowns
    is_linear = all(term.target is None and term.functional.degree != 2 for term in discrete.terms)
    span = unknowns.upper - unknowns.lower
    is_held = unknowns.is_amplitude | (span == 0) | (is_linear & (span < np.inf))
    is_loose = unknowns.by_slot(~is_held, False).any(axis=1)[boundary.nodes].any(axis=1)
    if (loose := is_loose & boundary.is_control & ~resisted(discrete, discrete.drivers)).any():
        or_bound = ", bound the control on both sides," if is_linear else ""
        raise InputError(
            "regularization.rho is missing, and the objective has no minimum: nothing holds back "
            f"ever shorter and faster waves of the control on {boundary.keys(loose)}. Give rho or "
            f"relative{or_bound} or add a power to the objective."
        )


def _free_motions(discrete: DiscreteProblem) -> dict[str, Floats]:
    """The rigid motions that viscosity does not resist, as (boundary node, component, mode)."""
    points, dim = discrete.boundary.points, discrete.spaces.dim
    arms = in_space(points - points.mean(axis=0)) / discrete.boundary.extent
    axes = np.eye(3)[2:] if dim == 2 else np.eye(3)
    rotations = np.cross(axes, arms[:, None]).mT[:, :dim]
    translations = np.tile(np.eye(dim), (len(points), 1, 1))
    if discrete.boundary.body.depth:
        return {}
    if (radial := discrete.boundary.body.radial) is not None:
        return {"a uniform velocity": np.delete(translations, radial, axis=2)}
    motions = {"a uniform velocity": translations}
    if any(side.is_true for side in discrete.physics.sides):
        motions["it from turning as a whole"] = np.dstack([translations, rotations])
    return motions


def _has_free_control(discrete: DiscreteProblem, hessian: Matrix) -> Mask:
    boundary, unknowns = discrete.boundary, discrete.unknowns
    norm, pieces = discrete.statement.penalty.norm, boundary.node_piece
    if norm.order == 0:
        return np.zeros(pieces.max() + 1, dtype=bool)
    movable = unknowns.projector(unknowns.is_movable)
    visibility, observed = _visibility(discrete, hessian)
    if (radial := discrete.boundary.body.radial) is not None:  # A penalty sees a radial one.
        visibility[:, radial, radial] += 1
    if norm.fills_domain:
        movable += discrete.boundary.along_axis[..., None] * np.eye(discrete.spaces.dim)
        return _is_singular(_resistance(pieces, movable) + visibility)
    # Where the objective sees no flow at all, one closed loop or shell of control is enough.
    loops = components(boundary.nodes[boundary.is_control], boundary.size)
    with_free_loop = np.bincount(pieces, _is_singular(_resistance(loops, movable))[loops]) > 0
    whole = _resistance(pieces, movable + discrete.constraints.free) + visibility
    return _is_singular(whole) | (with_free_loop & ~observed)


def _resistance(sets: Indices, allowed: Floats, modes: Floats | None = None) -> Floats:
    """For each set of nodes, a matrix whose kernel holds the velocities or modes that all allow."""
    held = np.eye(allowed.shape[1]) - allowed
    held = held if modes is None else modes.mT @ held @ modes
    return sum_by(sets, held, sets.max() + 1) / np.bincount(sets)[:, None, None]


def _is_singular(resistance: Floats) -> Mask:
    return np.linalg.eigvalsh(resistance)[:, 0] < 1e-14


def _visibility(discrete: DiscreteProblem, hessian: Matrix) -> tuple[Floats, Mask]:
    """The objective's Hessian on uniform velocities over its size, and whether it has a size."""
    spaces, dim = discrete.spaces, discrete.spaces.dim
    pieces, count = spaces.pieces_of(spaces.velocity), spaces.domain.pieces
    rows = np.stack([hessian @ np.tile(axis, (spaces.nodes, 1)) for axis in np.eye(dim)], axis=1)
    uniform = [np.bincount(pieces, column, count) for column in rows.reshape(-1, dim**2).T]
    sizes = np.bincount(np.repeat(pieces, dim), hessian.diagonal(), count)
    totals = parallel.total(spaces.comm, np.column_stack([*uniform, sizes]))
    relative = totals[:, :-1] / np.maximum(totals[:, -1:], np.finfo(float).tiny)
    return relative.reshape(-1, dim, dim), totals[:, -1] > 0
