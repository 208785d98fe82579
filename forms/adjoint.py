"""The adjoint equation: ν a(v, φ) − b(v, r) = (q₀, v) + (q₁, ∇v) and b(φ, q) = 0.

Its operator is the state's, acting on (νφ, −r). Its right side is affine in u.
"""

import ufl

from .notation import Density, Expr
from .objectives import functional, slopes


def source(density: Density, velocity: ufl.Coefficient, dx: ufl.Measure) -> ufl.Form:
    """(q₀, v) + (q₁, ∇v): the derivative of the objective at u."""
    test = ufl.TestFunction(velocity.ufl_function_space())
    return ufl.derivative(functional(density, velocity, dx), velocity, test)


def source_derivative(density: Density, velocity: ufl.Coefficient, dx: ufl.Measure) -> ufl.Form:
    """The second derivative of the objective, which couples the adjoint to the state."""
    trial = ufl.TrialFunction(velocity.ufl_function_space())
    return ufl.derivative(source(density, velocity, dx), velocity, trial)


def stress(
    adjoint: Expr, pressure: Expr, viscosity: Expr, density: Density, velocity: Expr
) -> Expr:
    """S_φ = ν∇φ + rI − q₁, so that the adjoint equation reads −div S_φ = q₀."""
    _, q1 = slopes(density, velocity)
    return viscosity * ufl.grad(adjoint) + pressure * ufl.Identity(len(adjoint)) - q1
