"""The scale of ρ: the one at which the penalty is as stiff as the objective's stiffest mode.

That is the largest λ of Hv = λPv, for the Hessians H of the objective and P of the penalty.
"""

from collections.abc import Callable, Mapping

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import orth
from scipy.sparse.linalg import LinearOperator, cg

from ...fem.eigenvalue import Products, largest_eigenvalue
from ...fem.linear import Cholesky
from ...flow.discretization.surface_matrices import surface_mass, surface_stiffness
from ...problem.conditions import Kind
from ...problem.timing import has_targets
from ...support import parallel
from ...support.arrays import Floats, components, inverse_coupling, largest, unit
from ...support.errors import InputError
from ...support.stages import stage
from ..discrete.problem import DiscreteProblem
from ..reduced import ReducedCost

_IDLE = 10  # With ρ this many times λ, the control gains under a tenth of what it could.


def unit_of_rho(cost: ReducedCost) -> float:
    """λ, for `relative` and for a sweep. With no term at all, no ρ changes the optimum."""
    discrete = cost.discrete
    if is_curved(discrete):
        return balancing_rho(discrete, cost.stokes_products())
    return _as_fast_as_the_flow(cost) if discrete.terms or discrete.cost.any() else 1.0


def is_curved(discrete: DiscreteProblem) -> bool:
    """Whether the objective has a square in it, and so a stiffness of its own."""
    squares = any(term.functional.degree == 2 for term in discrete.terms)
    return squares or has_targets(discrete.statement.terms)


def _as_fast_as_the_flow(cost: ReducedCost) -> float:
    """A linear objective has no stiffness. Unbounded, its optimum −P⁻¹J′/ρ is so fast at this ρ."""
    discrete, unknowns = cost.discrete, cost.discrete.unknowns
    point = cost.with_rho(1.0).first_point()
    gradient = point.gradient - unknowns.restrict(cost.penalty.gradient(point.control))
    speed = parallel.maximum(cost.comm, cost.vectors.velocity(point.state))
    return as_fast_as(discrete, discrete.unknown_areas @ _least_penalty(cost, gradient) ** 2, speed)


def as_fast_as(discrete: DiscreteProblem, square: float, speed: float) -> float:
    """The ρ that takes a control with this ∫|y|² to a speed, or with none to that of a bound."""
    bounds = np.r_[discrete.unknowns.lower, discrete.unknowns.upper]
    if not (speed := speed or largest(bounds[np.isfinite(bounds)])):
        raise InputError(
            "regularization.relative: with a linear objective, it compares the control's speed "
            "with the flow's or a bound's, and there is neither. Give rho."
        )
    return positive_scale(np.sqrt(square / discrete.unknown_areas.sum()) / speed)


def _least_penalty(cost: ReducedCost, load: Floats) -> Floats:
    """P⁻¹load, within the balances. What they take up of a residual is no error."""
    unknowns, shape = cost.discrete.unknowns, (len(load),) * 2
    movable = unknowns.is_movable
    held = orth(movable[:, None] * unit(np.reshape(_kept(cost.discrete), (-1, len(load)))).T)

    def free(vector: Floats) -> Floats:
        return movable * vector - held @ (vector @ held)

    def penalty(x: Floats) -> Floats:
        return free(unknowns.restrict(cost.penalty.product(unknowns.expand(x))))

    guess = LinearOperator(shape, smoothing(cost.discrete, _kept(cost.discrete)), dtype=float)
    if not guess(load).any():
        return 0 * load
    operator = LinearOperator(shape, penalty, dtype=float)
    return cg(operator, free(load), M=guess, rtol=1e-6, maxiter=200)[0]


def balancing_rho(discrete: DiscreteProblem, products: Products) -> float:
    """The largest λ of Hv = λPv, for these products with H and P."""
    return positive_scale(_stiffest(discrete, products, np.inf))


def positive_scale(found: float) -> float:
    """A scale of ρ, which is refused if it is zero."""
    if not found > 0:
        raise InputError(
            "regularization: the control has no effect on the objective's terms, so ρ has nothing "
            "to be compared with. Give rho as a number, in place of relative or auto."
        )
    return found


def warn_if_idle(cost: ReducedCost, terms: Mapping[str, float], uncontrolled: float | None) -> None:
    """Say so if ρ, in the units of the problem, leaves the objective no say.

    The optimum has these `terms`, and without control the objective is `uncontrolled`.
    """
    discrete, rho, objective = cost.discrete, cost.rho, sum(terms.values())
    if not (rho and discrete.statement.controlled) or discrete.cost.any() or discrete.limited:
        return
    # A control that the penalty alone holds back costs as much as it gains.
    gain = 0.0 if uncontrolled is None else uncontrolled - objective
    if gain > 1.2 * terms["regularization"] + 1e-9 * abs(objective):
        return
    warn_if_above(discrete, _stiffest(discrete, cost.stokes_products(), rho / _IDLE))


def warn_if_above(discrete: DiscreteProblem, scale: float) -> None:
    """Say so if ρ is far above this scale."""
    if 0 < scale < (rho := discrete.statement.penalty.rho) / _IDLE:
        parallel.log(discrete.comm).warning(
            f"regularization.rho = {rho:g} leaves the control idle: in these units it acts only "
            f"for ρ below about {scale:.1e}. Try rho = {scale / 1000:.0e}, or relative = 1e-3."
        )


def _stiffest(discrete: DiscreteProblem, products: Products, enough: float) -> float:
    """The largest λ among the controls that the penalty sees, and that keep all balances."""
    if not discrete.unknowns.is_movable.any():
        return 0.0
    precondition = smoothing(discrete, _kept(discrete))
    start = discrete.unknown_areas * discrete.asymmetric_pattern(1000.0)
    with stage(discrete.comm, "find the scale of rho"):
        return largest_eigenvalue(discrete.comm, products, precondition, start, enough)


def smoothing(discrete: DiscreteProblem, kept: list[Floats]) -> Callable[[Floats], Floats]:
    """A preconditioner like P⁻¹, onto the steps that the bounds allow and these rows annul."""
    boundary, unknowns, movable = discrete.boundary, discrete.unknowns, discrete.unknowns.is_movable
    matrix = surface_mass(boundary, boundary.is_control)
    if discrete.statement.penalty.norm.order > 0:
        matrix = matrix + boundary.extent**2 * surface_stiffness(boundary, boundary.is_control)
    factor = Cholesky(sparse.csr_array(unknowns.form(matrix))[movable][:, movable])

    def smooth(load: Floats) -> Floats:
        step = np.zeros(len(load))
        step[movable] = factor.solve(load[movable])
        return step

    rows = np.reshape(kept, (-1, len(unknowns)))
    responses = np.reshape([smooth(row) for row in rows], rows.shape)
    coupling = inverse_coupling(rows, responses.T)

    def precondition(load: Floats) -> Floats:
        free = smooth(load)
        step = free - (coupling @ (rows @ free)) @ responses
        is_left = step @ load > 1e-12 * (free @ load)  # The balances may leave nothing.
        return step if is_left else 0 * step

    return precondition


def _kept(discrete: DiscreteProblem) -> list[Floats]:
    """Rows for closed pieces' balances, and for the mean of each control that no penalty sees."""
    boundary, norm = discrete.boundary, discrete.statement.penalty.norm
    balances = [limit.weights for limit in discrete.limits if limit.part is None]
    if norm.order == 0:
        return balances
    loops = components(boundary.nodes[boundary.is_control], boundary.size)
    sets = boundary.node_piece if norm.fills_domain else loops
    is_free = ~boundary.touching(~np.isin(boundary.kind, (Kind.CONTROL, Kind.AXIS)))
    return balances + [
        discrete.unknowns.restrict(np.outer((sets == unseen) * boundary.control_areas, axis))
        for unseen in np.setdiff1d(sets[boundary.control_areas > 0], sets[~is_free])
        for axis in boundary.body.whole(np.eye(boundary.dim))
        if axis.any()
    ]
