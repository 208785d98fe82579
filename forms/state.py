"""The flow, stated once. The weak forms, the adjoint, the forces and the errors derive from it.

In the fluid, −div stress = source and div u = 0. On a `Side`, stress·n = traction in the
directions in which the velocity is free. On the rest of the boundary the velocity is given.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import ufl

from .geometry import Geometry
from .notation import Expr, tangential


@dataclass(frozen=True)
class Side:
    """Facets on which the velocity is not wholly given."""

    ds: ufl.Measure
    _: KW_ONLY
    is_true: bool = False  # If so, the condition is on the true stress.

    def traction(self, u: Expr, n: Expr) -> Expr:
        """What the surroundings exert on the fluid."""
        return 0 * n

    def free(self, vector: Expr, n: Expr) -> Expr:
        """The part of a vector in whose direction the velocity is free."""
        return vector

    def unloaded(self) -> Self:
        """The same with no traction at rest."""
        return self


@dataclass(frozen=True)
class Opening(Side):
    """An outflow, or a given pressure P: stress·n = −Pn."""

    pressure: Expr

    def traction(self, u: Expr, n: Expr) -> Expr:
        return -self.pressure * n

    def unloaded(self) -> Self:
        return replace(self, pressure=0)


@dataclass(frozen=True)
class SlipWall(Side):
    """u·n = 0, and a traction of −friction·u along the wall. Both stresses agree on a flat one."""

    friction: Expr | None = None

    def traction(self, u: Expr, n: Expr) -> Expr:
        return 0 * n if self.friction is None else -self.friction * u

    def free(self, vector: Expr, n: Expr) -> Expr:
        return tangential(vector, n)


@dataclass(frozen=True)
class Physics:
    """A number that is None switches its term off. Terms that are linear in u must be symmetric."""

    viscosity: Expr
    density: Expr | None
    force: Expr
    sides: Sequence[Side]
    geometry: Geometry
    rate: Expr | None = None  # Of a flow that grows like exp(rate·t).

    @property
    def is_componentwise(self) -> bool:
        """Whether at rest one scalar operator acts on each component of u. That is far cheaper."""
        return not (self.geometry.is_revolved or any(side.is_true for side in self.sides))

    @property
    def is_linear(self) -> bool:
        """If not, flows are found by Newton's method."""
        return self.density is None

    def stress(self, u: Expr, grad_u: Expr, p: Expr) -> Expr:
        """S_u = ν∇u − pI."""
        return self.viscosity * grad_u - p * ufl.Identity(len(u))

    def true_stress(self, u: Expr, grad_u: Expr, p: Expr) -> Expr:
        """2νD(u) − pI where div u = 0."""
        return self.stress(u, grad_u, p) + self.twist(u, grad_u)

    def twist(self, u: Expr, grad_u: Expr) -> Expr:
        """What that adds to S_u. It has no divergence, and its traction no normal derivative."""
        return self.viscosity * (grad_u.T - self.divergence(u, grad_u) * ufl.Identity(len(u)))

    def twist_work(self, u: Expr, v: Expr) -> Expr:
        """twist:∇v, with the entry around an axis."""
        hoop = self.viscosity * (self.geometry.hoop(u) - self.divergence(u, ufl.grad(u)))
        return ufl.inner(self.twist(u, ufl.grad(u)), ufl.grad(v)) + hoop * self.geometry.hoop(v)

    def source(self, u: Expr, grad_u: Expr, p: Expr) -> Expr:
        """f − density·((u·∇)u + rate·u), less a layer's drag or the pull of a hoop stress."""
        geometry = self.geometry
        source = self.force - self.viscosity * geometry.drag * u
        source -= (self.viscosity * geometry.hoop(u) - p) * geometry.bend
        if self.density is not None:
            source -= self.density * grad_u * u
        if self.rate is not None:
            source -= self.density * self.rate * u
        return source

    def divergence(self, u: Expr, grad_u: Expr) -> Expr:
        """div u."""
        return self.geometry.divergence(u, grad_u)

    def integral(self, integrand: Expr, measure: ufl.Measure) -> ufl.Form:
        """Over the fluid or the boundary that these cells or facets stand for."""
        return self.geometry.integral(integrand, measure)

    def unloaded(self) -> Self:
        """The same with nothing that drives a flow."""
        return replace(self, force=0 * self.force, sides=[side.unloaded() for side in self.sides])
