"""The state equation: −νΔu + ∇p = f and div u = 0."""

import ufl

from .notation import Expr, a, b


def stokes_blocks(
    velocities: ufl.FunctionSpace, pressures: ufl.FunctionSpace, dx: ufl.Measure
) -> list[list[ufl.Form | None]]:
    """a(u, v) + b(v, p) and b(u, q): the operator for ν = 1, which acts on (u, p/ν)."""
    gradient = b(ufl.TestFunction(velocities), ufl.TrialFunction(pressures), dx)
    return [[laplacian(velocities, dx), gradient], [divergence(velocities, pressures, dx), None]]


def laplacian(space: ufl.FunctionSpace, dx: ufl.Measure) -> ufl.Form:
    """a(u, v), for vectors or for one of their components."""
    return a(ufl.TrialFunction(space), ufl.TestFunction(space), dx)


def divergence(
    velocities: ufl.FunctionSpace, pressures: ufl.FunctionSpace, dx: ufl.Measure
) -> ufl.Form:
    """b(u, q)."""
    return b(ufl.TrialFunction(velocities), ufl.TestFunction(pressures), dx)


def load(force: Expr, velocities: ufl.FunctionSpace, dx: ufl.Measure) -> ufl.Form:
    """(f, v)."""
    return ufl.inner(force, ufl.TestFunction(velocities)) * dx


def masses(space: ufl.FunctionSpace, dx: ufl.Measure) -> ufl.Form:
    """(1, q), for a scalar space."""
    return ufl.TestFunction(space) * dx


def pressure_product(pressures: ufl.FunctionSpace, dx: ufl.Measure) -> ufl.Form:
    """(p, q), which is equivalent to the Schur complement in a stout domain."""
    return ufl.TrialFunction(pressures) * ufl.TestFunction(pressures) * dx


def stress(velocity: Expr, pressure: Expr, viscosity: Expr) -> Expr:
    """S_u = ν∇u − pI."""
    return viscosity * ufl.grad(velocity) - pressure * ufl.Identity(len(velocity))


def traction(velocity: Expr, pressure: Expr, viscosity: Expr, normal: Expr) -> Expr:
    """S_u n."""
    return stress(velocity, pressure, viscosity) * normal
