"""Objectives, as densities in u and ∇u. All else about an objective is derived from these."""

import ufl

from .notation import Density, Expr, square


def tracking(target: Expr, oscillation: Expr) -> Density:
    """½|u − u_d|², where u_d is `target` plus a part of this size that is orthogonal to u."""
    return lambda u, grad_u: (square(u - target) + oscillation**2) / 2


def dissipation(u: Expr, grad_u: Expr) -> Expr:
    """½|∇u|²."""
    return square(grad_u) / 2


def vorticity(u: Expr, grad_u: Expr) -> Expr:
    """½|curl u|², written so that it holds in any dimension."""
    return square(ufl.skew(grad_u))


def weighted(density: Density, weight: Expr) -> Density:
    """weight · density. Where the weight is zero, the density need not be finite."""
    return lambda u, grad_u: ufl.conditional(weight > 0, weight * density(u, grad_u), 0)


def functional(density: Density, velocity: Expr, dx: ufl.Measure) -> ufl.Form:
    """∫ density(u, ∇u)."""
    return density(velocity, ufl.grad(velocity)) * dx


def slopes(density: Density, velocity: Expr) -> tuple[Expr, Expr]:
    """(q₀, q₁), such that the derivative along v is (q₀, v) + (q₁, ∇v)."""
    u, grad_u = ufl.variable(velocity), ufl.variable(ufl.grad(velocity))
    value = density(u, grad_u)
    return ufl.diff(value, u), ufl.diff(value, grad_u)


def curvature(density: Density, arguments: Expr, dimension: int) -> Expr:
    """The density's Hessian at `arguments`, a vector that holds u and then the rows of ∇u."""
    w, axes = ufl.variable(arguments), range(dimension)
    u = ufl.as_vector([w[i] for i in axes])
    grad_u = ufl.as_matrix([[w[(i + 1) * dimension + j] for j in axes] for i in axes])
    return ufl.diff(ufl.diff(density(u, grad_u), w), w)
