"""`rho = "auto"`: the ρ with which the fit best predicts measurements that it has not seen.

It is found for the measurements alone, and as if no bound were reached.
"""

import numpy as np

from ..discrete_problem.admissible import feasible_set, flux_limits, rest_is_feasible
from ..discretization.spaces import from_nodes
from ..errors import InputError, NoSteadyFlowError
from ..optimality.optimise import optimise
from ..optimality.reduced import ReducedCost
from ..results.solution import Solution
from ..solvers.gcv import Quadratics, cross_validate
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
    hessian = cost.objective.of_measurements
    assert hessian is not None
    scale = balancing_rho(discrete, lambda: cost.products(cost.rest, hessian))
    with stage(cost.comm, "cross-validate"):
        rho = (
            _with_inertia(cost, scale, start) if cost.has_inertia else _without_inertia(cost, scale)
        )
    if rho >= 0.99 * scale:
        parallel.log(cost.comm).warning(
            'regularization.rho = "auto": no control explains the measurements much better than '
            "none. Check their scale, origin and columns."
        )
    return cost.with_rho(rho)


def _without_inertia(cost: ReducedCost, scale: float) -> float:
    discrete, zero = cost.discrete, np.zeros(len(cost.discrete.unknowns))
    x = feasible_set(discrete, flux_limits(discrete)).step(zero, zero, discrete.unknown_areas)
    state = cost.flow.state(discrete.unknowns.expand(x), None).x
    return cross_validate(cost.comm, _linearised(cost, x, state), scale)


def _with_inertia(cost: ReducedCost, scale: float, start: Solution | None) -> float:
    """The flow is linearised at a fit, until that fit's ρ is about the one that it gives.

    Only a ρ that has had a steady fit is returned.
    """
    limits, rho, steady = flux_limits(cost.discrete), _FIRST * scale, list[float]()
    feasible, can_rest = feasible_set(cost.discrete, limits), rest_is_feasible(limits)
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
        rho = cross_validate(cost.comm, _linearised(cost, point.x, point.state), scale)
    return steady[-1]


def _linearised(cost: ReducedCost, x: Floats, state: Floats) -> Quadratics:
    discrete, probes, hessian = cost.discrete, cost.discrete.probes, cost.objective.of_measurements
    assert hessian is not None
    velocity = from_nodes(discrete.spaces.velocity, cost.equations.velocity(state))
    random = np.random.default_rng(0)

    def slope(misfits: list[Floats]) -> Floats:
        return cost.slope(
            state,
            cost.equations.vector(
                np.sum([own.load(rows) for own, rows in zip(probes, misfits)], 0)
            ),
        )

    def noise() -> list[Floats]:
        signs = [2.0 * random.integers(2, size=own.term.samples.values.shape) - 1 for own in probes]
        return [o.measured * s[o.held.index] / np.sqrt(o.weight) for o, s in zip(probes, signs)]

    control = cost.penalty.extend(discrete.unknowns.expand(x), None).x
    return Quadratics(
        misfit=sum(own.value(velocity) for own in probes),
        slope=slope([own.misfits(velocity) for own in probes]),
        penalty_slope=discrete.unknowns.restrict(cost.penalty.gradient(control)),
        noises=np.array([slope(noise()) for _ in range(_NOISES)]),
        data=sum(own.used * int(own.measured.sum()) for own in probes),
        products=cost.products(state, hessian),
        precondition=smoothing(
            discrete, [k.weights for k in flux_limits(discrete) if k.low == k.high]
        ),
    )
