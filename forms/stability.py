"""Small disturbances w·exp(λt) of a steady flow, and what their growth Re λ depends on.

They solve λ·density·w = div stress′(w) + source′(w) and div w = 0, where a prime is the derivative
at the flow. A complex field is a pair of real ones, and each of the two is a flow of its own, which
the other drives. The adjoint mode φ has ∫density·φ·w = 1, and its pair is (Re φ, −Im φ).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl

from .adjoint import Fields
from .equations import linearised, work
from .notation import Expr, Integrand
from .sides import Side
from .state import Physics


@dataclass(frozen=True, kw_only=True)
class Disturbed(Physics):
    """The equations of a disturbance: the physics `steady`, linearised at its `flow`."""

    steady: Physics
    density: Expr
    rate: Expr
    flow: Expr

    def stress(self, u: Expr, grad_u: Expr, p: Expr) -> Expr:
        t = ufl.variable(ufl.zero())
        return ufl.diff(self.steady.stress(*self._moved(u, grad_u, t), t * p), t)

    def source(self, u: Expr, grad_u: Expr, p: Expr) -> Expr:
        t = ufl.variable(ufl.zero())
        change = ufl.diff(self.steady.source(*self._moved(u, grad_u, t), t * p), t)
        return change + self.force - self.density * self.rate * u

    def traction(self, side: Side, u: Expr, grad_u: Expr, n: Expr) -> Expr:
        t = ufl.variable(ufl.zero())
        return ufl.diff(self.steady.traction(side, *self._moved(u, grad_u, t), n), t)

    def viscosity_at(self, u: Expr, grad_u: Expr) -> Expr:
        return self.steady.viscosity_at(self.flow, ufl.grad(self.flow))

    def _moved(self, u: Expr, grad_u: Expr, t: Expr) -> tuple[Expr, Expr]:
        return self.flow + t * u, ufl.grad(self.flow) + t * grad_u


def mass(physics: Physics, velocities: ufl.FunctionSpace, dx: ufl.Measure) -> ufl.Form:
    """The mass matrix M = ∫density·w·v, divided by ν like all that solvers get."""
    w, v = ufl.TrialFunction(velocities), ufl.TestFunction(velocities)
    return physics.integral(physics.density / physics.viscosity * ufl.dot(w, v), dx)


def growth_change(physics: Physics, flow: Expr, pair: Sequence[Fields]) -> Integrand:
    """The integrand in cells of the first-order change of Re λ, if u replaces the flow."""

    def inside(u: Expr, grad_u: Expr) -> Expr:
        t = ufl.variable(ufl.zero())
        moved = [(u + t * f.velocity, grad_u + t * ufl.grad(f.velocity)) for f in pair]
        works = [work(physics, *at, 0, f.adjoint_velocity) for at, f in zip(moved, pair)]
        return ufl.diff(sum(works), t)

    return lambda u, grad_u, p: inside(flow, ufl.grad(flow)) - inside(u, grad_u)


def damping(physics: Physics, u: Expr, pair: Sequence[Fields], dx: ufl.Measure) -> ufl.Form:
    """−Re λ as a functional of the flow u, up to a constant (Marquet et al.), with the sides."""
    forms = [
        linearised(physics, u, f.velocity, physics.viscosity * f.adjoint_velocity, dx) for f in pair
    ]
    return forms[0] + forms[1]


def mode_equations(
    physics: Physics, flow: Expr, growth: Expr, omega: Expr, own: Fields, other: Fields
) -> tuple[Disturbed, Integrand]:
    """The equations of the real or the imaginary part of a mode, and the objective of its adjoint.

    `omega` is Im λ for the first field of the pair, and −Im λ for the second.
    """
    steady, coupling = physics.unloaded(), omega * physics.density
    changes = {"force": coupling * other.velocity, "rate": growth}
    disturbed = Disturbed(**vars(steady) | changes, steady=steady, flow=flow)

    def objective(w: Expr, grad_w: Expr, q: Expr) -> Expr:
        return coupling * ufl.dot(other.adjoint_velocity, own.velocity - w)

    return disturbed, objective
