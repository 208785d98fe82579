"""From a minimiser to the `Solution`: its fields, multipliers, contact and error bar."""

import numpy as np

from ..discrete_problem.admissible import FluxLimit, rest_is_feasible
from ..discrete_problem.problem import DiscreteProblem
from ..discretization.spaces import from_nodes, owned
from ..error_bar.bar import error_bar
from ..errors import SolveError
from ..estimator.contact import find_contact
from ..forms.indicators import Fields
from ..optimality.optimise import Optimum
from ..optimality.reduced import Evaluation, ReducedCost
from ..results.solution import Flow, Solution
from ..support import parallel
from ..support.arrays import Floats
from ..support.stages import timed
from . import control_table
from .measurements import find_fit
from .solved_system import SolvedSystem


def describe_optimum(
    cost: ReducedCost, optimum: Optimum, limits: list[FluxLimit], start: Solution | None
) -> Solution:
    """The flow without control of `start` is a guess for this one's."""
    discrete, point, multiplier = cost.discrete, optimum.point, optimum.multiplier
    flow = cost.describe(point.x, point.state, point.control)
    if not np.isfinite(flow.objective):
        raise SolveError("The objective is not finite. Are the data too large for floating point?")
    constants, pulls = _prices_of_flux(cost, optimum, limits)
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
        uncontrolled=_uncontrolled(cost, flow, point, start) if rest_is_feasible(limits) else None,
        amplitude=amplitudes,
        flux_multiplier={k.part: float(own) for k, own in zip(limits, optimum.balances) if k.part},
        measurements=find_fit(discrete.probes, flow.velocity),
        dofs=discrete.dofs,
        active_lower=int(lower.sum()),
        active_upper=int(upper.sum()),
        overshoot=control_table.overshoot(discrete, point.x),
        iterations=optimum.iterations,
        linear_iterations=cost.flow.most_iterations,
        optimality=optimum.optimality,
        system=SolvedSystem(discrete, fields, pulls, contact, bar, optimum.learned),
    )


def _prices_of_flux(
    cost: ReducedCost, optimum: Optimum, limits: list[FluxLimit]
) -> tuple[Floats, Floats]:
    """The adjoint pressure's constant in each piece, and the cost of flux through each facet."""
    constants = np.zeros(len(cost.discrete.constraints.closed))
    pulls = np.zeros(len(cost.discrete.boundary.facets)) + cost.fluxes.tractions(
        optimum.point.pulls
    )
    for limit, balance in zip(limits, optimum.balances):
        if limit.part is None:
            constants[limit.piece] = -balance
        else:
            pulls += balance * limit.facets
    return constants, pulls


def _fields(
    discrete: DiscreteProblem, cost: ReducedCost, flow: Flow, point: Evaluation, constants: Floats
) -> Fields:
    """`constants` are those of the adjoint pressure, for each piece of the mesh."""
    spaces, adjoint = discrete.spaces, point.adjoint + cost.fluxes.adjoint(point.pulls)
    viscosity = discrete.statement.viscosity
    phi = cost.equations.velocity(adjoint) / viscosity
    r = constants[spaces.pieces_of(spaces.pressure)] - cost.equations.pressure(adjoint)
    return Fields(
        flow.velocity,
        from_nodes(spaces.pressure, viscosity * cost.equations.pressure(point.state)),
        from_nodes(spaces.velocity, phi, "adjoint_velocity"),
        from_nodes(spaces.pressure, r, "adjoint_pressure"),
        from_nodes(spaces.velocity, point.control - owned(discrete.reference)),
    )


def _uncontrolled(
    cost: ReducedCost, flow: Flow, point: Evaluation, start: Solution | None
) -> Flow | None:
    if not cost.discrete.statement.controlled:
        return flow
    if isinstance(state := cost.uncontrolled(start), SolveError):
        parallel.log(cost.comm).warning(f"The results lack the flow without control. {state}")
        return None
    return cost.describe(0 * point.x, state, 0 * point.control)
