"""The penalty (ρ/2)‖z‖² on z = y − I y_d, in each of its three norms."""

from dataclasses import dataclass
from typing import ClassVar

import ufl

from .geometry import Geometry
from .notation import Expr, projector, square


@dataclass(frozen=True)
class Norm:
    """A norm of the control, whose square for a boundary wave of wave number k is like |k|^order.

    Only the order 0 penalises a uniform control.
    """

    name: ClassVar[str]
    order: ClassVar[int]
    fills_domain: ClassVar[bool] = False  # If so, the control is a field in the whole domain.

    def product(
        self, geometry: Geometry, z: Expr, x: Expr, dx: ufl.Measure, ds: ufl.Measure
    ) -> ufl.Form:
        """The inner product (z, x) of two vector fields. `ds` covers the control boundary."""
        raise NotImplementedError

    def stress(self, geometry: Geometry, z: Expr, n: Expr) -> Expr:
        """The density of the derivative of ½‖z‖² on the control boundary."""
        raise NotImplementedError

    def shape_derivatives(self, geometry: Geometry, z: Expr, n: Expr) -> tuple[Expr, Expr]:
        """The derivatives of ‖z‖² by the volume beyond the boundary, and by its area."""
        raise NotImplementedError


class EnergyNorm(Norm):
    """The paper's energy seminorm, ‖z‖² = ∫|∇z|² over the domain."""

    name, order, fills_domain = "energy", 1, True

    def product(
        self, geometry: Geometry, z: Expr, x: Expr, dx: ufl.Measure, ds: ufl.Measure
    ) -> ufl.Form:
        hoops = geometry.hoop(z) * geometry.hoop(x)
        return geometry.integral(ufl.inner(ufl.grad(z), ufl.grad(x)) + hoops, dx)

    def stress(self, geometry: Geometry, z: Expr, n: Expr) -> Expr:
        return ufl.grad(z) * n

    def shape_derivatives(self, geometry: Geometry, z: Expr, n: Expr) -> tuple[Expr, Expr]:
        return geometry.squared_gradient(z, _along(z, n)) - square(ufl.grad(z) * n), 0


class L2Norm(Norm):
    """The L² norm, ‖z‖² = ∫|z|² over the control boundary."""

    name, order = "l2", 0

    def product(
        self, geometry: Geometry, z: Expr, x: Expr, dx: ufl.Measure, ds: ufl.Measure
    ) -> ufl.Form:
        return geometry.integral(ufl.inner(z, x), ds)

    def stress(self, geometry: Geometry, z: Expr, n: Expr) -> Expr:
        return z

    def shape_derivatives(self, geometry: Geometry, z: Expr, n: Expr) -> tuple[Expr, Expr]:
        return 0, square(z)


class H1Norm(Norm):
    """The H¹ seminorm, ‖z‖² = ∫|∇ₛz|² over the control boundary, for the surface gradient ∇ₛ."""

    name, order = "h1", 2

    def product(
        self, geometry: Geometry, z: Expr, x: Expr, dx: ufl.Measure, ds: ufl.Measure
    ) -> ufl.Form:
        along = ufl.inner(_along(z, ufl.FacetNormal(ds.ufl_domain())), ufl.grad(x))
        return geometry.integral(along + geometry.hoop(z) * geometry.hoop(x), ds)

    def stress(self, geometry: Geometry, z: Expr, n: Expr) -> Expr:
        return geometry.hoop(z) * geometry.curvature - geometry.divergence_along(_along(z, n), n)

    def shape_derivatives(self, geometry: Geometry, z: Expr, n: Expr) -> tuple[Expr, Expr]:
        return 0, -geometry.squared_gradient(z, _along(z, n))


def penalty(
    norm: Norm,
    geometry: Geometry,
    space: ufl.FunctionSpace,
    axis: int,
    dx: ufl.Measure,
    ds: ufl.Measure,
) -> ufl.Form:
    """The Hessian of ½‖z‖². On a scalar space, it is the block of the component `axis`."""
    z, x = ufl.TrialFunction(space), ufl.TestFunction(space)
    if not z.ufl_shape:
        axes = range(len(geometry.curvature))
        z, x = (ufl.as_vector([f if k == axis else 0 for k in axes]) for f in (z, x))
    return norm.product(geometry, z, x, dx, ds)


def _along(z: Expr, n: Expr) -> Expr:
    return ufl.dot(ufl.grad(z), projector(n))
