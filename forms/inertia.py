"""The convective term, density·(u·∇)u. All else about inertia is derived from `acceleration`."""

import ufl

from .notation import Density, Expr


def acceleration(u: Expr, grad_u: Expr) -> Expr:
    """(u·∇)u."""
    return grad_u * u


def with_inertia(objective: Density, density: Expr, adjoint: Expr) -> Density:
    """objective − density·φ·(u·∇)u: the adjoint sees inertia as one more term of the objective."""
    return lambda u, grad_u: (
        objective(u, grad_u) - density * ufl.dot(acceleration(u, grad_u), adjoint)
    )
