"""Viscosity laws. Each knows which form of the viscous stress its weak form needs."""

from dataclasses import dataclass
from typing import ClassVar

import ufl

from .geometry import Geometry
from .notation import Expr

_REST_RATE = 1e-30  # The shear rate at rest. At zero, it would have no derivative.


def shear_rate(geometry: Geometry, u: Expr, grad_u: Expr) -> Expr:
    """The shear rate √(2 D:D), for the rate of strain D = (∇u + ∇uᵀ)/2."""
    return ufl.sqrt(2 * geometry.squared_gradient(u, ufl.sym(grad_u)) + _REST_RATE**2)


@dataclass(frozen=True)
class UniformLaw:
    """A Newtonian fluid with one viscosity. As div(ν∇uᵀ) = 0, the weak form needs only ν∇u."""

    varies: ClassVar[bool] = False
    transposed_share: ClassVar[int] = 0  # How much of ν∇uᵀ the stress of the weak form has.

    viscosity: Expr

    def at(self, geometry: Geometry, u: Expr, grad_u: Expr) -> Expr:
        """The viscosity ν, which is the same in any flow."""
        return self.viscosity

    def strain(self, grad_u: Expr) -> Expr:
        """∇u: the viscous stress of the weak form, over the viscosity."""
        return grad_u


@dataclass(frozen=True)
class VaryingLaw:
    """A generalised Newtonian fluid: ν is an expression of x and the `symbol` for the shear rate.

    The weak form needs the whole viscous stress ν(∇u + ∇uᵀ).
    """

    varies: ClassVar[bool] = True
    transposed_share: ClassVar[int] = 1

    viscosity: Expr
    symbol: Expr

    def at(self, geometry: Geometry, u: Expr, grad_u: Expr) -> Expr:
        """The viscosity ν at the shear rate of this flow."""
        return ufl.replace(self.viscosity, {self.symbol: shear_rate(geometry, u, grad_u)})

    def strain(self, grad_u: Expr) -> Expr:
        """2D(u): the viscous stress of the weak form, over the viscosity."""
        return 2 * ufl.sym(grad_u)


type Law = UniformLaw | VaryingLaw
