"""The fields of a solved flow, and its flux and force on each part."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl
from dolfinx import fem

from ..assembly.compiler import assemble_owned
from ..assembly.recipes import Recipe
from ..discretization.boundary import Boundary
from ..discretization.discrete_flow import DiscreteFlow
from ..discretization.spaces import from_nodes
from ..flow.reynolds import reynolds_number
from ..flow.solver import FlowSolver
from ..forms import state as forms
from ..support.arrays import Floats


@dataclass(frozen=True)
class FlowFigures:
    """`flux` is out of the fluid, and `force` is what the fluid exerts."""

    velocity: fem.Function
    pressure: fem.Function
    flux: dict[str, float]
    force: dict[str, tuple[float, ...]]
    reynolds: float


def describe_flow(discrete: DiscreteFlow, solver: FlowSolver, state: Floats) -> FlowFigures:
    """The figures of a flow vector."""
    equations = solver.equations
    spaces, boundary, viscosity = discrete.spaces, discrete.boundary, discrete.statement.viscosity
    velocity = from_nodes(spaces.velocity, equations.velocity(state), "velocity")
    pressure = from_nodes(spaces.pressure, viscosity * equations.pressure(state))
    values = boundary.take(equations.velocity(state))
    load = equations.vector(
        assemble_owned(
            discrete.mesh,
            ufl.inner(discrete.force.function, ufl.TestFunction(spaces.velocity)) * spaces.dx(0),
        )
    ) / viscosity - solver.inertia(state)
    reactions = -viscosity * equations.reaction(state, load)
    normal = ufl.FacetNormal(discrete.mesh)
    traction = partial(forms.traction, velocity, pressure, discrete.physics.viscosity, normal)
    forces = -_tractions(boundary, traction, reactions) - viscosity * _transposed(boundary, values)
    forces += discrete.hydrostatics.forces
    fluxes = boundary.fluxes(values)
    members = {part.name: discrete.facets_of(part.group) for part in boundary.parts}
    return FlowFigures(
        velocity,
        discrete.hydrostatics.added_to(pressure),
        {name: float(fluxes[own].sum()) for name, own in members.items()},
        {name: tuple(forces[own].sum(axis=0).tolist()) for name, own in members.items()},
        reynolds_number(discrete, equations.velocity(state)) if discrete.statement.density else 0.0,
    )


def _tractions(boundary: Boundary, traction: Recipe, reactions: Floats) -> Floats:
    """∫ S_u n over each boundary facet.

    The reactions of the momentum equation give this at nodes, an order more accurately than
    the stress does. The stress serves only to share a node's reaction between its facets.
    """
    everywhere, (points, _) = boundary.everywhere, boundary.spaces.pair.facet_rule
    direct = boundary.moments(boundary.facets.evaluate(traction, points, everywhere), everywhere)
    missing = reactions - boundary.to_nodes(direct, everywhere)
    density = missing / boundary.to_nodes(boundary.lumped, everywhere)[:, None]
    return (direct + boundary.lumped[:, :, None] * density[boundary.nodes]).sum(axis=1)


def _transposed(boundary: Boundary, values: Floats) -> Floats:
    """∫ ∇uᵀn over each facet, which the true stress has too.

    Where div u = 0, it takes only derivatives along the facet: ∇uᵀn = ∇ₛuᵀn − (divₛ u) n.
    """
    facets, pair = boundary.facets, boundary.spaces.pair
    mean_slopes = np.tensordot(pair.facet_rule[1], pair.facet_slopes, 1)
    of_nodes = mean_slopes @ facets.gradients  # (facet, node, axis)
    gradient = values[boundary.nodes].swapaxes(1, 2) @ of_nodes  # (facet, component, axis)
    divergence = np.trace(gradient, axis1=1, axis2=2)[:, None]
    along_normal = (facets.normal[:, None] @ gradient)[:, 0]
    return facets.area[:, None] * (along_normal - divergence * facets.normal)
