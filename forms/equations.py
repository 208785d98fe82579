"""The weak form of the state equation and its derivatives, from its `Physics`.

For Stokes flow it is the paper's ν a(u, v) + b(v, p) = (f, v) and b(u, q) = 0. All that solvers
get is divided by ν, and acts on (u, p/ν).
"""

import ufl

from .notation import Blocks, Expr, at_zero
from .state import Physics


def work(physics: Physics, u: Expr, grad_u: Expr, p: Expr, v: Expr) -> Expr:
    """The density of virtual work, stress:∇v − source·v."""
    stress, source = physics.stress(u, grad_u, p), physics.source(u, grad_u, p)
    return ufl.inner(stress, ufl.grad(v)) - ufl.dot(source, v)


def momentum(physics: Physics, u: Expr, p: Expr, v: Expr, dx: ufl.Measure) -> ufl.Form:
    """The momentum residual, ∫(stress:∇v − source·v) − ∫traction·v. At rest, `u` is 0·v."""
    grad_u = ufl.outer(u, u) if isinstance(u, ufl.classes.Zero) else ufl.grad(u)
    form = physics.integral(work(physics, u, grad_u, p, v), dx)
    n = ufl.FacetNormal(dx.ufl_domain())
    for side in physics.sides:
        form -= physics.integral(ufl.dot(physics.traction(side, u, grad_u, n), v), side.ds)
        if side.is_true:  # This keeps it symmetric, and is zero but where a wall meets an opening.
            of_test = ufl.dot(u, physics.omitted_stress(v, ufl.grad(v)))
            of_flow = ufl.dot(v, physics.omitted_stress(u, grad_u))
            form += physics.integral(ufl.dot(of_test - of_flow, n) / 2, side.ds)
    return form


def continuity(
    physics: Physics, velocities: ufl.FunctionSpace, pressures: ufl.FunctionSpace, dx: ufl.Measure
) -> ufl.Form:
    """The divergence form b(u, q) = −∫q div u."""
    u, q = ufl.TrialFunction(velocities), ufl.TestFunction(pressures)
    return physics.integral(-q * physics.divergence(u, ufl.grad(u)), dx)


def load(physics: Physics, velocities: ufl.FunctionSpace, dx: ufl.Measure) -> ufl.Form:
    """The right-hand side over ν: (f, v), and the tractions that act on a fluid at rest."""
    v = ufl.TestFunction(velocities)
    return momentum(physics, 0 * v, 0, -v / physics.viscosity, dx)


def linearised(physics: Physics, u: Expr, change: Expr, v: Expr, dx: ufl.Measure) -> ufl.Form:
    """The Gateaux derivative of `momentum`/ν at u. For Stokes flow it is a(change, v)."""
    unloaded, test = physics.unloaded(), v / physics.viscosity
    return at_zero(lambda t: ufl.diff(momentum(unloaded, u + t * change, 0, test, dx), t))


def jacobian(
    physics: Physics,
    u: Expr | None,
    velocities: ufl.FunctionSpace,
    pressures: ufl.FunctionSpace,
    dx: ufl.Measure,
) -> Blocks:
    """The saddle-point matrix [[A, Bᵀ], [B, 0]], linearised at the velocity u or at rest."""
    w, p = ufl.TrialFunction(velocities), ufl.TrialFunction(pressures)
    v = ufl.TestFunction(velocities)
    viscous = linearised(physics, 0 * w if u is None else u, w, v, dx)
    gradient = momentum(physics.unloaded(), 0 * v, p, v, dx)
    return [[viscous, gradient], [continuity(physics, velocities, pressures, dx), None]]


def tangent_correction(
    physics: Physics, factors: Expr, velocities: ufl.FunctionSpace, dx: ufl.Measure
) -> ufl.Form:
    """∫(a·s(v))(e·s(w))/ν, for the strain s and the two rows a and e of `factors`.

    This is the change of A if the tangent of the viscous stress gains the term a⊗e.
    """
    w, v = (physics.strain(f(velocities)) for f in (ufl.TrialFunction, ufl.TestFunction))
    return physics.integral(
        ufl.dot(factors[0, :], v) * ufl.dot(factors[1, :], w) / physics.viscosity, dx
    )


def nonlinear(physics: Physics, u: Expr, v: Expr, dx: ufl.Measure) -> ufl.Form:
    """The nonlinear terms N(u): `momentum`/ν, less its load and Au for a uniform fluid at rest."""
    whole = momentum(physics.unloaded(), u, 0, v / physics.viscosity, dx)
    return whole - linearised(physics.uniform(), 0 * u, u, v, dx)


def nonlinear_derivative(
    physics: Physics, u: Expr, change: Expr, v: Expr, dx: ufl.Measure
) -> ufl.Form:
    """⟨N′(u)·change, v⟩ for the `nonlinear` terms N. A test function as `change` transposes it."""
    whole = linearised(physics, u, change, v, dx)
    return whole - linearised(physics.uniform(), 0 * u, change, v, dx)
