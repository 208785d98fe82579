"""The adjoint equation, −div S_φ = source and div φ = 0, from the Lagrangian.

For Stokes flow it is the paper's ν a(v, φ) − b(v, r) = (q₀, v) + (q₁, ∇v), for the objective's
`partial_derivatives` q₀ and q₁. Its matrix is the transpose of the state's, and acts on (νφ, −r).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl

from .control import Norm
from .equations import work
from .notation import Expr, Integrand
from .objectives import partial_derivatives
from .sides import Side
from .state import Physics
from .surface_integrals import SurfaceSource


@dataclass(frozen=True)
class Fields:
    """The discrete state and adjoint, with the dynamic pressure. `deviation` is z = y − I y_d.

    If the objective has a force in it, the adjoint is −`lift` where the velocity is given. In
    time, the adjoint runs backwards, so its `adjoint_acceleration` is −∂φ/∂t.
    """

    velocity: Expr
    pressure: Expr
    adjoint_velocity: Expr
    adjoint_pressure: Expr
    deviation: Expr
    lift: Expr | None = None
    adjoint_acceleration: Expr | None = None

    @property
    def free_adjoint(self) -> Expr:
        """The adjoint velocity without the lift, which tests the sides' conditions."""
        return self.adjoint_velocity if self.lift is None else self.adjoint_velocity + self.lift


@dataclass(frozen=True)
class Lagrangian:
    """The optimality system at a discrete solution, from L = J − ⟨(φ, r), state equation⟩.

    Its methods give lists with an entry each for the state, the adjoint and the control.
    """

    physics: Physics
    objective: Integrand
    surface_sources: Sequence[Sequence[SurfaceSource]]  # The objective's, on each side.
    norm: Norm
    rho: Expr
    oscillation: Expr  # The sizes of the parts of f and of q₀ that their L² projections miss.
    fields: Fields

    @property
    def flow(self) -> tuple[Expr, Expr]:
        """The velocity u and the dynamic pressure p."""
        return self.fields.velocity, self.fields.pressure

    def integrand(self, u: Expr, grad_u: Expr, p: Expr) -> Expr:
        """The density of L: objective − (S_u:∇φ − source·φ) − r div u."""
        physics, fields = self.physics, self.fields
        momentum = work(physics, u, grad_u, p, fields.adjoint_velocity)
        continuity = fields.adjoint_pressure * physics.divergence(u, grad_u)
        return self.objective(u, grad_u, p) - momentum - continuity

    def state_stress(self) -> Expr:
        """The stress S_u of the state equation, which for Stokes flow is ν∇u − pI."""
        u = self.fields.velocity
        return self.physics.stress(u, ufl.grad(u), self.fields.pressure)

    def adjoint_stress(self) -> Expr:
        """The adjoint stress S_φ = −∂L/∂∇u, which for Stokes flow is ν∇φ + rI − q₁."""
        return -partial_derivatives(self.integrand, *self.flow)[1]

    def stresses(self) -> list[Expr]:
        """S_u/ν, S_φ and, if the control is a field in the domain, S_y = S_φ − ρ∇z."""
        s_phi = self.adjoint_stress()
        stresses = [self.state_stress() / self.physics.viscosity, s_phi]
        if self.norm.fills_domain:
            stresses.append(s_phi - self.rho * ufl.grad(self.fields.deviation))
        return stresses

    def sources(self) -> list[Expr]:
        """The source s in −div S = s for each stress. For Stokes flow, f/ν, q₀ and q₀."""
        (u, p), of_adjoint = self.flow, partial_derivatives(self.integrand, *self.flow)[0]
        of_state = self.physics.source(u, ufl.grad(u), p) / self.physics.viscosity
        if self.fields.adjoint_acceleration is not None:
            of_adjoint -= self.physics.density * self.fields.adjoint_acceleration
        return [of_state, of_adjoint, of_adjoint - self.rho * self.extension_source()]

    def extension_source(self) -> Expr:
        """The source s in −Δz = s under the energy penalty: zero, but for the hoop term."""
        geometry = self.physics.geometry
        return -geometry.hoop(self.fields.deviation) * geometry.curvature

    def tractions(self, n: Expr) -> list[tuple[Side, list[Expr]]]:
        """Each side, with the values of S_u n/ν and S_φ n that its natural condition asks for."""
        velocity, physics, found = self.fields.velocity, self.physics, []
        u, grad_u = ufl.variable(velocity), ufl.variable(ufl.grad(velocity))
        for side, surface_sources in zip(physics.sides, self.surface_sources):
            traction = physics.traction(side, u, grad_u, n)
            tested = ufl.dot(traction, self.fields.free_adjoint)
            of_adjoint = sum((source.along(n) for source in surface_sources), ufl.diff(tested, u))
            of_adjoint -= physics.geometry.divergence_along(ufl.diff(tested, grad_u), n)
            back, adjoint_back = side.back_pressures
            of_state = (traction - back * n) / physics.viscosity
            found.append((side, [of_state, of_adjoint - adjoint_back * n]))
        return found

    def omitted_stress(self, field: Expr) -> Expr:
        """The part of the Cauchy stress of u or of φ that the weak form leaves out."""
        return self.physics.omitted_stress(field, ufl.grad(field))

    def divergences(self) -> list[Expr]:
        """The residuals of both continuity equations: div u, and ν ∂L/∂p, as a rule ν div φ."""
        u, p = self.fields.velocity, ufl.variable(self.fields.pressure)
        of_adjoint = ufl.diff(self.integrand(u, ufl.grad(u), p), p)
        return [self.physics.divergence(u, ufl.grad(u)), self.physics.viscosity * of_adjoint]

    def contact_stress(self, n: Expr) -> Expr:
        """The contact stress σ without the linear cost g: ρ·(the norm's stress) − S_φ n."""
        penalty = self.norm.stress(self.physics.geometry, self.fields.deviation, n)
        return self.rho * penalty - self.adjoint_stress() * n
