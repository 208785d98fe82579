"""A flow on one mesh, and what passes and presses each of its boundary facets."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import ufl
from dolfinx import fem

from ..assembly.compiler import assemble_owned
from ..forms import forces
from ..support.arrays import Floats
from .discrete_flow import DiscreteFlow
from .spaces import owned


@dataclass(frozen=True)
class State:
    """The pressure is the dynamic one."""

    discrete: DiscreteFlow
    velocity: fem.Function
    pressure: fem.Function

    @staticmethod
    def at_rest(discrete: DiscreteFlow) -> "State":
        """The flow that is zero."""
        spaces = discrete.spaces
        return State(discrete, spaces.velocity.function(), spaces.pressure.function())

    def slope(self, by_velocity: Floats, by_pressure: Floats | float = 0.0) -> Floats:
        """One array of the derivatives by this rank's velocities, and then by its pressures."""
        return np.r_[by_velocity.ravel(), (by_pressure + 0 * owned(self.pressure)).ravel()]

    @cached_property
    def fluxes(self) -> Floats:
        """∫u·n over each facet."""
        boundary = self.discrete.boundary
        return boundary.fluxes(boundary.take(owned(self.velocity)))

    @cached_property
    def forces(self) -> Floats:
        """What the fluid exerts on each facet: `forces.force`, for all at once."""
        discrete, boundary = self.discrete, self.discrete.boundary
        spaces, flow = discrete.spaces, (discrete.physics, self.velocity, self.pressure)
        (points, mean), everywhere = spaces.pair.facet_rule, boundary.everywhere
        traction = partial(forces.traction, *flow, ufl.FacetNormal(spaces.mesh))
        means = mean @ boundary.facets.evaluate(traction, points, everywhere)
        test = ufl.TestFunction(spaces.velocity)
        shortfall = partial(forces.shortfall, *flow, test, discrete.dx, spaces.ds)
        at_nodes = boundary.take(assemble_owned(spaces.mesh, shortfall))[boundary.nodes]
        shared = (boundary.node_shares[..., None] * at_nodes).sum(axis=1)
        return discrete.hydrostatics.forces - boundary.facets.area[:, None] * means - shared
