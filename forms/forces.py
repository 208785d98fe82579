"""The force of the fluid on its boundary.

The momentum equation, tested with a function that is 1 on a part, gives the force an order more
accurately than the stress there does.
"""

from dataclasses import dataclass

import ufl

from .equations import work
from .notation import Expr, projector, square, tangential
from .state import Physics


def traction(physics: Physics, u: Expr, p: Expr, n: Expr) -> Expr:
    """The traction (2νD(u) − pI)n: the force per area that the boundary exerts on the fluid."""
    return physics.true_stress(u, ufl.grad(u), p) * n


def traction_residual(
    physics: Physics, u: Expr, p: Expr, v: Expr, dx: ufl.Measure, ds: ufl.Measure
) -> ufl.Form:
    """∫(S_u:∇v − source·v) − ∫S_u n·v: the consistent reaction to v, less that of the stress."""
    stress, n = physics.stress(u, ufl.grad(u), p), ufl.FacetNormal(dx.ufl_domain())
    reaction = physics.integral(work(physics, u, ufl.grad(u), p, v), dx)
    return reaction - physics.integral(ufl.dot(stress * n, v), ds)


@dataclass(frozen=True)
class Trace:
    """The flow on the boundary, from the velocity along it and the traction across it.

    Those two give the pressure and the whole gradient, as accurately as they are known themselves.
    """

    physics: Physics
    viscosity: Expr
    u: Expr
    along: Expr  # The gradient of u along the boundary.
    dynamic: Expr  # The traction, without the hydrostatic pressure.
    hydrostatic: Expr
    n: Expr

    @staticmethod
    def of(
        physics: Physics, u: Expr, p: Expr, hydrostatic: Expr, traction_correction: Expr, n: Expr
    ) -> "Trace":
        """The trace of a discrete flow, whose traction gains the `traction_correction`."""
        along = ufl.grad(u) * projector(n)
        viscosity = physics.viscosity_at(u, ufl.grad(u))
        dynamic = traction(physics, u, p, n) + traction_correction
        return Trace(physics, viscosity, u, along, dynamic, hydrostatic, n)

    @property
    def traction(self) -> Expr:
        """The force per area that the boundary exerts on the fluid, with the whole pressure."""
        return self.dynamic - self.hydrostatic * self.n

    @property
    def shear(self) -> Expr:
        """The wall shear stress τ: the tangential part of the traction."""
        return tangential(self.dynamic, self.n)

    @property
    def pressure(self) -> Expr:
        """The whole pressure p = −traction·n − 2ν divₛu. It does not vary with the length of n."""
        across = ufl.dot(self.dynamic, self.n) / ufl.sqrt(square(self.n))
        return self.hydrostatic - across - 2 * self.viscosity * self._surface_divergence

    @property
    def gradient(self) -> Expr:
        """The whole gradient ∇u, whose normal part follows from the shear and from div u = 0."""
        sliding = self.shear / self.viscosity - self.along.T * self.n
        return self.along + ufl.outer(sliding - self._surface_divergence * self.n, self.n)

    @property
    def _surface_divergence(self) -> Expr:
        return self.physics.divergence(self.u, self.along)


def stresses(physics: Physics, u: Expr, p: Expr, n: Expr) -> list[Expr]:
    """The components of the traction and then the pressure, from the discrete flow's own stress."""
    trace = Trace.of(physics, u, p, 0, 0 * n, n)
    return [*trace.traction, trace.pressure]
