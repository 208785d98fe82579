"""Solve a problem on its mesh."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ..discretization.admissible import feasible_set, rest_is_feasible, warn_of_jumps
from ..discretization.curves import check_curves, warn_of_polygons
from ..discretization.discretization import Discretization
from ..discretization.operators import Operators
from ..discretization.seams import check_seams
from ..discretization.spaces import from_nodes, owned
from ..discretization.uniqueness import check_uniqueness
from ..errors import InputError, SolveError
from ..flow.forces import describe_flow
from ..forms.indicators import Fields
from ..problem.problem import Problem
from ..results.solution import Flow, Solution
from ..solvers import quasi_newton
from ..solvers.surrogate import Surrogate
from ..support import parallel, validation
from ..support.arrays import Floats
from ..support.environment import one_blas_thread
from ..support.stages import stage
from . import block_system, control_table
from .contact import Contact, find_contact
from .hessian_model import guess_hessian
from .reduced import ReducedCost
from .warm_start import carry_control, carry_hessian

METHODS = ("direct", "iterative", "reference")


@dataclass(frozen=True)
class Workings:
    """What the estimator and the next level need of a solve. It holds no PETSc object."""

    discrete: Discretization
    fields: Fields
    contact: Contact
    model: Surrogate


@dataclass(frozen=True)
class _Optimum:
    x: Floats
    multiplier: Floats  # μ = −J'(y)
    pressure_constants: Floats  # Of the adjoint pressure, for each piece of the mesh.
    iterations: int
    optimality: float
    model: Surrogate


def solve(problem: Problem, *, method: str = "direct", start: Solution | None = None) -> Solution:
    """The optimal control on the problem's mesh. All ranks must call this.

    `method` is "direct" (one factorisation of the flow), "iterative" (Krylov solvers with
    multigrid) or "reference" (the paper's slow solve of the whole block system). `start` is the
    solution of a similar problem, on any mesh. Raises `InputError` or `SolveError`.
    """
    method = validation.keyword("solver.method", method, METHODS)
    if not isinstance(start, Solution | None):
        raise InputError("start must be a Solution.")
    with one_blas_thread(), ExitStack() as stack:
        discrete = discretize(problem, first=start is None)
        cost = ReducedCost(discrete, method == "iterative", stack)
        with stage(discrete.comm, "optimise"):
            optimum = _optimise(cost, method, *_first_guesses(cost, start))
        with stage(discrete.comm, "evaluate"):
            return _solution(problem, cost, optimum)


def check(problem: Problem) -> int:
    """Raise any `InputError` that solving would, without solving. Returns the number of dofs."""
    discrete = discretize(problem, first=True)
    feasible_set(discrete)
    with ExitStack() as stack:
        check_uniqueness(discrete, Operators(discrete, stack))
    return discrete.dofs


def discretize(problem: Problem, first: bool = False) -> Discretization:
    """The problem on its mesh. The `first` level of a run gets the checks that run only once."""
    if not isinstance(problem, Problem):
        raise InputError(f"A Problem is needed, not a {type(problem).__name__}.")
    parallel.require_communicators(problem.domain.comm)
    with stage(problem.domain.comm, "discretise"):
        discrete = Discretization(problem)
    if first:
        check_curves(problem.domain, discrete.problem.parts)
        check_seams(discrete)
        warn_of_polygons(problem.domain, discrete.problem.parts)
        warn_of_jumps(discrete)
    return discrete


def _first_guesses(cost: ReducedCost, start: Solution | None) -> tuple[Floats, Surrogate]:
    discrete, model = cost.discrete, guess_hessian(cost)
    if start is None:
        return np.zeros(len(discrete.unknowns)), model
    if isinstance(old := start._workings, Workings):
        with parallel.together(cost.comm):
            if cost.comm.rank == 0:
                carry_hessian(start.control_nodes, old.discrete, old.model, discrete, model)
    return carry_control(start.control_nodes, discrete), model


def _optimise(cost: ReducedCost, method: str, guess: Floats, model: Surrogate) -> _Optimum:
    feasible, closed = cost.feasible, cost.discrete.constraints.closed
    x, metric = feasible.project(guess, model.metric), model.metric
    try:
        if method == "reference":
            x, gradient, iterations = block_system.minimize(cost, metric, x)
        else:
            x, gradient, iterations = quasi_newton.minimize(cost, model, feasible, x)
    except np.linalg.LinAlgError as error:
        raise SolveError(f"The active-set iteration met a singular matrix: {error}") from error
    residuals = [cost.residual, quasi_newton.stationarity(cost, feasible, metric, x, gradient)]
    optimality = float(np.max(residuals))
    if parallel.any_rank(cost.comm, not optimality <= quasi_newton.ACCEPTABLE):
        raise SolveError(
            f"The optimality system was solved only to a residual of {optimality:.1e}."
        )
    balances = feasible.multipliers(x - gradient / metric, metric)
    constants = np.zeros(len(closed))
    constants[closed] = -balances
    return _Optimum(
        x, -(gradient + balances @ feasible.rows()), constants, iterations, optimality, model
    )


def _solution(problem: Problem, cost: ReducedCost, optimum: _Optimum) -> Solution:
    discrete, x, multiplier = cost.discrete, optimum.x, optimum.multiplier
    flow = describe_flow(cost, cost.state, cost.penalty.control, x)
    if not np.isfinite(flow.objective):
        raise SolveError("The objective is not finite. Are the data too large for floating point?")
    fields = _fields(cost, flow, optimum)
    contact = find_contact(discrete, fields, x, multiplier)
    lower, upper = control_table.active_sides(discrete, x, multiplier)
    return Solution(
        **vars(flow),
        problem=problem,
        domain=problem.domain,
        element=discrete.spaces.element,
        control=from_nodes(discrete.spaces.velocity, cost.penalty.control, "control"),
        adjoint_velocity=fields.adjoint_velocity,
        adjoint_pressure=fields.adjoint_pressure,
        control_nodes=control_table.tabulate(discrete, x, multiplier, contact.full),
        uncontrolled=_uncontrolled(cost),
        dofs=discrete.dofs,
        active_lower=int(lower.sum()),
        active_upper=int(upper.sum()),
        overshoot=control_table.overshoot(discrete, x),
        iterations=optimum.iterations,
        linear_iterations=cost.flow.linear.most_iterations,
        optimality=optimum.optimality,
        _workings=Workings(discrete, fields, contact, optimum.model),
    )


def _fields(cost: ReducedCost, flow: Flow, optimum: _Optimum) -> Fields:
    discrete, spaces, solver = cost.discrete, cost.discrete.spaces, cost.flow
    phi = solver.velocity(cost.adjoint) / discrete.problem.viscosity
    r = optimum.pressure_constants[solver.pressure_piece] - solver.pressure(cost.adjoint)
    return Fields(
        flow.velocity,
        flow.pressure,
        from_nodes(spaces.velocity, phi, "adjoint_velocity"),
        from_nodes(spaces.pressure, r, "adjoint_pressure"),
        from_nodes(spaces.velocity, cost.penalty.control - owned(discrete.reference)),
    )


def _uncontrolled(cost: ReducedCost) -> Flow | None:
    discrete = cost.discrete
    if not rest_is_feasible(discrete):
        return None
    state = cost.flow.vector(discrete.boundary.spread(discrete.constraints.given))
    rest = np.zeros(len(discrete.unknowns))
    if cost.solve_state(state, rest) > quasi_newton.ACCEPTABLE:
        raise SolveError("The flow without control did not converge.")
    return describe_flow(cost, state, np.zeros_like(cost.penalty.control), rest)
