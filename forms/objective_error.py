"""The error of the objective, J* − J_h, as a sum over cells and boundary facets.

The weights w of the state, w′ of the adjoint and w″ of the control solve −Δw = residual among
bubbles: the functions of one degree more that vanish at the velocity's nodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import ufl

from . import state
from .indicators import Fields, Model, Opening
from .notation import Density, Expr, square
from .objectives import slopes


def residuals(
    model: Model, fields: Fields, tests: Expr, dx: ufl.Measure, openings: Sequence[Opening]
) -> ufl.Form:
    """(source, v) − (S, ∇v) for the state, the adjoint and the extension of the control.

    `tests` has a row for each. Only the energy penalty has the third. Pressures at the openings
    load the state, and the cost of a flux through them loads the adjoint.
    """
    sources, rows = [*model.sources(fields), 0 * model.force], _rows(tests)
    stresses = [*model.stresses(fields)[:2], ufl.grad(fields.deviation)]
    form = (
        sum(ufl.dot(f, v) - ufl.inner(s, ufl.grad(v)) for f, s, v in zip(sources, stresses, rows))
        * dx
    )
    n = ufl.FacetNormal(dx.ufl_domain())
    for pressure, pull, ds in openings:
        form += ufl.dot(pull * rows[1] - pressure / model.viscosity * rows[0], n) * ds
    return form


def in_cells(model: Model, fields: Fields, weights: Expr, test: Expr, dx: ufl.Measure) -> ufl.Form:
    """The integral of ∇w:∇w′ − ππ′ + ½J″(e, e) − (ρ/2)|∇w″|².

    For short waves, the Stokes operator has the inverse Laplacian and the identity as its blocks.
    So π = div(u + w) is the pressure's error, and the velocity's error e is w less a gradient
    that has the divergence π. The first two terms are then the product of the two residuals.
    """
    u, (w, w_adjoint, *extension) = fields.velocity, _rows(weights)
    pi = ufl.div(u + w)
    pi_adjoint = ufl.div(model.viscosity * fields.adjoint_velocity + w_adjoint)
    product = ufl.inner(ufl.grad(w), ufl.grad(w_adjoint)) - pi * pi_adjoint
    stretching = stiffnesses(model.density, u)[2] * (ufl.div(u) ** 2 - ufl.div(w) ** 2)
    relaxation = model.rho * sum(square(ufl.grad(own)) for own in extension)
    return (
        (product + (_second_derivative(model.lagrangian(fields), w) + stretching - relaxation) / 2)
        * test
        * dx
    )


def stiffnesses(density: Density, velocity: Expr) -> tuple[Expr, Expr, Expr]:
    """The density's mean second derivative by uᵢ, by ∂uᵢ/∂xⱼ and by ∂uᵢ/∂xᵢ."""
    dim = len(velocity)
    u, grad_u = ufl.variable(velocity), ufl.variable(ufl.grad(velocity))
    value, (i, j) = density(u, grad_u), ufl.indices(2)
    by_gradient = ufl.diff(ufl.diff(value, grad_u), grad_u)
    return (
        ufl.tr(ufl.diff(ufl.diff(value, u), u)) / dim,
        by_gradient[i, j, i, j] / dim**2,
        sum(by_gradient[k, k, k, k] for k in range(dim)) / dim,
    )


def boundary_response(model: Model, fields: Fields, weights: Expr, n: Expr) -> list[Expr]:
    """The derivatives of J by the boundary values of u, and by those of z, and the `stiffnesses`.

    The weights take out most of the stresses' own error, which no control could exploit.
    """
    u, (_, w_adjoint, *extension) = fields.velocity, _rows(weights)
    r = ufl.div(model.viscosity * fields.adjoint_velocity + w_adjoint)
    r -= stiffnesses(model.density, u)[2] * ufl.div(u)
    traction = (model.adjoint_stress(fields) + ufl.grad(w_adjoint)) * n + r * n
    penalty = model.norm.stress(sum(extension, fields.deviation), n)
    return [*-traction, *model.rho * penalty, *stiffnesses(model.density, u)]


@dataclass(frozen=True)
class CurvedPart:
    """The data of a part that has a curve. Those that are None are absent or do not vary."""

    held: Expr  # 1 if the velocity is prescribed.
    sealed: Expr  # 1 if its normal part has been moved from the curve to the facets already.
    value: Expr | None
    profile: Expr | None  # Times its amplitude.
    reference: Expr | None
    pressure: Expr | None
    linear_cost: Expr | None


def shape_derivatives(model: Model, fields: Fields, part: CurvedPart, n: Expr) -> list[Expr]:
    """What J and the flux gain by a unit of volume beyond a facet, and J by a unit of length.

    The first is the Lagrangian's density, and the cost of moving the boundary's data outwards.
    """
    u, phi, z = fields.velocity, fields.adjoint_velocity, fields.deviation
    s_u, s_phi = state.stress(u, fields.pressure, model.viscosity), model.adjoint_stress(fields)

    def outwards(data: Expr | None) -> Expr:
        return 0 * n if data is None else ufl.grad(data) * n

    change = outwards(part.value) + outwards(part.profile) - outwards(u)
    change = part.held * (change - part.sealed * ufl.dot(change, n) * n)
    force = model.force if part.pressure is None else model.force - ufl.grad(part.pressure)
    flow = (
        model.lagrangian(fields)(u, ufl.grad(u))
        + ufl.dot(force, phi)
        - ufl.inner(s_u, ufl.grad(phi))
    )
    flow += part.held * ufl.dot(s_u * n, outwards(phi)) - ufl.dot(s_phi * n, change)

    by_volume, by_length = model.norm.growth(z, n)
    shift = outwards(part.profile) - outwards(part.reference)
    penalty = by_volume / 2 + ufl.dot(model.norm.stress(z, n), shift)
    cost = 0 if part.linear_cost is None else ufl.dot(part.linear_cost, u)
    return [
        flow + model.rho * penalty + ufl.dot(outwards(part.linear_cost), u),
        ufl.dot(change, n),
        model.rho * by_length / 2 + cost,
    ]


def data_doubt(
    model: Model, fields: Fields, weights: Expr, doubts: Expr, test: Expr, dx: ufl.Measure
) -> ufl.Form:
    """What the above lack of the force and the targets, in size.

    Their means may be off by the `doubts`, and their oscillations are in no residual.
    """
    (q0, _), (w, w_adjoint, *_) = slopes(model.density, fields.velocity), _rows(weights)
    products = [
        (doubts[0], fields.adjoint_velocity),
        (doubts[1], q0),
        (model.oscillation[0] / model.viscosity, w_adjoint),
        (model.oscillation[1], w),
    ]
    return sum(size * ufl.sqrt(square(field)) for size, field in products) * test * dx


def _second_derivative(density: Density, w: Expr) -> Expr:
    t = ufl.variable(ufl.as_ufl(1.0))
    return ufl.diff(ufl.diff(density(t * w, t * ufl.grad(w)), t), t)


def _rows(tensor: Expr) -> list[Expr]:
    return [tensor[row, :] for row in range(tensor.ufl_shape[0])]
