"""Integrals over some boundary facets, such as fluxes and forces."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import ufl
from dolfinx import fem

from ...fem.compiler import Parameter
from ...fem.recipes import remembered
from ...forms import surface_integrals
from ...forms.surface_integrals import Density, OnSurface, SurfaceSource
from ...support.arrays import Floats, Mask
from ...support.errors import UndefinedError
from ..discretization.discrete_flow import DiscreteFlow
from ..discretization.spaces import from_nodes, owned
from ..discretization.state import State
from ..discretization.surface_matrices import SurfaceProjection
from .functional import Functional
from .loads import FacetLoad, Load


class SurfaceIntegral(Functional):
    """The integral of a density over some facets, with the momentum equation's own traction."""

    _is_quadratic = False

    def __init__(self, discrete: DiscreteFlow, key: str, facets: Mask, density: Density) -> None:
        self.facets, self._key, self._density = facets, key, density
        self._boundary, self._spaces = discrete.boundary, discrete.spaces
        surface = self._on_surface(State.at_rest(discrete), self._spaces.velocity.function())
        n = ufl.FacetNormal(discrete.mesh)
        in_traction, in_flow = remembered(partial(OnSurface.degrees, surface, n))
        self.sees_pressure, self._is_quadratic = in_traction > 0, in_traction > 1
        # The traction is a reaction, which has the inertia in it.
        self.degree = np.inf if self.sees_pressure and not discrete.physics.is_linear else in_flow

    def value(self, state: State) -> float:
        value = self._boundary.integrals(self._samples(state)[..., 0], self.facets).sum()
        if not np.isfinite(value):
            raise UndefinedError(f"{self._key}: the density is not finite for this flow.")
        return float(value)

    def derivative(self, state: State) -> Floats:
        surface, ds = self._surface(state), partial(state.discrete.ds, self.facets)

        def of_density() -> Callable[[], Floats]:
            form = partial(OnSurface.integral, surface, *ds())
            return state.differentiator(form, by_pressure=self.sees_pressure)

        derivative = state.once((self, "derivative"), of_density)()
        if not self.sees_pressure:
            return derivative
        lift = self._held(state, "lift", np.asarray(self.lift(state)))
        key = self, "reaction"
        return (
            derivative
            + state.once(key, lambda: state.differentiator(state.traction_residual(lift)))()
        )

    def lift(self, state: State) -> Floats | float:
        return self._shared(self._weight(state)) if self.sees_pressure else 0.0

    def stiffness(self, state: State) -> Floats:
        by_facet = np.zeros(len(self.facets))
        if self.degree > 1:
            by_facet[self.facets] = self._samples(state)[..., 1].mean(axis=1)
        return np.outer(by_facet, [0, 1, 1])

    def loads(self, state: State, factor: float) -> list[Load]:
        weight = self._weight(state) if self.sees_pressure else 0 * self._boundary.points
        source = SurfaceSource(
            Parameter(self._spaces.mesh, factor), self._surface(state), self._function(weight)
        )
        lift = factor * self._shared(weight) if self.sees_pressure else None
        errors = factor * self._traction_errors(state, weight) if self.sees_pressure else 0.0
        return [FacetLoad(self.facets, source, lift, self._is_quadratic, errors)]

    def _traction_errors(self, state: State, weight: Floats) -> Floats:
        """Each facet's error from the traction's roughness, and from its sharing at the rim."""
        boundary, (points, mean) = self._boundary, self._spaces.pair.facet_rule
        linear_fit = points @ np.linalg.solve(points.T * mean @ points, points.T * mean)
        rough = np.eye(len(points)) - linear_fit
        weights, tractions = np.split(rough @ self._samples(state)[..., 2:], 2, axis=2)
        errors = np.zeros(len(self.facets))
        errors[self.facets] = -boundary.integrals(np.vecdot(weights, tractions), self.facets) / 2
        foreign = (weight - self._shared(weight))[boundary.nodes]
        return errors + self.facets * np.vecdot(foreign, state.traction_residuals).sum(axis=1)

    @cached_property
    def _projection(self) -> SurfaceProjection:
        return SurfaceProjection(self._boundary, self.facets)

    def _surface(self, state: State) -> OnSurface:
        if (self, OnSurface) not in state.cache:
            values = 0 * self._boundary.points
            if self.sees_pressure:
                values = state.traction_correction(self._projection)
            correction = self._held(state, "correction", values)
            state.cache[self, OnSurface] = self._on_surface(state, correction)
        return state.cache[self, OnSurface]

    def _on_surface(self, state: State, correction: fem.Function) -> OnSurface:
        flow = state.discrete.physics, state.velocity, state.pressure
        return OnSurface(self._density, *flow, state.discrete.hydrostatics.pressure, correction)

    def _samples(self, state: State) -> Floats:
        if (self, "samples") not in state.cache:
            evaluator = partial(self._evaluator, self._surface(state))
            state.cache[self, "samples"] = state.once((self, "samples"), evaluator)()
        return state.cache[self, "samples"]

    def _evaluator(self, surface: OnSurface) -> Callable[[], Floats]:
        n, points = ufl.FacetNormal(self._spaces.mesh), self._spaces.pair.facet_rule[0]
        recipe = partial(OnSurface.samples, surface, n)
        return self._boundary.facets.evaluator(recipe, points, self.facets)

    def _weight(self, state: State) -> Floats:
        """The density's derivative by the traction, at the boundary nodes."""
        if (self, "weight") not in state.cache:
            samples = self._samples(state)[..., 2 : 2 + self._spaces.dim]
            state.cache[self, "weight"] = self._projection.project(samples)
        return state.cache[self, "weight"]

    def _shared(self, values: Floats) -> Floats:
        """Nodal values times these facets' share of each node, which on the rim is below 1."""
        return values * self._shares

    @cached_property
    def _shares(self) -> Floats:
        boundary = self._boundary
        return boundary.to_nodes(boundary.node_shares[self.facets], self.facets)[:, None]

    def _held(self, state: State, name: str, values: Floats) -> fem.Function:
        """The state's function of this name, with these values at the boundary nodes."""
        function = state.once((self, name), self._spaces.velocity.function)
        owned(function)[self._boundary.own_rows] = values[self._boundary.own_nodes]
        function.x.scatter_forward()
        return function

    def _function(self, values: Floats) -> fem.Function:
        return from_nodes(self._spaces.velocity, self._boundary.spread(values))


class FluxIntegral(SurfaceIntegral):
    """The flux ∫u·n out of the fluid. Most problems have one, so it avoids forms where it can."""

    degree = 1

    def __init__(self, discrete: DiscreteFlow, facets: Mask) -> None:
        self.facets, self._density = facets, surface_integrals.flux
        self._boundary, self._spaces = discrete.boundary, discrete.spaces

    def value(self, state: State) -> float:
        return float(state.fluxes[self.facets].sum())

    def derivative(self, state: State) -> Floats:
        return state.stacked(self._boundary.spread(self._boundary.flux_weights(self.facets)))
