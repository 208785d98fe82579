"""The objective, the fluxes and the forces of a flow."""

import numpy as np
import ufl
from dolfinx import fem

from ..discretization.spaces import from_nodes
from ..forms.state import stress
from ..mesh.groups import in_group
from ..optimality.reduced import ReducedCost
from ..results.solution import Flow
from ..support.arrays import Floats, turn_left


def describe_flow(cost: ReducedCost, state: Floats, control: Floats, unknowns: Floats) -> Flow:
    """The flow of a solved state. `control` holds y in the domain, `unknowns` on the boundary."""
    discrete, boundary = cost.discrete, cost.discrete.boundary
    velocity = cost.velocity(state)
    pressures = discrete.problem.viscosity * cost.flow.pressure(state)
    pressure = from_nodes(discrete.spaces.pressure, pressures, "pressure")
    values = boundary.take(cost.flow.velocity(state))
    on_edges, fluxes = values[boundary.edge_nodes], boundary.fluxes(values)
    # The true stress has ν∇uᵀ too. Where div u = 0, ∇uᵀn is ∂u/∂t turned left.
    transposed = discrete.problem.viscosity * turn_left(on_edges[:, 2] - on_edges[:, 0])
    forces = -(_tractions(cost, state, velocity, pressure) + transposed)

    members = {part.name: in_group(boundary.label, part.group) for part in boundary.parts}
    terms = cost.terms(velocity, control, unknowns)
    return Flow(
        velocity=velocity,
        pressure=pressure,
        objective=sum(terms.values()),
        terms=terms,
        flux={name: float(fluxes[edges].sum()) for name, edges in members.items()},
        force={name: tuple(forces[edges].sum(axis=0).tolist()) for name, edges in members.items()},
    )


def _tractions(
    cost: ReducedCost, state: Floats, velocity: fem.Function, pressure: fem.Function
) -> Floats:
    """∫ S_u n over each boundary edge.

    The reactions of the momentum equation give this at nodes, an order more accurately than
    the stress does. The stress serves only to share a node's reaction between its edges.
    """
    discrete, boundary = cost.discrete, cost.discrete.boundary
    positions, weights = discrete.spaces.pair.edge_rule
    everywhere = np.ones(len(boundary.part), dtype=bool)
    traction = stress(velocity, pressure, discrete.model.viscosity) * ufl.FacetNormal(discrete.mesh)
    basis = weights[:, None] * discrete.spaces.pair.edge_basis(positions)
    direct = boundary.length[:, None, None] * (
        basis.T @ boundary.evaluate(traction, positions, everywhere)
    )
    reactions = -discrete.problem.viscosity * boundary.take(
        cost.flow.reaction(state, cost.operators.force)
    )
    missing = reactions - boundary.to_nodes(direct, everywhere)
    density = missing / boundary.to_nodes(boundary.weights, everywhere)[:, None]
    return (direct + boundary.weights[:, :, None] * density[boundary.edge_nodes]).sum(axis=1)
