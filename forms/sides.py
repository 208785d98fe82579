"""The kinds of boundary on which the velocity is not wholly given."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import ufl

from .laws import Law
from .notation import Expr, tangential


@dataclass(frozen=True)
class Site:
    """Some facets of a part on one mesh, with all that its condition may build a `Side` from."""

    ds: ufl.Measure
    settings: Mapping[str, Any]  # The part's numbers and words.
    data: Mapping[str, Expr]  # Its fields.
    pressure: Expr  # That of an opening's surroundings, less the hydrostatic pressure.
    density: Expr | None
    is_bent: bool  # Whether the velocity may cross the facets, as along a curved slip wall.
    number: Callable[[float], Expr]  # Makes a constant that can change with no new compilation.


@dataclass(frozen=True)
class Side:
    """Facets with a natural boundary condition. This base class is free of traction."""

    ds: ufl.Measure
    _: KW_ONLY
    is_true: bool = False  # If so, it is on the Cauchy stress, and that makes a difference.
    # The pressures that a resistance adds for the solved flow and for its adjoint. They tie all
    # facets together, so the solvers have them as a matrix instead.
    back_pressures: Expr = (0, 0)

    def traction(self, u: Expr, n: Expr, viscosity: Expr) -> Expr:
        """The force per area that the surroundings exert on the fluid."""
        return 0 * n

    def transposed_share(self, law: Law) -> int:
        """How much of ν∇uᵀ is in the stress on which the condition is stated."""
        return 1 if self.is_true else law.transposed_share

    def sliding(self, u: Expr, along: Expr, n: Expr) -> Expr:
        """The tangential part of ∂u/∂n, for the shear rate. `along` is the surface gradient."""
        return 0 * n

    def free(self, vector: Expr, n: Expr) -> Expr:
        """The part of a vector in whose direction the velocity is free."""
        return vector

    def unloaded(self) -> Self:
        """This side with homogeneous data: no traction at rest."""
        return self


@dataclass(frozen=True)
class Opening(Side):
    """An outflow or a given pressure P, by the do-nothing condition ν ∂u/∂n − pn = −Pn.

    With a `damping` density, ½·density·min(u·n, 0)·u takes away the energy of what flows in.
    """

    pressure: Expr
    damping: Expr | None = None

    def traction(self, u: Expr, n: Expr, viscosity: Expr) -> Expr:
        if self.damping is None:
            return -self.pressure * n
        return -self.pressure * n + self.damping / 2 * ufl.min_value(ufl.dot(u, n), 0) * u

    def transposed_share(self, law: Law) -> int:
        return 0

    def unloaded(self) -> Self:
        return replace(self, pressure=0)


@dataclass(frozen=True)
class SlipWall(Side):
    """Navier slip: u·n = 0, and the tangential traction −νβu for β = 1/slip_length."""

    slip_coefficient: Expr = 0

    def traction(self, u: Expr, n: Expr, viscosity: Expr) -> Expr:
        return -viscosity * self.slip_coefficient * u

    def sliding(self, u: Expr, along: Expr, n: Expr) -> Expr:
        return -self.slip_coefficient * tangential(u, n) - along.T * n

    def free(self, vector: Expr, n: Expr) -> Expr:
        return tangential(vector, n)
