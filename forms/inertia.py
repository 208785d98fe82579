"""The convective term, density·(u·∇)u. All else about inertia is derived from `acceleration`."""

import ufl

from .notation import Density, Expr
from .state import stokes_blocks

type Blocks = list[list[ufl.Form | None]]


def acceleration(u: Expr, grad_u: Expr) -> Expr:
    """(u·∇)u."""
    return grad_u * u


def convection(u: Expr, v: Expr, dx: ufl.Measure) -> ufl.Form:
    """c(u; v) = ∫(u·∇)u·v."""
    return ufl.dot(acceleration(u, ufl.grad(u)), v) * dx


def linearised(u: ufl.Coefficient, change: Expr, v: Expr, dx: ufl.Measure) -> ufl.Form:
    """The derivative of c(u; v) along `change`. With the adjoint for v, it is the transpose."""
    return ufl.derivative(convection(u, v, dx), u, change)


def jacobian_blocks(u: ufl.Coefficient, pressures: ufl.FunctionSpace, dx: ufl.Measure) -> Blocks:
    """The Stokes blocks, and the derivative of c."""
    velocities = u.ufl_function_space()
    blocks = stokes_blocks(velocities, pressures, dx)
    blocks[0][0] += linearised(u, ufl.TrialFunction(velocities), ufl.TestFunction(velocities), dx)
    return blocks


def oseen_blocks(wind: ufl.Coefficient, pressures: ufl.FunctionSpace, dx: ufl.Measure) -> Blocks:
    """The Stokes blocks, and ∫(w·∇)u·(v + δ(w·∇)v). Only preconditioners use this upwinding.

    δ is a quarter of the time that the wind takes from one node to the next.
    """
    velocities = wind.ufl_function_space()
    u, v = ufl.TrialFunction(velocities), ufl.TestFunction(velocities)
    cells_crossed = ufl.JacobianInverse(velocities.ufl_domain()) * wind
    delta = 1 / (8 * ufl.sqrt(ufl.dot(cells_crossed, cells_crossed) + 1e-100))
    upwinded = v + delta * acceleration(wind, ufl.grad(v))
    blocks = stokes_blocks(velocities, pressures, dx)
    blocks[0][0] += ufl.dot(acceleration(wind, ufl.grad(u)), upwinded) * dx
    return blocks


def with_inertia(objective: Density, density: Expr, adjoint: Expr) -> Density:
    """objective − density·φ·(u·∇)u: the adjoint sees inertia as one more term of the objective."""
    return lambda u, grad_u: (
        objective(u, grad_u) - density * ufl.dot(acceleration(u, grad_u), adjoint)
    )
