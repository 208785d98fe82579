"""Objectives, as integrands of u, ∇u and p. All else about them is derived from these."""

from collections.abc import Callable, Sequence

import ufl

from .geometry import Geometry
from .notation import Expr, Integrand, degree, square
from .state import Physics


def tracking(target: Expr, oscillation: Expr) -> Integrand:
    """Tracking, ½|u − u_d|². u_d is `target` plus an orthogonal part of the size `oscillation`."""
    return lambda u, grad_u, p: (square(u - target) + oscillation**2) / 2


def dissipation(geometry: Geometry) -> Integrand:
    """The Dirichlet energy ½|∇u|²."""
    return lambda u, grad_u, p: geometry.squared_gradient(u, grad_u) / 2


def vorticity(u: Expr, grad_u: Expr, p: Expr) -> Expr:
    """The enstrophy ½|curl u|², written so that it holds in any dimension."""
    return square(ufl.skew(grad_u))


def heat(physics: Physics) -> Integrand:
    """The viscous dissipation 2ν|D(u)|², with the shear between a floor and a lid."""

    def of(u: Expr, grad_u: Expr, p: Expr) -> Expr:
        strain = physics.geometry.squared_gradient(u, ufl.sym(grad_u))
        return physics.viscosity_at(u, grad_u) * (2 * strain + physics.geometry.drag * square(u))

    return of


def squared_floor_shear(physics: Physics) -> Integrand:
    """|τ|² on the floor of a layer, where τ = 6νu/depth for the mean velocity u."""
    drag = physics.geometry.drag
    return lambda u, grad_u, p: 3 * drag * square(physics.viscosity_at(u, grad_u) * u)


def velocity_times(weight: Expr) -> Integrand:
    """The linear integrand weight·u."""
    return lambda u, grad_u, p: ufl.dot(weight, u)


def pressure_times(weight: Expr, hydrostatic: Expr) -> Integrand:
    """The linear integrand weight·(p + hydrostatic), of the whole pressure."""
    return lambda u, grad_u, p: weight * (p + hydrostatic)


def within(integrand: Integrand, region: Expr) -> Integrand:
    """The integrand where `region` is 1, and zero where it is 0. There it need not be finite."""
    return lambda u, grad_u, p: ufl.conditional(region > 0, integrand(u, grad_u, p), 0)


def weighted_sum(terms: Sequence[tuple[Expr, Integrand]]) -> Integrand:
    """The integrand Σ kᵢfᵢ, for pairs of a factor kᵢ and an integrand fᵢ."""
    return lambda u, grad_u, p: sum((k * f(u, grad_u, p) for k, f in terms), ufl.zero())


def integral(physics: Physics, integrand: Integrand, u: Expr, p: Expr, dx: ufl.Measure) -> ufl.Form:
    """The functional ∫integrand(u, ∇u, p)."""
    return physics.integral(integrand(u, ufl.grad(u), p), dx)


def degrees(integrand: Integrand, u: Expr, p: Expr) -> list[float]:
    """The `degree` of an integrand in u, in p and in both."""
    return [degree(integrand(u, ufl.grad(u), p), *fields) for fields in ([u], [p], [u, p])]


def derivative(functional: Callable[[], ufl.Form], *fields: ufl.Coefficient) -> ufl.Form:
    """The Gateaux derivative of a functional by one field after another."""
    form = functional()
    for field in fields:
        form = ufl.derivative(form, field)
    return form


def partial_derivatives(integrand: Integrand, velocity: Expr, p: Expr) -> tuple[Expr, Expr]:
    """q₀ = ∂f/∂u and q₁ = ∂f/∂∇u of an integrand f. Its derivative is (q₀, v) + (q₁, ∇v)."""
    u, grad_u = ufl.variable(velocity), ufl.variable(ufl.grad(velocity))
    value = integrand(u, grad_u, p)
    return ufl.diff(value, u), ufl.diff(value, grad_u)


def stiffnesses(integrand: Integrand, velocity: Expr, p: Expr) -> list[Expr]:
    """An integrand's mean second derivatives by uᵢ, by ∂uᵢ/∂xⱼ and by ∂uᵢ/∂xᵢ."""
    dim = len(velocity)
    u, grad_u = ufl.variable(velocity), ufl.variable(ufl.grad(velocity))
    value, (i, j) = integrand(u, grad_u, p), ufl.indices(2)
    by_gradient = ufl.diff(ufl.diff(value, grad_u), grad_u)
    return [
        ufl.tr(ufl.diff(ufl.diff(value, u), u)) / dim,
        by_gradient[i, j, i, j] / dim**2,
        sum(by_gradient[k, k, k, k] for k in range(dim)) / dim,
    ]


def curvature(integrand: Integrand, arguments: Expr, dimension: int) -> Expr:
    """The integrand's Hessian at `arguments`, a vector that holds u and then the rows of ∇u."""
    w, axes = ufl.variable(arguments), range(dimension)
    u = ufl.as_vector([w[i] for i in axes])
    grad_u = ufl.as_matrix([[w[(i + 1) * dimension + j] for j in axes] for i in axes])
    return ufl.diff(ufl.diff(integrand(u, grad_u, 0), w), w)
