"""From a minimiser to the `Solution`: its fields, multipliers, contact and error bar."""

import numpy as np

from ..discrete_problem.solved import SolvedSystem
from ..discretization.spaces import from_nodes, owned
from ..error_bar.bar import error_bar
from ..errors import SolveError
from ..estimator.contact import find_contact
from ..forms.adjoint import Fields
from ..functionals.functional import Sum
from ..optimality.optimise import Optimum
from ..optimality.reduced import Evaluation, ReducedCost
from ..results.solution import Flow, Solution
from ..support import parallel
from ..support.arrays import Floats
from ..support.stages import stage, timed
from . import control_table
from .findings import Findings
from .flow import describe_flow
from .measurements import find_fit


def describe_optimum(cost: ReducedCost, optimum: Optimum) -> Solution:
    """All ranks must call this."""
    with stage(cost.comm, "evaluate"):
        return _solution(cost, optimum)


def _solution(cost: ReducedCost, optimum: Optimum) -> Solution:
    discrete, point, multiplier = cost.discrete, optimum.point, optimum.multiplier
    flow = describe_flow(cost, point.x, point.state, point.control)
    if not np.isfinite(flow.objective):
        raise SolveError("The objective is not finite. Are the data too large for floating point?")
    system = _solved_system(cost, optimum)
    fields, contact = system.fields, find_contact(system, point.x, multiplier)
    lower, upper = control_table.active_sides(discrete.unknowns, point.x, multiplier)
    with timed("error bar"):
        bar = error_bar(system, flow.terms)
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
        uncontrolled=_uncontrolled(cost, flow, point) if discrete.can_rest else None,
        amplitude=system.amplitudes,
        flux_multiplier={
            k.part: float(price) for k, price in zip(discrete.limits, optimum.balances) if k.part
        },
        measurements=find_fit(discrete.misfits, flow.velocity),
        dofs=discrete.dofs,
        active_lower=int(lower.sum()),
        active_upper=int(upper.sum()),
        overshoot=control_table.overshoot(discrete, point.x),
        iterations=optimum.iterations,
        linear_iterations=cost.flow.most_iterations,
        optimality=optimum.optimality,
        findings=Findings(system, contact, bar, optimum.learned),
    )


def _solved_system(cost: ReducedCost, optimum: Optimum) -> SolvedSystem:
    """The multiplier of a closed piece's balance is the constant in its adjoint pressure."""
    discrete, point = cost.discrete, optimum.point
    terms = [(pull, term.functional) for pull, term in zip(point.pulls, discrete.targets)]
    constants = np.zeros(len(discrete.constraints.closed))
    for limit, multiplier in zip(discrete.limits, optimum.balances):
        if limit.part is None:
            constants[limit.piece] = -multiplier
        else:
            terms.append((multiplier, limit.functional))
    functional = Sum(discrete.boundary, [(1.0, discrete.objective), *terms])
    amplitudes = control_table.amplitudes(discrete, point.x)
    return SolvedSystem(discrete, functional, _fields(cost, point, constants), amplitudes)


def _fields(cost: ReducedCost, point: Evaluation, constants: Floats) -> Fields:
    discrete, spaces, state = cost.discrete, cost.discrete.spaces, cost.equations.state(point.state)
    adjoint = point.adjoint + cost.targets.adjoint(point.pulls)
    phi = cost.equations.velocity(adjoint) / discrete.statement.viscosity
    r = constants[spaces.pieces_of(spaces.pressure)] - cost.equations.pressure(adjoint)
    return Fields(
        state.velocity,
        state.pressure,
        from_nodes(spaces.velocity, phi, "adjoint_velocity"),
        from_nodes(spaces.pressure, r, "adjoint_pressure"),
        from_nodes(spaces.velocity, point.control - owned(discrete.reference)),
    )


def _uncontrolled(cost: ReducedCost, flow: Flow, point: Evaluation) -> Flow | None:
    if not cost.discrete.statement.controlled:
        return flow
    if isinstance(state := cost.uncontrolled(), SolveError):
        parallel.log(cost.comm).warning(f"The results lack the flow without control. {state}")
        return None
    return describe_flow(cost, 0 * point.x, state, 0 * point.control)
