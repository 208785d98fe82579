"""A flow on one mesh, with the fluxes and the forces on its boundary facets."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ...fem.compiler import assembler
from ...fem.recipes import Recipe
from ...forms import forces
from ...forms.notation import Expr
from ...forms.objectives import derivative
from ...forms.state import Physics
from ...support.arrays import Floats, Mask
from .discrete_flow import DiscreteFlow
from .spaces import from_nodes, owned
from .surface_matrices import SurfaceProjection
from .viscosity import Viscosities, viscosities

_LEAST_TANGENT = (
    0.1  # Where the stress hardly rises with the shear rate, other strains still resist.
)


@dataclass(frozen=True)
class State:
    """A velocity and a dynamic pressure on one mesh, with what is derived from them.

    After its functions have been given other values, `replace(state)` is the state of those. It
    shares the `kernels`, which are the forms that have been bound to the functions.
    """

    discrete: DiscreteFlow
    velocity: fem.Function
    pressure: fem.Function
    acceleration: fem.Function | None = None  # ∂u/∂t, at an instant of a flow with a density.
    kernels: dict[Hashable, Any] = field(default_factory=dict)

    @staticmethod
    def at_rest(discrete: DiscreteFlow) -> "State":
        """The flow that is zero."""
        spaces = discrete.spaces
        return State(discrete, spaces.velocity.function(), spaces.pressure.function())

    def copy(self) -> "State":
        """The state with functions of its own."""
        velocity, pressure, acceleration = (
            None if own is None else from_nodes(own.function_space, owned(own), own.name)
            for own in (self.velocity, self.pressure, self.acceleration)
        )
        return State(self.discrete, velocity, pressure, acceleration)

    @cached_property
    def physics(self) -> Physics:
        """The equations that hold at this instant."""
        return replace(self.discrete.physics, acceleration=self.acceleration)

    def once[T](self, key: Hashable, make: Callable[[], T]) -> T:
        """The kernel of this key, which is made the first time that it is needed."""
        if key not in self.kernels:
            self.kernels[key] = make()
        return self.kernels[key]

    def stacked(self, by_velocity: Floats, by_pressure: Floats | float = 0.0) -> Floats:
        """One array of the derivatives by this rank's velocities, and then by its pressures."""
        return np.r_[by_velocity.ravel(), (by_pressure + 0 * owned(self.pressure)).ravel()]

    def differentiator(
        self, form: Recipe, by_velocity: bool = True, by_pressure: bool = True
    ) -> Callable[[], Floats]:
        """What gives the `stacked` derivative of a functional's form, by the fields in it."""
        parts = [
            assembler(self.discrete.mesh, partial(derivative, form, function))
            if is_in_form
            else partial(np.zeros, owned(function).shape)
            for function, is_in_form in ((self.velocity, by_velocity), (self.pressure, by_pressure))
        ]
        return lambda: np.concatenate([part().ravel() for part in parts])

    @cached_property
    def cache(self) -> dict[Hashable, Any]:
        """Values that functionals have computed for this flow."""
        return {}

    @cached_property
    def viscosities(self) -> Viscosities:
        """The secant and tangent viscosities in each owned cell. All ranks must ask for them."""
        law, spaces = self.discrete.statement.law, self.discrete.spaces
        return viscosities(spaces.domain, law, spaces.geometry, self.velocity)

    @cached_property
    def relative_viscosity(self) -> Expr:
        """The least viscosity that a small change of the flow feels, over the scale."""
        found, statement = self.viscosities, self.discrete.statement
        least = (
            np.clip(found.tangent, _LEAST_TANGENT * found.secant, found.secant)
            / statement.viscosity
        )
        return self.discrete.spaces.cellwise(least) if statement.law.varies else 1

    @cached_property
    def fluxes(self) -> Floats:
        """The flux ∫u·n through each boundary facet."""
        boundary = self.discrete.boundary
        return boundary.fluxes(boundary.take(owned(self.velocity)))

    @cached_property
    def stresses(self) -> Floats:
        """The dynamic traction and pressure, as (facet, point of the facet rule, component)."""
        return self.once("stresses", self._stress_evaluator)()

    def _stress_evaluator(self) -> Callable[[], Floats]:
        spaces, boundary = self.discrete.spaces, self.discrete.boundary
        flow = self.physics, self.velocity, self.pressure
        recipe = partial(forces.stresses, *flow, ufl.FacetNormal(spaces.mesh))
        return boundary.facets.evaluator(recipe, spaces.pair.facet_rule[0], boundary.everywhere)

    @cached_property
    def traction_residuals(self) -> Floats:
        """Each facet's share of `forces.traction_residual`, as (facet, node, component)."""
        boundary = self.discrete.boundary
        at_nodes = boundary.take(self.once("residuals", self._residual_assembler)())
        return boundary.node_shares[..., None] * at_nodes[boundary.nodes]

    def _residual_assembler(self) -> Callable[[], Floats]:
        test = ufl.TestFunction(self.discrete.spaces.velocity)
        return assembler(self.discrete.mesh, self.traction_residual(test))

    def traction_residual(self, test: Expr) -> Recipe:
        """The form of `forces.traction_residual` for this flow."""
        flow, measures = (
            (self.velocity, self.pressure),
            (self.discrete.outer_dx, self.discrete.spaces.ds),
        )
        return partial(forces.traction_residual, self.physics, *flow, test, *measures)

    @cached_property
    def forces(self) -> Floats:
        """The force of the fluid on each boundary facet."""
        forces = self.discrete.hydrostatics.forces - self._integrals[:, :-1]
        return self.discrete.boundary.body.whole(forces)

    def mean_pressure(self, facets: Mask) -> float:
        """The mean of the whole pressure over these boundary facets."""
        return float(self.pressures[facets].sum() / self.discrete.boundary.areas[facets].sum())

    @cached_property
    def pressures(self) -> Floats:
        """The integral of the whole pressure over each boundary facet."""
        return self.discrete.hydrostatics.integrals + self._integrals[:, -1]

    @cached_property
    def _integrals(self) -> Floats:
        """The integrals of the `stresses` over each facet, with the `traction_residuals`."""
        boundary, traction_correction = self.discrete.boundary, self.traction_residuals.sum(axis=1)
        of_pressure = -np.vecdot(traction_correction, boundary.facets.normal)
        return boundary.integrals(self.stresses) + np.c_[traction_correction, of_pressure]

    def traction_correction(self, surface: SurfaceProjection) -> Floats:
        """The nodal function on some facets whose moments are their `traction_residuals`."""
        return surface.with_moments(self.traction_residuals[surface.facets])
