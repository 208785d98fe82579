"""Solve a problem on its mesh."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np

from ..control.discrete.problem import DiscreteProblem, discretize
from ..control.discrete.uniqueness import check_uniqueness
from ..control.methods import METHODS
from ..control.reduced import ReducedCost, reduced_cost
from ..control.rho.choice import with_chosen_rho
from ..control.rho.scale import warn_if_idle
from ..control.search.optimise import Optimum, optimise
from ..control.search.starts import find_start
from ..flow.discretization.state import State
from ..flow.functionals.misfit import Misfit
from ..flow.functionals.screening import screen
from ..flow.time.journal import Journal
from ..problem.problem import Problem, with_rho
from ..results.fit import Fit
from ..results.reporting.comparison import compared
from ..results.reporting.optimum import describe_optimum, warn_of_outliers
from ..results.reporting.resolution import warn_if_unresolved
from ..results.solution import Solution, precedent_of
from ..support import validation
from ..support.arrays import Floats
from ..support.errors import InputError
from .in_time import check_in_time, solve_in_time
from .reduced_objectives import flow_under
from .steering import steer

_REFITS = 4  # A patch draws the first fit towards itself, and so may come to light in parts.


def solve(problem: Problem, *, method: str = "auto", start: Solution | None = None) -> Solution:
    """The optimal control on the problem's mesh. All ranks must call this.

    Bad input raises `InputError`, and a failed solve `SolveError`.

    Args:
        problem: The problem. With no control, its flow is solved.
        method: "direct" factorises the flow once, and "iterative" uses Krylov solvers with
            multigrid. "auto" is the first in the plane, and as a rule the second in space.
            "reference" is the paper's slow solve of the whole block system.
        start: The solution of a similar problem, on any mesh.
    """
    validation.keyword("solver.method", method, METHODS)
    if not isinstance(start, Solution | None):
        raise InputError("start must be a Solution.")
    discrete = discretize(problem, first=True)
    solution = solve_level(discrete, method, start, first=True)
    warn_if_unresolved(solution)
    return solution


def solve_level(
    discrete: DiscreteProblem,
    method: str,
    earlier: Solution | None,
    first: bool = False,
    journal: Journal | None = None,
) -> Solution:
    """Choose ρ, find a start, optimise and describe. Only a `first` level gets notices."""
    if discrete.statement.span:
        journal = journal or Journal(discrete.comm)
        if discrete.statement.controlled:
            return compared_in_time(steer(discrete, method, earlier, first, journal), method)
        return compared_in_time(solve_in_time(discrete, method, earlier, journal), method)
    discrete.check_feasible()
    with optimised(discrete, method, earlier, first) as (cost, optimum):
        solution = describe_optimum(optimum)
        if first and solution.measurements and discrete.comm.rank == 0:
            warn_of_outliers(discrete.misfits, solution.measurements)
        if first and not discrete.statement.penalty.is_open:
            without = solution.uncontrolled
            warn_if_idle(cost, solution.terms, without.objective if without else None)
    return with_sound_bars(optimum, solution, method)


def compared_in_time(solution: Solution, method: str) -> Solution:
    """A solution in time, `compared` with that of the other element."""
    assert solution.findings is not None
    again = partial(discretize, fineness=solution.fineness)
    return compared(
        solution.findings.system.discrete,
        solution,
        lambda p: solve_level(again(p), method, solution),
    )


def with_sound_bars(optimum: Optimum, solution: Solution, method: str) -> Solution:
    """The solution, `compared` with the optimum of the other element at the same ρ."""
    discrete = optimum.cost.discrete

    def like(problem: Problem) -> Problem:
        return with_rho(problem, solution.rho) if solution.rho else problem

    wider = compared(
        discrete, solution, lambda p: solve_level(discretize(like(p)), method, solution)
    )
    if not optimum.active_limits:
        return wider
    # Both optima meet the limit, so its quantity is compared under this very control.
    x = optimum.point.x / discrete.unknowns.scales
    return compared(discrete, wider, lambda problem: flow_under(like(problem), x, method))


def check(problem: Problem) -> DiscreteProblem:
    """Raise any `InputError` that solving would, without solving."""
    discrete = discretize(problem, first=True)
    if discrete.statement.span:
        check_in_time(discrete)
        return discrete
    discrete.check_feasible()
    with ExitStack() as stack:
        check_uniqueness(discrete, discrete.objective.hessian(State.at_rest(discrete), stack))
    return discrete


@contextmanager
def optimised(
    discrete: DiscreteProblem, method: str, earlier: Solution | None, first: bool
) -> Iterator[tuple[ReducedCost, Optimum]]:
    """The cost with its ρ, and its optimum, found again while it shows further vectors to be wild.

    The `first` level settles which vectors are wild, and later ones keep to the `earlier` one.
    """
    if earlier and not first:
        _drop_as_in(discrete.misfits, earlier.measurements)
    precedent = precedent_of(earlier)
    for refits in range(_REFITS + 1):
        with reduced_cost(discrete, method) as cost:
            cost, trial_fit = with_chosen_rho(cost, precedent)
            optimum = trial_fit or optimise(cost, find_start(cost, precedent))
            if first and discrete.misfits and refits < _REFITS:
                velocity = cost.vectors.state(optimum.point.state).velocity
                if sum(screen(misfit, velocity) for misfit in discrete.misfits):
                    continue
            yield cost, optimum
            return


def _drop_as_in(misfits: Sequence[Misfit], fit: Fit | None) -> None:
    """Give each vector the verdict that it had in this fit, which may be on another mesh."""
    if fit is None:
        return
    earlier = _keys(fit.points, np.nan_to_num(fit.measured))
    for misfit in (each for each in misfits if each.term.drops):
        keys = _keys(misfit.term.samples.points, misfit.term.samples.values)
        dropped = misfit.dropped.copy()
        dropped[dropped] = ~np.isin(keys[dropped], earlier[~fit.dropped])
        misfit.drop(dropped | np.isin(keys, earlier[fit.dropped]))


def _keys(points: Floats, values: Floats) -> Floats:
    """Each vector as one item that can be compared. Adding zero takes the sign from −0."""
    rows = np.ascontiguousarray(np.c_[points, values] + 0.0)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}")[:, 0]
