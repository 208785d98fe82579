"""Solve a problem on its mesh."""

from contextlib import ExitStack

import numpy as np

from ..discretization.discretization import Discretization, discretize
from ..discretization.spaces import from_nodes, owned
from ..error_bar.bar import error_bar
from ..errors import InputError, SolveError
from ..forms.indicators import Fields
from ..problem.problem import Problem
from ..results.solution import Flow, Solution
from ..solvers.feasible import FeasibleSet
from ..solvers.quasi_newton import ACCEPTABLE
from ..support import validation
from ..support.arrays import Floats
from ..support.environment import one_blas_thread
from ..support.stages import stage, timed
from . import control_table
from .admissible import FluxLimit, feasible_set, flux_limits, rest_is_feasible
from .contact import find_contact
from .objective import AssembledObjective
from .optimise import Optimum, optimise
from .reduced import Evaluation, ReducedCost
from .stiffness import warn_if_idle
from .uniqueness import check_uniqueness
from .workings import Workings

METHODS = ("auto", "direct", "iterative", "reference")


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
    return solve_discretized(discretize(problem, first=start is None), method, start)


def solve_discretized(discrete: Discretization, method: str, start: Solution | None) -> Solution:
    """`solve`, for a problem that is on its mesh already."""
    method, limits = chosen_method(method, discrete.spaces.dim), flux_limits(discrete)
    feasible = feasible_set(discrete, limits)
    with one_blas_thread(), ExitStack() as stack:
        cost = ReducedCost(discrete, method == "iterative", stack)
        solution = solve_with(cost, feasible, limits, method, start)
        if start is None and not discrete.statement.penalty.relative:
            warn_if_idle(discrete, cost.products, solution)
        return solution


def solve_with(
    cost: ReducedCost,
    feasible: FeasibleSet,
    limits: list[FluxLimit],
    method: str,
    start: Solution | None,
) -> Solution:
    """The same, once the matrices are there."""
    with stage(cost.comm, "optimise"):
        optimum = optimise(cost, feasible, method, start)
    with stage(cost.comm, "evaluate"):
        return _solution(cost.discrete, cost, optimum, limits)


def chosen_method(method: str, dim: int) -> str:
    """In space, a factorisation fills in too much."""
    method = validation.keyword("solver.method", method, METHODS)
    return method if method != "auto" else "direct" if dim == 2 else "iterative"


def check(problem: Problem) -> int:
    """Raise any `InputError` that solving would, without solving. Returns the number of dofs."""
    discrete = discretize(problem, first=True)
    feasible_set(discrete, flux_limits(discrete))
    with ExitStack() as stack:
        check_uniqueness(discrete, AssembledObjective(discrete, stack).hessian)
    return discrete.dofs


def _solution(
    discrete: Discretization, cost: ReducedCost, optimum: Optimum, limits: list[FluxLimit]
) -> Solution:
    point, multiplier = optimum.point, optimum.multiplier
    flow = cost.describe(point.x, point.state, point.control)
    if not np.isfinite(flow.objective):
        raise SolveError("The objective is not finite. Are the data too large for floating point?")
    constants = np.zeros(len(discrete.constraints.closed))
    pulls = np.zeros(len(discrete.boundary.facets)) + cost.fluxes.tractions(point.x)
    for limit, balance in zip(limits, optimum.balances):
        if limit.part is None:
            constants[limit.piece] = -balance
        else:
            pulls += balance * limit.facets
    fields = _fields(discrete, cost, flow, point, constants)
    contact = find_contact(discrete, fields, pulls, point.x, multiplier)
    lower, upper = control_table.active_sides(discrete.unknowns, point.x, multiplier)
    amplitudes = control_table.amplitudes(discrete, point.x)
    with timed("error bar"):
        bar = error_bar(discrete, fields, pulls, amplitudes, flow.terms)
    return Solution(
        **vars(flow),
        objective_error=bar.size,
        rho=cost.rho if discrete.statement.controlled else None,
        problem=discrete.problem,
        domain=discrete.problem.domain,
        element=discrete.spaces.element,
        control=from_nodes(discrete.spaces.velocity, point.control, "control"),
        adjoint_velocity=fields.adjoint_velocity,
        adjoint_pressure=fields.adjoint_pressure,
        control_nodes=control_table.tabulate(discrete, point.x, multiplier, contact.full),
        uncontrolled=_uncontrolled(cost, flow, point) if rest_is_feasible(limits) else None,
        amplitude=amplitudes,
        flux_multiplier={k.part: float(own) for k, own in zip(limits, optimum.balances) if k.part},
        dofs=discrete.dofs,
        active_lower=int(lower.sum()),
        active_upper=int(upper.sum()),
        overshoot=control_table.overshoot(discrete, point.x),
        iterations=optimum.iterations,
        linear_iterations=cost.flow.linear.most_iterations,
        optimality=optimum.optimality,
        workings=Workings(discrete, fields, pulls, contact, bar, optimum.learned),
    )


def _fields(
    discrete: Discretization, cost: ReducedCost, flow: Flow, point: Evaluation, constants: Floats
) -> Fields:
    """`constants` are those of the adjoint pressure, for each piece of the mesh."""
    spaces, adjoint = discrete.spaces, point.adjoint + cost.fluxes.adjoint(point.x)
    phi = cost.equations.velocity(adjoint) / discrete.statement.viscosity
    r = constants[spaces.pieces_of(spaces.pressure)] - cost.equations.pressure(adjoint)
    return Fields(
        flow.velocity,
        flow.pressure,
        from_nodes(spaces.velocity, phi, "adjoint_velocity"),
        from_nodes(spaces.pressure, r, "adjoint_pressure"),
        from_nodes(spaces.velocity, point.control - owned(discrete.reference)),
    )


def _uncontrolled(cost: ReducedCost, flow: Flow, point: Evaluation) -> Flow:
    if not cost.discrete.statement.controlled:
        return flow
    state = cost.flow.state(0.0, None)
    if state.residual > ACCEPTABLE:
        raise SolveError("The flow without control did not converge.")
    return cost.describe(0 * point.x, state.x, 0 * point.control)
