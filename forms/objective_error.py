"""The error of the objective, J* − J_h, as a sum over cells and boundary facets.

The weights w of the state, w′ of the adjoint and w″ of the control solve −Δw = residual among
bubbles: the functions of one degree more that vanish at the velocity's nodes. Waves so short feel
the viscosity and the drag of a shallow layer, whatever else the equation has.
"""

from dataclasses import dataclass

import ufl
from ufl.domain import extract_unique_domain

from .adjoint import Lagrangian
from .equations import work
from .geometry import Geometry
from .notation import Expr, square
from .objectives import partial_derivatives, stiffnesses


@dataclass(frozen=True)
class ShortWaves:
    """The operator −Δ + drag, times the local viscosity over its scale, which acts on bubbles."""

    relative_viscosity: Expr = 1
    drag: Expr = 0

    def product(self, v: Expr, w: Expr) -> Expr:
        """The density of the energy inner product, relative_viscosity·(∇v:∇w + drag·v·w)."""
        viscous = ufl.inner(ufl.grad(v), ufl.grad(w))
        return self.relative_viscosity * (viscous + self.drag * ufl.inner(v, w))

    def pressure(self, divergence: Expr, mesh: ufl.Mesh) -> Expr:
        """The pressure that cancels a divergence, for waves as long as a cell."""
        length = ufl.CellDiameter(mesh) / (2 * ufl.pi)
        return self.relative_viscosity * (1 + self.drag * length**2) * divergence

    def matrix(self, geometry: Geometry, space: ufl.FunctionSpace, dx: ufl.Measure) -> ufl.Form:
        """The bilinear form of the energy inner product, for one component."""
        v, w = ufl.TrialFunction(space), ufl.TestFunction(space)
        return geometry.integral(self.product(v, w), dx)


def residuals(system: Lagrangian, tests: Expr, dx: ufl.Measure) -> ufl.Form:
    """The weak residuals (source, v) − (S, ∇v) + ⟨traction, v⟩.

    `tests` has a row for the state, the adjoint and, under the energy penalty, the control.
    """
    physics, rows = system.physics, _rows(tests)
    sources = [*system.sources()[:2], system.extension_source()]
    stresses = [*system.stresses()[:2], ufl.grad(system.fields.deviation)]
    inside = [ufl.dot(f, v) - ufl.inner(s, ufl.grad(v)) for f, s, v in zip(sources, stresses, rows)]
    form = physics.integral(sum(inside), dx)
    for side, tractions in system.tractions(ufl.FacetNormal(dx.ufl_domain())):
        form += physics.integral(sum(map(ufl.dot, tractions, rows)), side.ds)
    return form


def in_cells(
    system: Lagrangian, waves: ShortWaves, weights: Expr, test: Expr, dx: ufl.Measure
) -> ufl.Form:
    """Each cell's share of J* − J_h: the integral of ∇w:∇w′ − ππ′ + ½J″(e, e) − (ρ/2)|∇w″|².

    For short waves, the Stokes operator has the inverse Laplacian and the identity as its blocks.
    So π = div(u + w) is the pressure's error, and the velocity's error e is w less a gradient
    that has the divergence π. The first two terms are then the product of the two residuals.
    """
    (u, p), (w, w_adjoint, *extension) = system.flow, _rows(weights)
    pi, pi_adjoint = _pressure_errors(system, weights)
    product = waves.product(w, w_adjoint) - waves.pressure(pi, dx.ufl_domain()) * pi_adjoint
    t, div = ufl.variable(ufl.zero()), system.physics.geometry.divergence_of
    curvature = ufl.diff(ufl.diff(system.integrand(u + t * w, ufl.grad(u + t * w), p), t), t)
    curvature += stiffnesses(system.objective, u, p)[2] * (div(u) ** 2 - div(w) ** 2)
    relaxation = system.rho * sum(square(ufl.grad(row)) for row in extension)
    return system.physics.integral((product + (curvature - relaxation) / 2) * test, dx)


def boundary_response(system: Lagrangian, waves: ShortWaves, weights: Expr, n: Expr) -> list[Expr]:
    """The derivatives of J by the boundary values of u, and by those of z.

    The weights take out most of the stresses' own error, which no control could exploit.
    """
    u, (_, w_adjoint, *extension) = system.fields.velocity, _rows(weights)
    geometry, stretching = system.physics.geometry, stiffnesses(system.objective, *system.flow)[2]
    r = waves.pressure(_pressure_errors(system, weights)[1], extract_unique_domain(n))
    r -= stretching * geometry.divergence_of(u)
    stress = system.adjoint_stress() + waves.relative_viscosity * ufl.grad(w_adjoint)
    traction = stress * n + r * n
    penalty = system.norm.stress(geometry, sum(extension, system.fields.deviation), n)
    return [*-traction, *system.rho * penalty]


@dataclass(frozen=True)
class CurvedPart:
    """The data of a boundary part that has a curve. Data that are absent or constant are None."""

    held: Expr  # 1 if the velocity is prescribed.
    controlled: Expr  # 1 on a control.
    is_true: Expr  # 1 unless a condition on S_u holds there.
    slip_coefficient: Expr
    sealed: Expr  # 1 if its normal part has been moved from the curve to the facets already.
    value: Expr | None = None
    profile: Expr | None = None  # Times its amplitude.
    reference: Expr | None = None
    pressure: Expr | None = None
    linear_cost: Expr | None = None


def shape_derivatives(system: Lagrangian, part: CurvedPart, n: Expr) -> list[Expr]:
    """The shape derivatives of J by the volume beyond a facet and by its area, and then that of u.

    The first is the Lagrangian's integrand, plus the cost of moving the boundary's data outwards.
    """
    physics, fields = system.physics, system.fields
    (u, p), phi, z = system.flow, fields.adjoint_velocity, fields.deviation

    def outwards(data: Expr | None) -> Expr:
        return 0 * n if data is None else ufl.grad(data) * n

    change = outwards(part.value) + outwards(part.profile) - outwards(u)
    change = part.held * (change - part.sealed * ufl.dot(change, n) * n)
    omitted_stress = part.is_true * system.omitted_stress(u)
    # The terms r div u and p div φ are all error. They stay only where they cancel the same error
    # in a normal derivative, so that a constant in either pressure, however large, adds nothing.
    flow = system.objective(u, ufl.grad(u), p) - work(physics, u, ufl.grad(u), part.held * p, phi)
    flow -= (part.held - part.sealed) * fields.adjoint_pressure * system.divergences()[0]
    flow -= part.is_true * physics.omitted_work(u, phi)
    flow += part.held * ufl.dot((system.state_stress() + omitted_stress) * n, outwards(phi))
    friction = part.slip_coefficient * physics.viscosity_at(u, ufl.grad(u))
    flow -= friction * (ufl.dot(outwards(u), fields.free_adjoint) + ufl.dot(u, outwards(phi)))
    flow -= ufl.dot(system.adjoint_stress() * n, change)

    if part.pressure is not None:
        flow -= ufl.dot(ufl.grad(part.pressure), phi)

    by_volume, by_length = system.norm.shape_derivatives(physics.geometry, z, n)
    shift = outwards(part.profile) - outwards(part.reference)
    penalty = by_volume / 2 + ufl.dot(system.norm.stress(physics.geometry, z, n), shift)
    cost = 0 if part.linear_cost is None else ufl.dot(part.linear_cost, u)
    friction_work = friction * ufl.dot(u, fields.free_adjoint)
    return [
        flow + system.rho * penalty + ufl.dot(outwards(part.linear_cost), u),
        part.controlled * system.rho * by_length / 2 + cost - friction_work,
        *change,
    ]


def data_uncertainty(
    system: Lagrangian, weights: Expr, uncertainties: Expr, test: Expr, dx: ufl.Measure
) -> ufl.Form:
    """A bound, in each cell, on the error of J from the quadrature of the force and the targets.

    Their means may be off by the `uncertainties`, and their oscillations are in no residual.
    """
    q0, _ = partial_derivatives(system.objective, *system.flow)
    w, w_adjoint, *_ = _rows(weights)
    products = [
        (uncertainties[0], system.fields.adjoint_velocity),
        (uncertainties[1], q0),
        (system.oscillation[0] / system.physics.viscosity, w_adjoint),
        (system.oscillation[1], w),
    ]
    sizes = sum(size * ufl.sqrt(square(field)) for size, field in products)
    return system.physics.integral(sizes * test, dx)


def _pressure_errors(system: Lagrangian, weights: Expr) -> list[Expr]:
    changes = [system.physics.divergence(w, ufl.grad(w)) for w in _rows(weights)]
    return [div + change for div, change in zip(system.divergences(), changes)]


def _rows(tensor: Expr) -> list[Expr]:
    return [tensor[row, :] for row in range(tensor.ufl_shape[0])]
