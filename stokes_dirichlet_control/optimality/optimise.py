"""From the reduced cost to its minimiser and the multipliers."""

from dataclasses import dataclass

import numpy as np

from ..errors import SolveError
from ..results.solution import Solution
from ..solvers import quasi_newton
from ..solvers.feasible import FeasibleSet
from ..solvers.surrogate import FactoredSurrogate, Surrogate
from ..support import parallel
from ..support.arrays import Floats
from . import block_system
from .hessian_model import guess_symbol
from .reduced import Evaluation, ReducedCost
from .warm_start import first_guesses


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
    cost: ReducedCost, feasible: FeasibleSet, method: str, start: Solution | None
) -> Optimum:
    """Raises `SolveError` rather than return what is not a minimiser."""
    if feasible.size == 0:
        point, balances = cost.evaluate(np.zeros(0)), np.zeros(len(feasible.balances))
        return Optimum(point, point.x, balances, 0, _accepted(cost, point.residual), None)
    discrete, symbol = cost.discrete, guess_symbol(cost.discrete, cost.equations, cost.objective)
    known, is_cheap = cost.fluxes.roots, discrete.spaces.dim == 2
    kind = FactoredSurrogate if is_cheap or discrete.unknowns.is_amplitude.all() else Surrogate
    with parallel.together(cost.comm):
        model = kind(symbol, known) if cost.comm.rank == 0 else None
    metric = cost.comm.bcast(model.metric if model else None)
    guess = first_guesses(start, discrete, model)
    x = feasible.step(guess, 0 * guess, metric)
    try:
        if method == "reference":
            point, iterations = block_system.minimize(cost, feasible, metric, x)
        else:
            point, iterations = quasi_newton.minimize(cost, model, feasible, metric, x)
    except np.linalg.LinAlgError as error:
        raise SolveError(f"The active-set iteration met a singular matrix: {error}") from error
    optimality = _accepted(cost, point.residual, quasi_newton.stationarity(point, feasible, metric))
    balances = feasible.multipliers(point.x, point.gradient, metric)
    multiplier = -(point.gradient + balances @ feasible.rows[:, : feasible.size])
    learned = model if isinstance(model, FactoredSurrogate) else None
    return Optimum(point, multiplier, balances, iterations, optimality, learned)


def _accepted(cost: ReducedCost, *residuals: float) -> float:
    worst = float(np.max(residuals))
    if parallel.any_rank(cost.comm, not worst <= quasi_newton.ACCEPTABLE):
        raise SolveError(f"The optimality system was solved only to a residual of {worst:.1e}.")
    return worst
