"""Integrals and derivatives in the body that a mesh stands for, whatever its weight."""

from dataclasses import dataclass

import ufl

from .notation import Expr, projector, square


@dataclass(frozen=True)
class Geometry:
    """A unit of the mesh stands for `weight` units of the fluid, and `curvature` is ∇weight/weight.

    Between a floor and a lid, a mean velocity u has the further gradient |∇u|² = `drag`·|u|². The
    mesh's `Body` gives all three. Terms that are zero drop out of forms.
    """

    weight: Expr
    curvature: Expr
    drag: Expr

    @property
    def is_revolved(self) -> bool:
        """Whether it has an axis."""
        return not isinstance(self.curvature, ufl.classes.Zero)

    def integral(self, integrand: Expr, measure: ufl.Measure) -> ufl.Form:
        """Over the fluid or the boundary that these cells or facets stand for."""
        return self.weight * integrand * measure

    def hoop(self, u: Expr) -> Expr:
        """u_r/r: the entry of ∇u around the axis, which the mesh's own gradient lacks."""
        return ufl.dot(u, self.curvature)

    def squared_gradient(self, u: Expr, grad_u: Expr) -> Expr:
        """|∇u|², or the same for the symmetric part of `grad_u`."""
        return square(grad_u) + self.hoop(u) ** 2

    def divergence(self, u: Expr, grad_u: Expr) -> Expr:
        """div u. For the gradient along a surface, it is the divergence along that."""
        return ufl.tr(grad_u) + self.hoop(u)

    def divergence_of(self, field: Expr) -> Expr:
        """Over the last index of a vector or a matrix: div(weight·field)/weight."""
        return ufl.div(field) + ufl.dot(field, self.curvature)

    def divergence_along(self, field: Expr, n: Expr) -> Expr:
        """The same within a facet."""
        if isinstance(field := ufl.algorithms.expand_derivatives(field), ufl.classes.Zero):
            return ufl.zero(*field.ufl_shape[:-1])
        if len(field.ufl_shape) == 1:
            return self.divergence(field, ufl.grad(field) * projector(n))
        return ufl.as_vector([self.divergence_along(field[k, :], n) for k in range(len(n))])
