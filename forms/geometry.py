"""Integrals and derivatives in the body that a mesh stands for, whatever its weight."""

from dataclasses import dataclass

import ufl

from .notation import Expr, projector, square


@dataclass(frozen=True)
class Geometry:
    """The metric of a mesh that stands for a plane, a layer or a body of revolution.

    A unit of the mesh stands for `weight` units of fluid, and `curvature` is ∇weight/weight.
    Between a floor and a lid, a mean velocity u has the further gradient |∇u|² = `drag`·|u|². The
    mesh's `Body` gives all three. Terms that are zero drop out of forms.
    """

    weight: Expr
    curvature: Expr
    drag: Expr

    @property
    def is_revolved(self) -> bool:
        """Whether the body is axisymmetric."""
        return not isinstance(self.curvature, ufl.classes.Zero)

    def integral(self, integrand: Expr, measure: ufl.Measure) -> ufl.Form:
        """∫weight·integrand, over the fluid or boundary that these cells or facets stand for."""
        return self.weight * integrand * measure

    def hoop(self, u: Expr) -> Expr:
        """The hoop strain u_r/r: the entry of ∇u around the axis, which the mesh's own lacks."""
        return ufl.dot(u, self.curvature)

    def squared_gradient(self, u: Expr, grad_u: Expr) -> Expr:
        """|∇u|² with the hoop term. For the symmetric part of `grad_u`, it is |D(u)|²."""
        return square(grad_u) + self.hoop(u) ** 2

    def divergence(self, u: Expr, grad_u: Expr) -> Expr:
        """div u = tr ∇u + u_r/r. For a surface gradient, it is the surface divergence."""
        return ufl.tr(grad_u) + self.hoop(u)

    def divergence_of(self, field: Expr) -> Expr:
        """div(weight·field)/weight, over the last index of a vector or a matrix."""
        return ufl.div(field) + ufl.dot(field, self.curvature)

    def divergence_along(self, field: Expr, n: Expr) -> Expr:
        """The surface divergence divₛ of a vector or of each row, on facets with the normal n."""
        if isinstance(field := ufl.algorithms.expand_derivatives(field), ufl.classes.Zero):
            return ufl.zero(*field.ufl_shape[:-1])
        if len(field.ufl_shape) == 1:
            return self.divergence(field, ufl.grad(field) * projector(n))
        return ufl.as_vector([self.divergence_along(field[k, :], n) for k in range(len(n))])
