"""`rho = "auto"`: the ρ with which the fit best predicts measurements that it has not seen.

It is found for the measurements alone, and as if no bound were reached.
"""

from collections.abc import Callable
from contextlib import ExitStack

import numpy as np

from ...fem.matrices import Matrix
from ...flow.discretization.state import State
from ...flow.functionals.autocorrelation import redundancy
from ...flow.functionals.functional import Sum
from ...flow.functionals.misfit import Misfit
from ...support import parallel
from ...support.arrays import Floats
from ...support.errors import InputError, SolveError
from ...support.stages import stage
from ..reduced import ReducedCost
from ..search.optimise import Optimum, Start, search
from ..search.starts import Precedent, find_start
from .gcv import Quadratics, cross_validate
from .scale import balancing_rho, smoothing

_NOISES = 4
_FIRST = 1e-3  # With inertia, the relative ρ of the first fit.
_MOST_FITS = 4  # They reach a relative ρ of 1e-9. Below that the search for a fit stalls.
_STRIDE = 100  # A fit is a good start only for a ρ that is at most so many times smaller.


def cross_validated(cost: ReducedCost, earlier: Precedent | None) -> tuple[float, Optimum | None]:
    """The ρ that cross-validation chooses, and with inertia the optimum found on the way."""
    discrete = cost.discrete
    if not discrete.unknowns.is_movable.any():
        raise InputError('regularization.rho = "auto": the bounds leave nothing to fit. Give rho.')
    rest = State.at_rest(discrete)
    misfit = Sum(rest, [(each.term.weight, each) for each in discrete.misfits])
    with ExitStack() as stack:
        hessian = misfit.hessian(rest, stack)
        scale = balancing_rho(discrete, cost.products(cost.rest, hessian))

        def best_at(x: Floats, flow: Floats) -> float:
            return cross_validate(cost.comm, _linearised(cost, misfit, hessian, x, flow), scale)

        with stage(cost.comm, "cross-validate"):
            if discrete.physics.is_linear:
                x = cost.feasible.nearest(np.zeros(len(discrete.unknowns)), discrete.unknown_areas)
                rho, fit = best_at(x, cost.solve(x).x), None
            else:
                rho, fit = _by_trial_fits(cost, best_at, scale, earlier)
    if rho >= 0.99 * scale:
        parallel.log(cost.comm).warning(
            'regularization.rho = "auto": no control explains the measurements much better than '
            "none. Check their scale, origin and columns."
        )
    return rho, fit


def _by_trial_fits(
    cost: ReducedCost,
    best_at: Callable[[Floats, Floats], float],
    scale: float,
    earlier: Precedent | None,
) -> tuple[float, Optimum]:
    """The flow is linearised at a fit, until that fit's ρ is about the one that it gave."""
    rho, fits = _FIRST * scale, list[tuple[float, Optimum]]()
    start: Start | None = None
    while len(fits) < _MOST_FITS:
        trial = cost.with_rho(rho)
        try:
            start = start or find_start(trial, earlier)
            fits.append((rho, fit := search(trial, start)))
        except SolveError:
            if fits:
                parallel.log(cost.comm).warning(
                    f'regularization.rho = "auto": no steady fit was found for a better one, '
                    f"{rho:.2g}, so {fits[-1][0]:.2g} is taken. Bounds or a finer mesh may help."
                )
                break
            if (rho := 10 * rho) > scale:
                raise
            continue
        if len(fits) > 1 and 0.1 < rho / fits[-2][0] < 10:
            break
        rho = max(best_at(fit.point.x, fit.point.state), rho / _STRIDE)
        start = Start(fit.point.x, flow=fit.point.state)
    return fits[-1]


def _linearised(
    cost: ReducedCost, misfit: Sum, hessian: Matrix, x: Floats, flow: Floats
) -> Quadratics:
    discrete, state, random = cost.discrete, cost.vectors.state(flow), np.random.default_rng(0)

    def by_unknowns(derivative: Floats) -> Floats:
        return cost.gradient_of(flow, cost.vectors.load_of(derivative))

    def noise(term: Misfit) -> Floats:
        signs = 2.0 * random.integers(2, size=term.term.samples.values.shape) - 1
        misfits = term.measured * signs[term.held.index]
        return np.sqrt(term.term.weight * term.used) * term.derivative_for(state, misfits)

    def redundancy_of(step: Floats, trace: float) -> float:
        change = cost.solver.linearised(flow, discrete.unknowns.expand(step))
        return redundancy(discrete.misfits, cost.vectors.state(flow + change), trace)

    noises = [np.sum([noise(term) for term in discrete.misfits], axis=0) for _ in range(_NOISES)]
    control = cost.penalty.extend(discrete.constraints.control(x), None).x
    equations = np.delete(cost.feasible.rows, cost.feasible.ranged, axis=0)[:, : len(x)]
    return Quadratics(
        misfit=misfit.value(state),
        gradient=by_unknowns(misfit.derivative(state)),
        penalty_gradient=discrete.unknowns.restrict(cost.penalty.gradient(control)),
        noises=np.array([by_unknowns(derivative) for derivative in noises]),
        data=sum(term.data for term in discrete.misfits),
        products=cost.products(flow, hessian),
        redundancy=redundancy_of,
        precondition=smoothing(discrete, list(equations)),
    )
