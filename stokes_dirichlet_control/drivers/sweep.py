"""One problem for many ρ, with one factorisation."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack

import numpy as np

from ..control.discrete.problem import DiscreteProblem, discretize
from ..control.reduced import ReducedCost
from ..control.rho.scale import unit_of_rho
from ..control.search.optimise import optimise
from ..control.search.starts import find_start
from ..control.time.posed import check_posed
from ..control.time.scale import unit_of_rho_in_time
from ..flow.time.journal import Journal
from ..problem.problem import Problem
from ..results.reporting.optimum import describe_optimum
from ..results.reporting.resolution import warn_if_unresolved
from ..results.solution import Solution, precedent_of
from ..support import validation
from ..support.environment import one_blas_thread
from ..support.errors import InputError
from .solve import compared_in_time, optimised, with_sound_bars
from .steering import new_search, optimum_from

_RELATIVE = 10 ** np.arange(1, -5.1, -0.5)

type _Solve = Callable[[float, Solution | None], Solution]  # For a ρ, from an earlier solution.


def sweep(
    problem: Problem,
    rho: Iterable[float] | None = None,
    *,
    relative: Iterable[float] | None = None,
    method: str = "auto",
) -> list[Solution]:
    """The solutions on the problem's mesh for many ρ. All ranks must call this.

    Args:
        problem: A problem with a control. Its own ρ plays no part.
        rho: The values of ρ.
        relative: In their place, those of `relative`. The default is 10 to 1e-5 in half decades.
        method: "auto", "direct", "iterative" or "reference", as for `solve`.
    """
    solutions: list[Solution] = []
    visit_each(problem, rho, relative, method, lambda solution, _: solutions.append(solution))
    return solutions


def visit_each(
    problem: Problem,
    rho: Iterable[float] | None,
    relative: Iterable[float] | None,
    method: str,
    visit: Callable[[Solution, float], object],
) -> None:
    """`sweep`, which hands over each solution as soon as it is there, with its relative ρ."""
    if rho is not None and relative is not None:
        raise InputError("sweep: give rho or relative, not both.")
    if rho is not None:
        values = _checked("rho", rho)
    else:
        values = _checked("relative", _RELATIVE if relative is None else relative)
    if isinstance(problem, Problem) and not problem.statement.controlled:
        raise InputError('sweep needs a part with type = "control".')
    if isinstance(problem, Problem) and problem.regularization is None:
        raise InputError("sweep needs a regularization, whose norm it takes.")
    discrete, solution = discretize(problem, first=True), None
    with one_blas_thread(), ExitStack() as stack:
        scale, solve = (_in_time if problem.statement.span else _steady)(discrete, method, stack)
        for value in values if rho is not None else [scale * share for share in values]:
            visit(solution := solve(value, solution), value / scale)
    assert solution is not None
    warn_if_unresolved(solution)


def _steady(discrete: DiscreteProblem, method: str, stack: ExitStack) -> tuple[float, _Solve]:
    """The scale of ρ, and what solves for each ρ."""
    discrete.check_feasible()
    if any(misfit.term.drops for misfit in discrete.misfits):
        with optimised(discrete, method, None, first=True):
            pass  # This settles which vectors are wild, so that every ρ is fitted to the same.
    any_cost = ReducedCost(discrete, method, stack)

    def solve(rho: float, earlier: Solution | None) -> Solution:
        cost = any_cost.with_rho(rho)
        optimum = optimise(cost, find_start(cost, precedent_of(earlier)))
        return with_sound_bars(optimum, describe_optimum(optimum), method)

    return unit_of_rho(any_cost), solve


def _in_time(discrete: DiscreteProblem, method: str, stack: ExitStack) -> tuple[float, _Solve]:
    check_posed(discrete)
    search = new_search(discrete, method, None, Journal(discrete.comm), stack)

    def solve(rho: float, earlier: Solution | None) -> Solution:
        search.cost = search.cost.with_rho(rho)
        return compared_in_time(optimum_from(search, earlier), method)

    return unit_of_rho_in_time(search), solve


def _checked(name: str, values: object) -> list[float]:
    if not isinstance(values, Iterable) or isinstance(values, str) or not (given := list(values)):
        raise InputError(f"sweep: {name} must be a list of numbers.")
    return [validation.positive(f"sweep: {name}", value) for value in given]
