"""Integrals over the boundary, as densities of a `Trace`. All else is derived from these."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import ufl
from ufl.domain import extract_unique_domain

from .forces import Trace
from .notation import Expr, degree, projector, square
from .state import Physics

Density = Callable[[Trace], Expr]


def flux(trace: Trace) -> Expr:
    """The density u·n of the volume flux out of the fluid."""
    return ufl.dot(trace.u, trace.n)


def force(direction: Expr, density: Expr | None) -> Density:
    """The density −traction·d of the fluid's force along a field d, plus density·(u·d)(u·n)."""

    def of(trace: Trace) -> Expr:
        carried = 0 if density is None else density * ufl.dot(trace.u, direction) * flux(trace)
        return carried - ufl.dot(trace.traction, direction)

    return of


def rotation(axis: Expr, arm: Expr) -> Expr:
    """The rigid rotation axis × arm. A force along this field is a torque."""
    return ufl.perp(arm) if len(arm) == 2 else ufl.cross(axis, arm)


def velocity(direction: Expr) -> Density:
    """The density u·direction."""
    return lambda trace: ufl.dot(trace.u, direction)


def pressure(trace: Trace) -> Expr:
    """The density p, the whole pressure."""
    return trace.pressure


def squared_shear(trace: Trace) -> Expr:
    """The density |τ|², for the wall shear stress τ."""
    return square(trace.shear)


def work(trace: Trace) -> Expr:
    """The density traction·u of the power that the boundary gives to the fluid."""
    return ufl.dot(trace.traction, trace.u)


@dataclass(frozen=True)
class OnSurface:
    """A density g on the `Trace` of a discrete flow, with its integral and its derivatives."""

    density: Density
    physics: Physics
    u: Expr
    p: Expr
    hydrostatic: Expr
    traction_correction: Expr

    def trace(self, n: Expr) -> Trace:
        """The flow on facets with the normal n."""
        return Trace.of(self.physics, self.u, self.p, self.hydrostatic, self.traction_correction, n)

    def degrees(self, n: Expr) -> tuple[float, float]:
        """The `degree` of g in the traction, and in the whole flow on the boundary."""
        g, correction = self.density(self.trace(n)), self.traction_correction
        return degree(g, correction), degree(g, self.u, self.p, correction)

    def integral(self, ds: ufl.Measure) -> ufl.Form:
        """The functional ∫g over these facets."""
        density = self.density(self.trace(ufl.FacetNormal(ds.ufl_domain())))
        return self.physics.integral(density, ds)

    def samples(self, n: Expr) -> list[Expr]:
        """g, its stiffness against short waves of u, ∂g/∂traction, and the dynamic traction."""
        g, trace = self._with_variables(n)
        by_traction = ufl.diff(g, trace.dynamic)
        stiffness = 2 * trace.viscosity * ufl.tr(ufl.diff(by_traction, trace.u)) / len(n)
        return [g, stiffness, *by_traction, *self.trace(n).dynamic]

    def source(self, weight: Expr, n: Expr) -> Expr:
        """The density of the derivative of ∫g by u, with S_u n held. `weight` is ∂g/∂traction."""
        g, trace = self._with_variables(n)
        omitted_stress = self.physics.omitted_stress(weight, ufl.grad(weight)) * n
        by_gradient = ufl.diff(g, trace.along) * projector(n)
        by_parts = self.physics.geometry.divergence_along(by_gradient, n)
        return ufl.diff(g, trace.u) - by_parts + omitted_stress

    def shape_derivatives(self, weight: Expr, n: Expr) -> list[Expr]:
        """The shape derivatives of ∫g, with the flow and the force on the facets held.

        As facets move to their curve, ∫g gains the first by a unit of volume, and the second as the
        normal turns. Where the velocity is free it gains the third too, as the `weight` passes
        through the facet. By a unit of area it gains the fourth, which for a force or a flux is
        zero; and by one at the rim, g itself.
        """
        (g, trace), x = self._with_variables(n), ufl.SpatialCoordinate(extract_unique_domain(n))
        t, by_normal = ufl.variable(ufl.zero()), ufl.diff(g, trace.n)
        moved, of_traction = (
            ufl.diff(ufl.replace(each, {x: x + t * n}), t)
            for each in (self.density(self.trace(n)), self.trace(n).dynamic)
        )
        moved -= ufl.dot(ufl.diff(g, trace.dynamic), of_traction)
        return [
            moved + ufl.dot(ufl.diff(g, trace.u), ufl.grad(self.u) * n),
            self.physics.geometry.divergence_along(by_normal, n),
            ufl.dot(trace.dynamic, n) * self.physics.geometry.divergence_along(weight, n),
            g - ufl.dot(ufl.diff(g, trace.dynamic), trace.dynamic) - ufl.dot(by_normal, n),
            g,
        ]

    def _with_variables(self, n: Expr) -> tuple[Expr, Trace]:
        trace = self.trace(n)
        names = "u", "along", "dynamic", "n"
        trace = replace(trace, **{name: ufl.variable(getattr(trace, name)) for name in names})
        return self.density(trace), trace


@dataclass(frozen=True)
class SurfaceSource:
    """The traction that a surface integral in J, times a factor, puts on the adjoint."""

    factor: Expr
    surface: OnSurface
    weight: Expr

    def along(self, n: Expr) -> Expr:
        """factor·`OnSurface.source`, on facets with the normal n."""
        return self.factor * self.surface.source(self.weight, n)
