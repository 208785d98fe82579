"""The flow, stated once. The weak forms, the adjoint, the forces and the errors derive from it.

In the fluid, −div stress = source and div u = 0. On a `Side`, stress·n = traction in the
directions in which the velocity is free. On the rest of the boundary the velocity is given.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import ufl

from .geometry import Geometry
from .laws import Law, UniformLaw
from .notation import Expr, projector
from .sides import Side


@dataclass(frozen=True)
class Physics:
    """The Stokes or Navier–Stokes equations, as a stress, a source and tractions.

    A number that is None switches its term off. Terms that are linear in u must be symmetric. The
    `law` gives the fluid's viscosity, and `viscosity` is the scale that divides the equations.
    """

    viscosity: Expr
    density: Expr | None  # The factor of ∂u/∂t.
    convection: Expr | None  # The factor of (u·∇)u: the density too, or None for Stokes flow.
    force: Expr
    sides: Sequence[Side]
    geometry: Geometry
    law: Law
    rate: Expr | None = None  # ∂u/∂t = rate·u, as in a mode or an implicit step in time.
    acceleration: Expr | None = None  # Or ∂u/∂t is this field, at an instant of a known flow.

    @property
    def is_linear(self) -> bool:
        """Whether these are Stokes's equations with one viscosity. Others need Newton's method.

        So does any `law` that varies, because an opening then makes the equations unsymmetric.
        """
        return self.convection is None and not self.law.varies

    def strain(self, u: Expr) -> Expr:
        """The entries of √2·D as a vector, whose length is the shear rate."""
        rows = ufl.sym(ufl.grad(u))
        entries = [rows[i, j] for i in range(len(u)) for j in range(len(u))]
        if self.geometry.is_revolved:
            entries.append(self.geometry.hoop(u))
        return 2**0.5 * ufl.as_vector(entries)

    def viscosity_at(self, u: Expr, grad_u: Expr) -> Expr:
        """The viscosity ν in this flow."""
        return self.law.at(self.geometry, u, grad_u)

    def stress(self, u: Expr, grad_u: Expr, p: Expr) -> Expr:
        """The stress S_u of the weak form: ν∇u − pI, or the Cauchy stress if the law needs it."""
        return self.viscosity_at(u, grad_u) * self.law.strain(grad_u) - p * ufl.Identity(len(u))

    def true_stress(self, u: Expr, grad_u: Expr, p: Expr) -> Expr:
        """The Cauchy stress, which is 2νD(u) − pI where div u = 0."""
        return self.stress(u, grad_u, p) + self.omitted_stress(u, grad_u)

    def omitted_stress(self, u: Expr, grad_u: Expr) -> Expr:
        """The Cauchy stress less S_u: ν(∇uᵀ − I div u), or zero if S_u is the Cauchy stress.

        It has no divergence, and its traction has no normal derivative of u.
        """
        return self._omitted_viscosity * self._transposed(u, grad_u)

    def omitted_work(self, u: Expr, v: Expr) -> Expr:
        """The virtual work `omitted_stress`:∇v, with the hoop term about an axis."""
        hoop = (self.geometry.hoop(u) - self.divergence(u, ufl.grad(u))) * self.geometry.hoop(v)
        inside = ufl.inner(self._transposed(u, ufl.grad(u)), ufl.grad(v))
        return self._omitted_viscosity * (inside + hoop)

    def source(self, u: Expr, grad_u: Expr, p: Expr) -> Expr:
        """The source f − convection·(u·∇)u − density·∂u/∂t, less a layer's drag or hoop stress."""
        geometry, viscosity = self.geometry, self.viscosity_at(u, grad_u)
        hoop_stress = (1 + self.law.transposed_share) * viscosity * geometry.hoop(u) - p
        source = self.force - viscosity * geometry.drag * u - hoop_stress * geometry.curvature
        if self.convection is not None:
            source -= self.convection * grad_u * u
        if self.rate is not None:
            source -= self.density * self.rate * u
        if self.acceleration is not None:
            source -= self.density * self.acceleration
        return source

    def traction(self, side: Side, u: Expr, grad_u: Expr, n: Expr) -> Expr:
        """The value of S_u n on a side, whose condition may be stated on another stress.

        The normal derivative of u comes from that condition, so that the result has none.
        """
        along = grad_u * projector(n)
        across = side.sliding(u, along, n) - self.divergence(u, along) * n
        viscosity = self.viscosity_at(u, along + ufl.outer(across, n))
        excess = self.law.transposed_share - side.transposed_share(self.law)
        return side.traction(u, n, viscosity) + excess * viscosity * self._transposed(u, along) * n

    def divergence(self, u: Expr, grad_u: Expr) -> Expr:
        """div u, with the hoop term about an axis."""
        return self.geometry.divergence(u, grad_u)

    def integral(self, integrand: Expr, measure: ufl.Measure) -> ufl.Form:
        """The integral over the fluid or the boundary that these cells or facets stand for."""
        return self.geometry.integral(integrand, measure)

    def unloaded(self) -> Self:
        """These equations with homogeneous data: no force, and no traction at rest."""
        sides = [side.unloaded() for side in self.sides]
        return replace(self, force=0 * self.force, sides=sides, acceleration=None)

    def uniform(self) -> Self:
        """These equations with the one `viscosity` everywhere."""
        return replace(self, law=UniformLaw(self.viscosity))

    def frozen(self, u: Expr) -> Self:
        """These equations with the viscosity frozen at that of the flow u, as in a Picard step."""
        law = replace(self.law, viscosity=self.viscosity_at(u, ufl.grad(u)))
        return replace(self, law=law)

    @property
    def _omitted_viscosity(self) -> Expr:
        """The factor of ∇uᵀ that S_u leaves out."""
        return (1 - self.law.transposed_share) * self.viscosity

    def _transposed(self, u: Expr, grad_u: Expr) -> Expr:
        return grad_u.T - self.divergence(u, grad_u) * ufl.Identity(len(u))
