"""The penalty on z = y − I y_d, and the contact stress that balances it."""

import ufl

from .notation import Expr, a


def penalty(norm: str, space: ufl.FunctionSpace, dx: ufl.Measure, ds: ufl.Measure) -> ufl.Form:
    """The norm's inner product on a scalar or vector space. `ds` covers the control boundary."""
    z, x = ufl.TrialFunction(space), ufl.TestFunction(space)
    n = ufl.FacetNormal(space.ufl_domain())
    along = ufl.Identity(len(n)) - ufl.outer(n, n)
    return {
        "energy": a(z, x, dx),
        "l2": ufl.inner(z, x) * ds,
        "h1": ufl.inner(ufl.dot(ufl.grad(z), along), ufl.grad(x)) * ds,
    }[norm]


def stress(adjoint_stress: Expr, deviation: Expr, rho: Expr) -> Expr:
    """S_y = S_φ − ρ∇z. With the energy penalty, −div S_y = q₀."""
    return adjoint_stress - rho * ufl.grad(deviation)


def penalty_stress(norm: str, deviation: Expr, normal: Expr) -> Expr:
    """∂z/∂n, z or −∂²z/∂t²: the density of the norm's derivative on the control boundary."""
    z, n = deviation, normal
    return {
        "energy": ufl.grad(z) * n,
        "l2": z,
        "h1": ufl.dot(ufl.grad(ufl.grad(z)), n) * n - ufl.div(ufl.grad(z)),
    }[norm]


def contact_stress(
    norm: str, adjoint_stress: Expr, deviation: Expr, rho: Expr, normal: Expr
) -> Expr:
    """σ − g: the density of J'(y) on the control boundary, without the linear cost."""
    return rho * penalty_stress(norm, deviation, normal) - adjoint_stress * normal
