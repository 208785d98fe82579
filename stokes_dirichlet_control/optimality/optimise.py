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
    pressure_constants: Floats  # Of the adjoint pressure, for each piece of the mesh.
    iterations: int
    optimality: float
    learned: FactoredSurrogate | None


def optimise(
    cost: ReducedCost, feasible: FeasibleSet, method: str, start: Solution | None
) -> Optimum:
    """Raises `SolveError` rather than return what is not a minimiser."""
    discrete, symbol = cost.discrete, guess_symbol(cost.discrete, cost.equations, cost.objective)
    metric, kind = symbol.diagonal, FactoredSurrogate if discrete.spaces.dim == 2 else Surrogate
    with parallel.together(cost.comm):
        model = kind(symbol) if cost.comm.rank == 0 else None
    x = feasible.project(first_guesses(start, discrete, model), metric)
    try:
        if method == "reference":
            point, iterations = block_system.minimize(cost, feasible, metric, x)
        else:
            point, iterations = quasi_newton.minimize(cost, model, feasible, metric, x)
    except np.linalg.LinAlgError as error:
        raise SolveError(f"The active-set iteration met a singular matrix: {error}") from error
    optimality = float(np.max([point.residual, quasi_newton.stationarity(point, feasible, metric)]))
    if parallel.any_rank(cost.comm, not optimality <= quasi_newton.ACCEPTABLE):
        raise SolveError(
            f"The optimality system was solved only to a residual of {optimality:.1e}."
        )
    balances = feasible.multipliers(point.x - point.gradient / metric, metric)
    constants = np.zeros(len(discrete.constraints.closed))
    constants[discrete.constraints.closed] = -balances
    multiplier = -(point.gradient + balances @ feasible.rows())
    learned = model if isinstance(model, FactoredSurrogate) else None
    return Optimum(point, multiplier, constants, iterations, optimality, learned)
