"""Optimise a control in time on one mesh."""

from contextlib import ExitStack

import numpy as np

from ..control.discrete.problem import DiscreteProblem, discretize
from ..control.methods import are_steps_iterative
from ..control.rho.scale import is_curved, warn_if_above
from ..control.time.cost import MeanCost
from ..control.time.posed import check_posed
from ..control.time.scale import unit_of_rho_in_time
from ..control.time.search import Search
from ..control.time.start import EarlierControl, carried, resampled
from ..flow.time.journal import Journal
from ..problem.timing import driving
from ..results.reporting.comparison import compared
from ..results.reporting.steered import describe_steered
from ..results.solution import Solution
from ..support import parallel
from ..support.environment import one_blas_thread
from ..support.stages import stage
from .given_control import OwnControl, control_history
from .in_time import origin_of, solve_in_time

# Of the control, in energy. With peaks or a flow that is not linear, each digit takes many steps.
_TOLERANCE, _IF_HARD, _FINEST = 1e-4, 1e-3, 1e-7
_OF_GOALS = 0.03  # Of the closest goal of a quantity.
_OF_SOLVES = 0.1  # Of the tolerance.


def steer(
    discrete: DiscreteProblem, method: str, earlier: Solution | None, first: bool, journal: Journal
) -> Solution:
    """Choose ρ, optimise from an `earlier` control, and describe the optimum."""
    check_posed(discrete)
    with one_blas_thread(), ExitStack() as stack:
        search = new_search(discrete, method, earlier, journal, stack)
        search.cost = with_relative_rho(search)
        solution = optimum_from(search, earlier)
        if first and discrete.misfits:
            parallel.log(discrete.comm).warning(
                "In time, the noise of the measurements is not carried into the results: their "
                "bars cover only the mesh and the steps."
            )
        is_alone = is_curved(discrete) and not (discrete.limited or discrete.cost.any())
        if first and is_alone and not discrete.statement.penalty.is_open:
            warn_if_above(discrete, search.modeller.stiffest(search.cost.rho))
        return solution


def simulate_in_time(discrete: DiscreteProblem, control: OwnControl, method: str) -> Solution:
    """The flow of a user's control, with steps that follow it."""
    history, journal = control_history(discrete, control), Journal(discrete.comm)
    if discrete.statement.penalty.relative:
        with one_blas_thread(), ExitStack() as stack:
            discrete = with_relative_rho(
                new_search(discrete, method, None, journal, stack)
            ).discrete
    flow = solve_in_time(
        discrete, method, None, journal, history if len(discrete.unknowns) else None
    )
    return compared(discrete, flow, lambda p: simulate_in_time(discretize(p), control, method))


def new_search(
    discrete: DiscreteProblem,
    method: str,
    earlier: Solution | None,
    journal: Journal,
    stack: ExitStack,
    error: float | None = None,
) -> Search:
    """A search whose matrices live as long as `stack`, and whose solves may leave this `error`."""
    tolerance, origin = _tolerance(discrete, earlier), origin_of(discrete, earlier)
    iterative = are_steps_iterative(method, discrete.spaces.domain)
    with stage(discrete.comm, "choose the steps"):
        cost = MeanCost(discrete, iterative, origin, error or _OF_SOLVES * tolerance, stack)
    return Search(cost, tolerance, journal)


def with_relative_rho(search: Search) -> MeanCost:
    """The search's cost, with the ρ of any `relative`."""
    relative = search.cost.discrete.statement.penalty.relative
    return search.cost.with_rho(relative * unit_of_rho_in_time(search)) if relative else search.cost


def optimum_from(search: Search, earlier: Solution | None) -> Solution:
    """The optimum, from a killed run's last control or else from an `earlier` one."""
    cost, saved, x = search.cost, search.saved, np.zeros(search.cost.space.size)
    control = (
        _control_of(earlier) if earlier and earlier.domain.dim == cost.discrete.spaces.dim else None
    )
    if len(saved.times):
        x = resampled(cost.space, saved.times, saved.values)
    elif control:
        x = resampled(cost.space, control.times, carried(cost.discrete, control))
    with stage(cost.comm, "optimise"):
        search.run(x, control.multipliers if control else {})
    return describe_steered(search)


def _tolerance(discrete: DiscreteProblem, earlier: Solution | None) -> float:
    """The search's tolerance, which the quantities' goals may tighten."""
    drivers = driving(discrete.statement.quantities, discrete.statement.terms)
    is_easy = discrete.physics.is_linear and not any(own.over in ("max", "min") for own in drivers)
    goals = [_TOLERANCE if is_easy else _IF_HARD]
    for name, quantity in discrete.statement.quantities.items():
        value = abs(earlier.quantity[name].value) if earlier and name in earlier.quantity else 0.0
        goal = quantity.goal(value)
        goals.append(_OF_GOALS * (goal / value if value and goal else quantity.accuracy or 1.0))
    return max(min(goals), _FINEST)


def _control_of(solution: Solution) -> EarlierControl | None:
    if not len((nodes := solution.control_nodes).points):
        return None
    first, count = nodes.instant(0), len(nodes.times)
    scalars = nodes.scalar.reshape(count, -1)
    return EarlierControl(
        solution.domain,
        solution.element,
        np.nan_to_num(nodes.times),
        first.points,
        nodes.control.reshape(count, *first.control.shape),
        {name: scalars[:, first.boundary == name][:, 0] for name in set(first.boundary)},
        {name: reading.multiplier or 0.0 for name, reading in solution.quantity.items()},
    )
