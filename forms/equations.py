"""The weak form of the state equation and its derivatives, from its `Physics`.

For Stokes flow it is the paper's ν a(u, v) + b(v, p) = (f, v) and b(u, q) = 0. All that solvers
get is divided by ν, and acts on (u, p/ν).
"""

import ufl

from .notation import Blocks, Expr, at_zero
from .state import Physics


def work(physics: Physics, u: Expr, grad_u: Expr, p: Expr, v: Expr) -> Expr:
    """stress:∇v − source·v."""
    stress, source = physics.stress(u, grad_u, p), physics.source(u, grad_u, p)
    return ufl.inner(stress, ufl.grad(v)) - ufl.dot(source, v)


def momentum(physics: Physics, u: Expr, p: Expr, v: Expr, dx: ufl.Measure) -> ufl.Form:
    """The residual of the momentum equation. A fluid at rest has `u` = 0·v."""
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
    """b(u, q)."""
    u, q = ufl.TrialFunction(velocities), ufl.TestFunction(pressures)
    return physics.integral(-q * physics.divergence(u, ufl.grad(u)), dx)


def load(physics: Physics, velocities: ufl.FunctionSpace, dx: ufl.Measure) -> ufl.Form:
    """(f, v), and the tractions that act on a fluid at rest."""
    v = ufl.TestFunction(velocities)
    return momentum(physics, 0 * v, 0, -v / physics.viscosity, dx)


def linearised(physics: Physics, u: Expr, change: Expr, v: Expr, dx: ufl.Measure) -> ufl.Form:
    """The derivative of the momentum equation at u. For Stokes flow it is a(change, v)."""
    unloaded, test = physics.unloaded(), v / physics.viscosity
    return at_zero(lambda t: ufl.diff(momentum(unloaded, u + t * change, 0, test, dx), t))


def jacobian(
    physics: Physics,
    u: Expr | None,
    velocities: ufl.FunctionSpace,
    pressures: ufl.FunctionSpace,
    dx: ufl.Measure,
) -> Blocks:
    """[[A, Bᵀ], [B, 0]] at the velocity u, or at rest."""
    w, p = ufl.TrialFunction(velocities), ufl.TrialFunction(pressures)
    v = ufl.TestFunction(velocities)
    viscous = linearised(physics, 0 * w if u is None else u, w, v, dx)
    gradient = momentum(physics.unloaded(), 0 * v, p, v, dx)
    return [[viscous, gradient], [continuity(physics, velocities, pressures, dx), None]]


def lagging(
    physics: Physics, lag: Expr, velocities: ufl.FunctionSpace, dx: ufl.Measure
) -> ufl.Form:
    """What A gains if the viscous stress's tangent gains the outer product of the rows of `lag`."""
    w, v = (physics.strain(f(velocities)) for f in (ufl.TrialFunction, ufl.TestFunction))
    return physics.integral(ufl.dot(lag[0, :], v) * ufl.dot(lag[1, :], w) / physics.viscosity, dx)


def component(physics: Physics, scalars: ufl.FunctionSpace, dx: ufl.Measure) -> ufl.Form:
    """A at rest, for the first component alone."""
    others = [0] * (len(physics.force) - 1)
    w, v = (ufl.as_vector([f(scalars), *others]) for f in (ufl.TrialFunction, ufl.TestFunction))
    return linearised(physics, 0 * w, w, v, dx)


def nonlinear(physics: Physics, u: Expr, v: Expr, dx: ufl.Measure) -> ufl.Form:
    """What the momentum equation has beyond its load and the matrix of a uniform fluid at rest."""
    whole = momentum(physics.unloaded(), u, 0, v / physics.viscosity, dx)
    return whole - linearised(physics.uniform(), 0 * u, u, v, dx)


def nonlinear_derivative(
    physics: Physics, u: Expr, change: Expr, v: Expr, dx: ufl.Measure
) -> ufl.Form:
    """The derivative of that. With the adjoint for v and a test for `change`, it is transposed."""
    whole = linearised(physics, u, change, v, dx)
    return whole - linearised(physics.uniform(), 0 * u, change, v, dx)
