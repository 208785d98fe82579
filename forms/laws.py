"""Viscosity laws. Each knows which form of the viscous stress its weak form needs."""

from dataclasses import dataclass
from typing import ClassVar

import ufl

from .geometry import Geometry
from .notation import Expr

_CREEP = 1e-30  # The shear rate at rest. At zero, it would have no derivative.


def shear_rate(geometry: Geometry, u: Expr, grad_u: Expr) -> Expr:
    """√(2 D:D), for the rate of strain D."""
    return ufl.sqrt(2 * geometry.squared_gradient(u, ufl.sym(grad_u)) + _CREEP**2)


@dataclass(frozen=True)
class UniformLaw:
    """One viscosity everywhere. Then div(ν∇uᵀ) = 0, and the weak form needs only ν∇u."""

    varies: ClassVar[bool] = False
    transposed_share: ClassVar[int] = 0  # How much of ν∇uᵀ the stress of the weak form has.

    viscosity: Expr

    def at(self, geometry: Geometry, u: Expr, grad_u: Expr) -> Expr:
        """The viscosity in this flow."""
        return self.viscosity

    def strain(self, grad_u: Expr) -> Expr:
        """The viscous stress of the weak form, over the viscosity."""
        return grad_u


@dataclass(frozen=True)
class VaryingLaw:
    """A viscosity that is an expression of the place and of the `symbol` for the shear rate.

    Only the true stress ν(∇u + ∇uᵀ) will do for it.
    """

    varies: ClassVar[bool] = True
    transposed_share: ClassVar[int] = 1

    viscosity: Expr
    symbol: Expr

    def at(self, geometry: Geometry, u: Expr, grad_u: Expr) -> Expr:
        """The viscosity in this flow."""
        return ufl.replace(self.viscosity, {self.symbol: shear_rate(geometry, u, grad_u)})

    def strain(self, grad_u: Expr) -> Expr:
        """The viscous stress of the weak form, over the viscosity."""
        return 2 * ufl.sym(grad_u)


type Law = UniformLaw | VaryingLaw
