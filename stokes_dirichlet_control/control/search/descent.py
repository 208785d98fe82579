"""The minimiser within the feasible set: the one of a quadratic cost, or else a local one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...flow.functionals.functional import Sum
from ...flow.functionals.terms import Term
from ...support import parallel
from ...support.arrays import Floats
from ...support.stages import stage
from .. import block_system
from ..hessian.guess import guess_symbol
from ..hessian.surrogate import FactoredSurrogate, IterativeSurrogate, Secants, Surrogate
from ..hessian.symbol import RationalMatrix, Symbol
from ..hessian.whole import DenseModel, cost_in_steps, whole_hessian
from ..reduced import Evaluation, ReducedCost
from . import quasi_newton
from .guarded_step import GuardedStep
from .progress import SlowError

# Where nothing is known to curve, the model's first step is this many times the flow's speed.
_FIRST_STEP = 1e3


@dataclass(frozen=True)
class Iterate:
    """A point, the steps that led there, and the model of the Hessian, which the first rank has."""

    point: Evaluation
    steps: int
    model: quasi_newton.Model | None
    metric: Floats


def quadratic_symbol(cost: ReducedCost) -> Symbol | None:
    """The symbol of the Hessian, if the cost is quadratic and known to be strictly convex."""
    discrete = cost.discrete
    if not discrete.is_quadratic:
        return None
    stiffness = discrete.objective.stiffness(cost.vectors.state(cost.rest))
    symbol = guess_symbol(discrete, stiffness)
    return symbol if symbol.diagonal.all() else None


def minimum(cost: ReducedCost, symbol: Symbol, x: Floats, secants: Secants) -> Iterate:
    """The minimum of a quadratic cost, from a guess."""
    feasible, (model, metric) = cost.feasible, _model(cost, symbol, cost.rest, secants)
    x = feasible.nearest(x, metric)
    if cost.method == "reference":
        return Iterate(*block_system.minimize(cost, metric, x), model, metric)
    first, step = cost.evaluate(x, exact=False), partial(quasi_newton.along_parabola, cost, model)
    try:
        found = quasi_newton.minimize(
            cost, model, feasible, metric, first, step, cost_in_steps(cost)
        )
        return Iterate(*found, model, metric)
    except SlowError as error:
        (spent,) = error.args
    with stage(cost.comm, "compute the whole Hessian"):
        hessian = whole_hessian(cost)
    dense = DenseModel(hessian) if cost.comm.rank == 0 else None

    def advance(at: Evaluation, goal: Floats, descent: float, _: bool) -> tuple[Evaluation, bool]:
        # Always exact, as the small eigenvalues would magnify the error of an inexact gradient.
        return quasi_newton.along_parabola(cost, dense, at, goal, descent, True)

    point, steps = quasi_newton.minimize(cost, dense, feasible, metric, cost.evaluate(x), advance)
    return Iterate(point, spent + steps, dense, metric)


def modelled(
    cost: ReducedCost, point: Evaluation, more: Sequence[Term] = (), secants: Secants = ()
) -> Iterate:
    """The point with a new model of the Hessian there, for the cost and `more` terms."""
    discrete, state = cost.discrete, cost.vectors.state(point.state)
    linearised = cost.composed.linearised(point.factors)
    linearised += [(term.weight, term.functional) for term in more]
    stiffness = discrete.objective.stiffness(state) + Sum(state, linearised).stiffness(state)
    if not cost.rho:
        area = discrete.unknown_areas.sum() * cost.speed(point.state) / discrete.boundary.extent
        least = (np.abs(point.gradient).sum() / area or 1.0) / _FIRST_STEP
        stiffness[:, 1] = stiffness[:, 1].clip(least)
    symbol = guess_symbol(discrete, stiffness)
    return Iterate(point, 0, *_model(cost, symbol, point.state, secants))


def local_minimum(cost: ReducedCost, start: Iterate) -> Iterate:
    """A local minimum of any smooth cost."""
    # With inertia a step that is far too long is dear, and only a penalty tells how long to be.
    is_unlimited = cost.rho or cost.discrete.physics.is_linear
    flow = start.point.state
    advance = GuardedStep(
        cost, cost, start.model, flow, np.inf if is_unlimited else cost.speed(flow)
    )
    point, steps = quasi_newton.minimize(
        cost, start.model, cost.feasible, start.metric, start.point, advance
    )
    return replace(start, point=point, steps=steps)


def _model(
    cost: ReducedCost, symbol: Symbol, state: Floats, secants: Secants
) -> tuple[Surrogate | None, Floats]:
    """The model of the Hessian, which only the first rank has, and its metric, which all have."""
    discrete, known = cost.discrete, cost.composed.gauss_newton_rows(state)
    is_cheap = discrete.spaces.dim == 2 or discrete.unknowns.is_amplitude.all()
    model: Surrogate | None = None
    with parallel.together(cost.comm):
        if cost.comm.rank == 0:
            if is_cheap:
                model = FactoredSurrogate(symbol, known)
            else:
                model = IterativeSurrogate(RationalMatrix(symbol), symbol.diagonal, known)
            model.adopt(secants)
    return model, cost.comm.bcast(model.metric if model else None)
