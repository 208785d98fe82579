"""The penalty (ρ/2)‖z‖² on z = y − I y_d, in each of its three norms."""

from dataclasses import dataclass
from typing import ClassVar

import ufl

from .notation import Expr, a, projector, square


@dataclass(frozen=True)
class Norm:
    """A boundary wave of wave number k costs |k|^order. Only order 0 sees a uniform control."""

    name: ClassVar[str]
    order: ClassVar[int]
    fills_domain: ClassVar[bool] = False  # If so, the control is a field in the whole domain.

    def product(self, z: Expr, x: Expr, dx: ufl.Measure, ds: ufl.Measure) -> ufl.Form:
        """The inner product, of scalars or of vectors. `ds` covers the control boundary."""
        raise NotImplementedError

    def stress(self, z: Expr, n: Expr) -> Expr:
        """The density of the derivative of ½‖z‖² on the control boundary."""
        raise NotImplementedError

    def growth(self, z: Expr, n: Expr) -> tuple[Expr, Expr]:
        """What ‖z‖² gains by a unit of volume beyond the boundary, and by a unit of its area."""
        raise NotImplementedError


class EnergyNorm(Norm):
    """‖∇z‖ over the domain: the paper's."""

    name, order, fills_domain = "energy", 1, True

    def product(self, z: Expr, x: Expr, dx: ufl.Measure, ds: ufl.Measure) -> ufl.Form:
        return a(z, x, dx)

    def stress(self, z: Expr, n: Expr) -> Expr:
        return ufl.grad(z) * n

    def growth(self, z: Expr, n: Expr) -> tuple[Expr, Expr]:
        return square(_along(z, n)) - square(ufl.grad(z) * n), 0


class L2Norm(Norm):
    """‖z‖ over the control boundary."""

    name, order = "l2", 0

    def product(self, z: Expr, x: Expr, dx: ufl.Measure, ds: ufl.Measure) -> ufl.Form:
        return ufl.inner(z, x) * ds

    def stress(self, z: Expr, n: Expr) -> Expr:
        return z

    def growth(self, z: Expr, n: Expr) -> tuple[Expr, Expr]:
        return 0, square(z)


class H1Norm(Norm):
    """‖∂z/∂t‖ over the control boundary."""

    name, order = "h1", 2

    def product(self, z: Expr, x: Expr, dx: ufl.Measure, ds: ufl.Measure) -> ufl.Form:
        return ufl.inner(_along(z, ufl.FacetNormal(ds.ufl_domain())), ufl.grad(x)) * ds

    def stress(self, z: Expr, n: Expr) -> Expr:
        return ufl.dot(ufl.grad(ufl.grad(z)), n) * n - ufl.div(ufl.grad(z))

    def growth(self, z: Expr, n: Expr) -> tuple[Expr, Expr]:
        return 0, -square(_along(z, n))


def penalty(norm: Norm, space: ufl.FunctionSpace, dx: ufl.Measure, ds: ufl.Measure) -> ufl.Form:
    """The second derivative of ½‖z‖²."""
    return norm.product(ufl.TrialFunction(space), ufl.TestFunction(space), dx, ds)


def _along(z: Expr, n: Expr) -> Expr:
    return ufl.dot(ufl.grad(z), projector(n))
