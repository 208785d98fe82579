"""Solve a problem on its mesh."""

from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial

from ..discrete_problem.problem import DiscreteProblem, discretize
from ..discrete_problem.uniqueness import check_uniqueness
from ..discretization.state import State
from ..errors import InputError, NoSteadyFlowError, SolveError
from ..functionals.functional import Sum
from ..optimality.optimise import optimise
from ..optimality.reduced import ReducedCost
from ..optimality.starts import coarse_problem
from ..problem.problem import Problem
from ..reporting.optimum import describe_optimum
from ..reporting.resolution import warn_if_unresolved
from ..results.solution import Solution
from ..rho.cross_validation import with_chosen_rho
from ..rho.scale import warn_if_idle
from ..support import parallel, validation
from ..support.environment import one_blas_thread
from ..support.stages import stage, timed

METHODS = ("auto", "direct", "iterative", "reference")
_FEW_CELLS = 6000  # With inertia, a factorisation is the faster up to here even in space.


def solve(problem: Problem, *, method: str = "auto", start: Solution | None = None) -> Solution:
    """The optimal control on the problem's mesh. All ranks must call this.

    `method` is "direct" (one factorisation of the flow), "iterative" (Krylov solvers with
    multigrid), "auto" (the first in the plane, and the second in space) or "reference" (the
    paper's slow solve of the whole block system). `start` is the solution of a similar problem,
    on any mesh. Raises `InputError` or `SolveError`.
    """
    validation.keyword("solver.method", method, METHODS)
    if not isinstance(start, Solution | None):
        raise InputError("start must be a Solution.")
    discrete = discretize(problem, first=True)
    solution = solve_discretized(discrete, method, start, first=True)
    warn_if_unresolved(discrete, solution.velocity)
    return solution


def solve_discretized(
    discrete: DiscreteProblem, method: str, start: Solution | None, first: bool = False
) -> Solution:
    """`solve`, for a problem that is on its mesh already. Only a `first` level gets notices."""
    method = chosen_method(method, discrete)
    with one_blas_thread(), ExitStack() as stack:
        cost = with_chosen_rho(ReducedCost(discrete, method == "iterative", stack), start)
        guess = start or _coarse_solution(cost.discrete, method)
        solution = solve_with(cost, method, guess)
        if first and not discrete.statement.penalty.is_open:
            warn_if_idle(discrete, cost.stokes_products, solution)
        return solution


def _coarse_solution(discrete: DiscreteProblem, method: str) -> Solution | None:
    """It only saves steps, so whatever is wrong with the coarse mesh is not the user's concern."""
    with timed("solve on a coarse mesh"), parallel.muted(), suppress(InputError, SolveError):
        if method != "reference" and (problem := coarse_problem(discrete)):
            return solve_discretized(discretize(problem), method, None)
    return None


def solve_with(
    cost: ReducedCost,
    method: str,
    start: Solution | None,
) -> Solution:
    """The same, once the matrices are there."""
    with stage(cost.comm, "optimise"):
        feasible = cost.discrete.feasible
        search = partial(optimise, cost, feasible, method, can_rest=cost.discrete.can_rest)
        try:
            optimum = search(start)
        except NoSteadyFlowError as error:
            if feasible.size == 0:
                raise
            # The flow may be steady at the optimum, and yet not on the way there from rest.
            stokes = discretize(replace(cost.discrete.problem, density=0.0))
            try:
                optimum = search(solve_discretized(stokes, method, start))
            except NoSteadyFlowError:
                raise error from None
    with stage(cost.comm, "evaluate"):
        return describe_optimum(cost, optimum, start)


def chosen_method(method: str, discrete: DiscreteProblem) -> str:
    """In space, a factorisation fills in too much. With inertia it pays for longer."""
    method = validation.keyword("solver.method", method, METHODS)
    has_inertia = discrete.statement.density > 0
    if method == "reference" and has_inertia:
        raise InputError(
            'solver.method: "reference" solves only Stokes flow. With a density, use "auto".'
        )
    if method != "auto":
        return method
    is_small = has_inertia and discrete.spaces.domain.cells <= _FEW_CELLS
    return "direct" if discrete.spaces.dim == 2 or is_small else "iterative"


def check(problem: Problem) -> DiscreteProblem:
    """Raise any `InputError` that solving would, without solving."""
    discrete = discretize(problem, first=True)
    _ = discrete.feasible
    with ExitStack() as stack:
        check_uniqueness(
            discrete,
            Sum(discrete.boundary, discrete.weighted).hessian(State.at_rest(discrete), stack),
        )
    return discrete
