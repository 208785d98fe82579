"""From the reduced cost to its minimiser and the multipliers."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..errors import NoSteadyFlowError, SolveError
from ..flow.reynolds import likely_cause, reynolds_number
from ..results.solution import Solution
from ..rho.scale import scattered
from ..solvers import quasi_newton
from ..solvers.dense_model import DenseModel
from ..solvers.feasible import FeasibleSet
from ..solvers.guarded_step import GuardedStep, StuckError
from ..solvers.progress import ACCEPTABLE, SlowError
from ..solvers.surrogate import FactoredSurrogate, IterativeSurrogate, Surrogate
from ..solvers.symbol import Symbol
from ..support import parallel
from ..support.arrays import Floats
from ..support.stages import stage
from . import block_system
from .hessian_model import guess_symbol
from .reduced import Evaluation, ReducedCost
from .starts import first_control, first_flow, hand_on_hessian
from .whole_hessian import allowance, whole_hessian

_NUDGE = 1e-3  # Of the speeds.


@dataclass(frozen=True)
class Optimum:
    """The minimiser, and how it was reached."""

    point: Evaluation
    multiplier: Floats  # μ = −J'(y)
    balances: Floats  # The multiplier of each.
    iterations: int
    optimality: float
    learned: FactoredSurrogate | None


def optimise(
    cost: ReducedCost, feasible: FeasibleSet, method: str, start: Solution | None, can_rest: bool
) -> Optimum:
    """Raises `SolveError` rather than return what is not a minimiser.

    `can_rest` says that y = 0 conserves mass.
    """
    if feasible.size == 0:
        state = cost.flow.state(0.0, first_flow(start, cost.discrete, cost.equations))
        point = cost.at_state(np.zeros(0), state, None, True)
        balances = np.zeros(len(feasible.balances))
        return Optimum(point, point.x, balances, 0, _accepted(cost, point.residual), None)
    symbol = guess_symbol(cost.discrete, cost.objective, cost.equations.volume)
    try:
        if cost.has_inertia:
            point, iterations, model, metric = _local_minimum(
                cost, feasible, symbol, start, can_rest
            )
        else:
            point, iterations, model, metric = _minimum(cost, feasible, symbol, start, method)
    except np.linalg.LinAlgError as error:
        raise SolveError(f"The active-set iteration met a singular matrix: {error}") from error
    optimality = _accepted(cost, point.residual, quasi_newton.stationarity(point, feasible, metric))
    balances = feasible.multipliers(point.x, point.gradient, metric)
    multiplier = -(point.gradient + balances @ feasible.rows[:, : feasible.size])
    learned = model if isinstance(model, FactoredSurrogate) else None
    return Optimum(point, multiplier, balances, iterations, optimality, learned)


type _Found = tuple[Evaluation, int, Surrogate | None, Floats]  # With steps, model and metric.


def _minimum(
    cost: ReducedCost, feasible: FeasibleSet, symbol: Symbol, start: Solution | None, method: str
) -> _Found:
    model, metric = _model(cost, symbol, cost.rest, start)
    guess = first_control(start, cost.discrete)
    x = feasible.step(guess, 0 * guess, metric)
    if method == "reference":
        return *block_system.minimize(cost, feasible, metric, x), model, metric
    first, step = cost.evaluate(x, exact=False), partial(quasi_newton.along_parabola, cost, model)
    try:
        found = quasi_newton.minimize(cost, model, feasible, metric, first, step, allowance(cost))
        return *found, model, metric
    except SlowError as error:
        (spent,) = error.args
    point, steps = _with_whole_hessian(cost, feasible, model, metric, x)
    return point, spent + steps, model, metric


def _with_whole_hessian(
    cost: ReducedCost, feasible: FeasibleSet, poor: Surrogate | None, metric: Floats, x: Floats
) -> tuple[Evaluation, int]:
    """Its small eigenvalues would magnify the error of an inexact gradient."""
    with stage(cost.comm, "compute the whole Hessian"):
        hessian = whole_hessian(cost)
    with parallel.together(cost.comm):
        if isinstance(poor, FactoredSurrogate):
            poor.study(hessian)  # For the next mesh, on which the whole may cost too much.
    model = DenseModel(hessian) if cost.comm.rank == 0 else None

    def advance(
        point: Evaluation, goal: Floats, descent: float, _: bool
    ) -> tuple[Evaluation, bool]:
        return quasi_newton.along_parabola(cost, model, point, goal, descent, True)

    return quasi_newton.minimize(cost, model, feasible, metric, cost.evaluate(x), advance)


def _local_minimum(
    cost: ReducedCost, feasible: FeasibleSet, symbol: Symbol, start: Solution | None, can_rest: bool
) -> _Found:
    guess = first_control(start, cost.discrete)
    point = _first_point(cost, feasible.step(guess, 0 * guess, symbol.diagonal), start, can_rest)
    model, metric = _model(cost, symbol, point.state, start)
    advance = GuardedStep(cost, model)
    point = cost.attempt(_nudged(cost, feasible, metric, point), point, False) or point
    try:
        return *quasi_newton.minimize(cost, model, feasible, metric, point, advance), model, metric
    except StuckError as error:
        velocity = cost.equations.velocity(error.args[0].state)
        raise NoSteadyFlowError(
            "No steady flow was found for a better control, past a Reynolds number of "
            f"{reynolds_number(cost.discrete, velocity):.3g}. Tighter bounds or a larger rho may "
            f"keep the flow steady. {likely_cause(cost.discrete, velocity)}"
        ) from None


def _nudged(cost: ReducedCost, feasible: FeasibleSet, metric: Floats, point: Evaluation) -> Floats:
    """From a symmetric start, all steps would be symmetric, and could end at a saddle."""
    statement, extent = cost.discrete.statement, cost.discrete.boundary.extent
    speed = point.size or statement.viscosity / (statement.density * extent)
    moved = point.x + _NUDGE * speed * scattered(cost.discrete, 3.0)
    return feasible.step(moved, 0 * moved, metric)


def _model(
    cost: ReducedCost, symbol: Symbol, state: Floats, start: Solution | None
) -> tuple[Surrogate | None, Floats]:
    """Only the first rank has it. All have its metric."""
    discrete, known = cost.discrete, cost.targets.roots(state)
    is_cheap = discrete.spaces.dim == 2 or discrete.unknowns.is_amplitude.all()
    kind = FactoredSurrogate if is_cheap else IterativeSurrogate
    with parallel.together(cost.comm):
        model = kind(symbol, known) if cost.comm.rank == 0 else None
    hand_on_hessian(start, discrete, model)
    return model, cost.comm.bcast(model.metric if model else None)


def _first_point(
    cost: ReducedCost, x: Floats, start: Solution | None, can_rest: bool
) -> Evaluation:
    """The flow without control comes first, so that the Jacobian need not go back to it."""
    near = first_flow(start, cost.discrete, cost.equations)
    without = cost.uncontrolled(start) if can_rest else None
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
