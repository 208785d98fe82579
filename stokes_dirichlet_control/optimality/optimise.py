"""From the reduced cost to its minimiser and the multipliers."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..discrete_problem.problem import discretize
from ..errors import NoSteadyFlowError, SolveError
from ..flow.reynolds import likely_cause, reynolds_number
from ..solvers import quasi_newton
from ..solvers.dense_model import DenseModel
from ..solvers.guarded_step import GuardedStep, StuckError
from ..solvers.progress import ACCEPTABLE, SlowError
from ..solvers.surrogate import Corrections, FactoredSurrogate, IterativeSurrogate, Surrogate
from ..solvers.symbol import Symbol
from ..support import parallel
from ..support.arrays import Floats
from ..support.stages import stage
from . import block_system
from .hessian_model import guess_symbol
from .reduced import Evaluation, ReducedCost, reduced_cost
from .whole_hessian import allowance, whole_hessian

_NUDGE = 1e-3  # Of the speeds.


@dataclass(frozen=True)
class Start:
    """A guess of the unknowns, and for Newton's method of the flows with and without them."""

    x: Floats
    corrections: Corrections | None = None  # Of the Hessian's model. Only the first rank has any.
    flow: Floats | None = None
    uncontrolled: Floats | None = None


@dataclass(frozen=True)
class Optimum:
    """The minimiser, and how it was reached."""

    point: Evaluation
    multiplier: Floats  # μ = −J'(y)
    balances: Floats  # The multiplier of each.
    iterations: int
    optimality: float
    learned: FactoredSurrogate | None


def optimise(cost: ReducedCost, start: Start) -> Optimum:
    """Raises `SolveError` rather than return what is not a minimiser."""
    with stage(cost.comm, "optimise"):
        try:
            return search(cost, start)
        except NoSteadyFlowError:
            # The flow may be steady at the optimum, and yet not on the way there from rest.
            with suppress(NoSteadyFlowError):
                if len(start.x):
                    return search(cost, _without_inertia(cost, start))
            raise


def _without_inertia(cost: ReducedCost, start: Start) -> Start:
    stokes = discretize(replace(cost.discrete.problem, density=0.0))
    with reduced_cost(stokes, cost.method) as simpler:
        point = search(simpler, start).point
    return Start(point.x, flow=point.state)


def search(cost: ReducedCost, start: Start) -> Optimum:
    """From this start alone."""
    feasible = cost.discrete.feasible
    if feasible.size == 0:
        point = cost.at_state(start.x, cost.flow.state(0.0, start.flow), None, True)
        balances = np.zeros(len(feasible.balances))
        return Optimum(point, point.x, balances, 0, _accepted(cost, point.residual), None)
    symbol = guess_symbol(cost.discrete, cost.equations.volume)
    try:
        find = _minimum if cost.is_quadratic else _local_minimum
        point, iterations, model, metric = find(cost, symbol, start)
    except np.linalg.LinAlgError as error:
        raise SolveError(f"The active-set iteration met a singular matrix: {error}") from error
    optimality = _accepted(cost, point.residual, quasi_newton.stationarity(point, feasible, metric))
    balances = feasible.multipliers(point.x, point.gradient, metric)
    multiplier = -(point.gradient + balances @ feasible.rows[:, : feasible.size])
    learned = model if isinstance(model, FactoredSurrogate) else None
    return Optimum(point, multiplier, balances, iterations, optimality, learned)


type _Found = tuple[Evaluation, int, Surrogate | None, Floats]  # With steps, model and metric.


def _minimum(cost: ReducedCost, symbol: Symbol, start: Start) -> _Found:
    feasible, (model, metric) = cost.discrete.feasible, _model(cost, symbol, cost.rest, start)
    x = feasible.step(start.x, 0 * start.x, metric)
    if cost.method == "reference":
        return *block_system.minimize(cost, metric, x), model, metric
    first, step = cost.evaluate(x, exact=False), partial(quasi_newton.along_parabola, cost, model)
    try:
        found = quasi_newton.minimize(cost, model, feasible, metric, first, step, allowance(cost))
        return *found, model, metric
    except SlowError as error:
        (spent,) = error.args
    point, steps = _with_whole_hessian(cost, metric, x)
    return point, spent + steps, model, metric


def _with_whole_hessian(cost: ReducedCost, metric: Floats, x: Floats) -> tuple[Evaluation, int]:
    """Its small eigenvalues would magnify the error of an inexact gradient."""
    with stage(cost.comm, "compute the whole Hessian"):
        hessian = whole_hessian(cost)
    model = DenseModel(hessian) if cost.comm.rank == 0 else None

    def advance(
        point: Evaluation, goal: Floats, descent: float, _: bool
    ) -> tuple[Evaluation, bool]:
        return quasi_newton.along_parabola(cost, model, point, goal, descent, True)

    return quasi_newton.minimize(
        cost, model, cost.discrete.feasible, metric, cost.evaluate(x), advance
    )


def _local_minimum(cost: ReducedCost, symbol: Symbol, start: Start) -> _Found:
    feasible = cost.discrete.feasible
    point = _first_point(cost, feasible.step(start.x, 0 * start.x, symbol.diagonal), start)
    model, metric = _model(cost, symbol, point.state, start)
    advance = GuardedStep(cost, model)
    point = cost.attempt(_nudged(cost, metric, point), point, False) or point
    try:
        return *quasi_newton.minimize(cost, model, feasible, metric, point, advance), model, metric
    except StuckError as error:
        velocity = cost.equations.velocity(error.args[0].state)
        raise NoSteadyFlowError(
            "No steady flow was found for a better control, past a Reynolds number of "
            f"{reynolds_number(cost.discrete, velocity):.3g}. Tighter bounds or a larger rho may "
            f"keep the flow steady. {likely_cause(cost.discrete, velocity)}"
        ) from None


def _nudged(cost: ReducedCost, metric: Floats, point: Evaluation) -> Floats:
    """From a symmetric start, all steps would be symmetric, and could end at a saddle."""
    statement, extent = cost.discrete.statement, cost.discrete.boundary.extent
    speed = point.size or statement.viscosity / (statement.density * extent)
    moved = point.x + _NUDGE * speed * cost.discrete.scattered(3.0)
    return cost.discrete.feasible.step(moved, 0 * moved, metric)


def _model(
    cost: ReducedCost, symbol: Symbol, state: Floats, start: Start
) -> tuple[Surrogate | None, Floats]:
    """Only the first rank has it. All have its metric."""
    discrete, known = cost.discrete, cost.targets.roots(state)
    is_cheap = discrete.spaces.dim == 2 or discrete.unknowns.is_amplitude.all()
    kind = FactoredSurrogate if is_cheap else IterativeSurrogate
    with parallel.together(cost.comm):
        model = kind(symbol, known) if cost.comm.rank == 0 else None
        if start.corrections and isinstance(model, FactoredSurrogate):
            model.adopt(*start.corrections)
    return model, cost.comm.bcast(model.metric if model else None)


def _first_point(cost: ReducedCost, x: Floats, start: Start) -> Evaluation:
    """The flow without control comes first, so that the Jacobian need not go back to it."""
    near = start.flow
    without = cost.uncontrolled(start.uncontrolled) if cost.discrete.can_rest else None
    if isinstance(without, SolveError):
        if near is None and not x.any():
            raise without
    elif near is None:
        near = without
    return cost.at_state(
        x, cost.flow.state(cost.discrete.unknowns.expand(x), near, False), None, False
    )


def _accepted(cost: ReducedCost, *residuals: float) -> float:
    worst = float(np.max(residuals))
    if parallel.any_rank(cost.comm, not worst <= ACCEPTABLE):
        raise SolveError(f"The optimality system was solved only to a residual of {worst:.1e}.")
    return worst
