"""`rho = "auto"`: the ρ with which the fit best predicts measurements that it has not seen.

It is found for the measurements alone, and as if no bound were reached.
"""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from ..discretization.state import State
from ..errors import InputError, NoSteadyFlowError
from ..functionals.functional import Sum
from ..functionals.misfit import Misfit
from ..optimality.optimise import optimise
from ..optimality.reduced import ReducedCost
from ..results.solution import Solution
from ..solvers.gcv import Quadratics, cross_validate
from ..solvers.matrices import Matrix
from ..support import parallel
from ..support.arrays import Floats
from ..support.stages import stage
from .scale import balancing_rho, smoothing

_NOISES = 4
_FIRST = 1e-3  # With inertia, the relative ρ of the first fit.
_MOST_FITS = 5


def with_chosen_rho(cost: ReducedCost, start: Solution | None = None) -> ReducedCost:
    """The cost itself, unless its ρ is to be cross-validated."""
    discrete = cost.discrete
    if not discrete.statement.penalty.cross_validated:
        return cost
    if not (discrete.unknowns.lower < discrete.unknowns.upper).any():
        raise InputError('regularization.rho = "auto": the bounds leave nothing to fit. Give rho.')
    misfit = Sum(discrete.boundary, [(own.term.weight, own) for own in discrete.misfits])
    with ExitStack() as stack:
        hessian = misfit.hessian(State.at_rest(discrete), stack)
        scale = balancing_rho(discrete, lambda: cost.products(cost.rest, hessian))

        def best_at(x: Floats, flow: Floats) -> float:
            return cross_validate(cost.comm, _linearised(cost, misfit, hessian, x, flow), scale)

        with stage(cost.comm, "cross-validate"):
            rho = (
                _with_inertia(cost, best_at, scale, start)
                if cost.has_inertia
                else _without_inertia(cost, best_at)
            )
    if rho >= 0.99 * scale:
        parallel.log(cost.comm).warning(
            'regularization.rho = "auto": no control explains the measurements much better than '
            "none. Check their scale, origin and columns."
        )
    return cost.with_rho(rho)


def _without_inertia(cost: ReducedCost, best_at: Callable[[Floats, Floats], float]) -> float:
    discrete, zero = cost.discrete, np.zeros(len(cost.discrete.unknowns))
    x = discrete.feasible.step(zero, zero, discrete.unknown_areas)
    return best_at(x, cost.flow.state(discrete.unknowns.expand(x), None).x)


def _with_inertia(
    cost: ReducedCost,
    best_at: Callable[[Floats, Floats], float],
    scale: float,
    start: Solution | None,
) -> float:
    """The flow is linearised at a fit, until that fit's ρ is about the one that it gives.

    Only a ρ that has had a steady fit is returned.
    """
    rho, steady = _FIRST * scale, list[float]()
    feasible, can_rest = cost.discrete.feasible, cost.discrete.can_rest
    while len(steady) < _MOST_FITS:
        try:
            point = optimise(cost.with_rho(rho), feasible, "auto", start, can_rest).point
        except NoSteadyFlowError:
            if steady:
                parallel.log(cost.comm).warning(
                    f'regularization.rho = "auto": no steady flow was found for the best, '
                    f"{rho:.2g}, so {steady[-1]:.2g} is taken. Bounds or a finer mesh may help."
                )
                break
            if (rho := 10 * rho) > scale:
                raise
            continue
        steady.append(rho)
        if len(steady) > 1 and 0.1 < rho / steady[-2] < 10:
            break
        rho = best_at(point.x, point.state)
    return steady[-1]


def _linearised(
    cost: ReducedCost, misfit: Sum, hessian: Matrix, x: Floats, flow: Floats
) -> Quadratics:
    discrete, state, random = cost.discrete, cost.equations.state(flow), np.random.default_rng(0)

    def by_unknowns(slope: Floats) -> Floats:
        return cost.slope(flow, cost.equations.load_of(slope))

    def noise(term: Misfit) -> Floats:
        signs = 2.0 * random.integers(2, size=term.term.samples.values.shape) - 1
        misfits = term.measured * signs[term.held.index]
        return np.sqrt(term.term.weight * term.used) * term.slope_for(state, misfits)

    noises = [np.sum([noise(term) for term in discrete.misfits], axis=0) for _ in range(_NOISES)]
    control = cost.penalty.extend(discrete.unknowns.expand(x), None).x
    return Quadratics(
        misfit=misfit.value(state),
        slope=by_unknowns(misfit.slope(state)),
        penalty_slope=discrete.unknowns.restrict(cost.penalty.gradient(control)),
        noises=np.array([by_unknowns(slope) for slope in noises]),
        data=sum(term.used * int(term.measured.sum()) for term in discrete.misfits),
        products=cost.products(flow, hessian),
        precondition=smoothing(discrete, [k.weights for k in discrete.limits if k.low == k.high]),
    )
