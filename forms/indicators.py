"""Squared error indicators, as linear forms on vector-valued DG0.

The forms live on the coarse mesh T_H. For the two-grid pair, each entry is the sum over the four
children of a cell, and the three edges between the children are covered by `inner_jumps`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import ufl

from . import adjoint, control, inertia, state
from .notation import Density, Expr, square, tangential
from .objectives import slopes

PARTS = ("state", "adjoint", "control", "data")

# Its pressure, the cost of a unit of flux, and its facets.
Opening = tuple[Expr, Expr, ufl.Measure]


@dataclass(frozen=True)
class Fields:
    """The discrete solution, with the dynamic pressure. `deviation` is z = y − I y_d."""

    velocity: Expr
    pressure: Expr
    adjoint_velocity: Expr
    adjoint_pressure: Expr
    deviation: Expr


@dataclass(frozen=True)
class Model:
    """The data that the residuals depend on."""

    viscosity: Expr
    force: Expr
    density: Density
    rho: Expr
    norm: control.Norm
    # The sizes of what `force` and `density` lack of f and q₀. Those parts are orthogonal to them.
    oscillation: Expr
    inertia: Expr | None  # The fluid's density, or None for Stokes flow.

    def lagrangian(self, fields: Fields) -> Density:
        """The density whose slopes drive the adjoint."""
        if self.inertia is None:
            return self.density
        return inertia.with_inertia(self.density, self.inertia, fields.adjoint_velocity)

    def sources(self, fields: Fields) -> list[Expr]:
        """(f − density·(u·∇)u)/ν and q₀."""
        u, force = fields.velocity, self.force
        if self.inertia is not None:
            force -= self.inertia * inertia.acceleration(u, ufl.grad(u))
        return [force / self.viscosity, slopes(self.lagrangian(fields), u)[0]]

    def adjoint_stress(self, fields: Fields) -> Expr:
        """S_φ."""
        phi, r = fields.adjoint_velocity, fields.adjoint_pressure
        return adjoint.stress(phi, r, self.viscosity, self.lagrangian(fields), fields.velocity)

    def stresses(self, fields: Fields) -> list[Expr]:
        """S_u/ν, S_φ and, if the control is a field in the domain, S_y."""
        s_u = state.stress(fields.velocity, fields.pressure, self.viscosity) / self.viscosity
        s_phi = self.adjoint_stress(fields)
        s_y = [control.stress(s_phi, fields.deviation, self.rho)] if self.norm.fills_domain else []
        return [s_u, s_phi, *s_y]


@dataclass(frozen=True)
class Measures:
    """Where the terms are integrated, each with its quadrature."""

    residuals: ufl.Measure
    divergences: ufl.Measure
    slip: ufl.Measure
    openings: Sequence[Opening]


def residuals(model: Model, fields: Fields, pieces: int, test: Expr, where: Measures) -> ufl.Form:
    """All terms but the jumps, for a velocity that has so many pieces on a coarse edge."""
    mesh = where.residuals.ufl_domain()
    h_cell, h_facet = ufl.CellDiameter(mesh) / pieces, _facet_size(mesh, fields) / pieces
    n = ufl.FacetNormal(mesh)
    form = (
        cell_residuals(model, fields, h_cell, test, where.residuals)
        + divergences(model, fields, test, where.divergences)
        + slip(model, fields, h_facet, n, test, where.slip)
    )
    for pressure, pull, ds in where.openings:
        form += opening(model, fields, h_facet, n, pressure, pull, test, ds)
    return form


def cell_residuals(model: Model, fields: Fields, h: Expr, test: Expr, dx: ufl.Measure) -> ufl.Form:
    """h_T²‖source + div S‖²_T for each stress, with the sources f/ν, q₀ and q₀."""
    force, q0 = model.sources(fields)
    sources = [force, q0, q0]
    residuals = [source + ufl.div(s) for source, s in zip(sources, model.stresses(fields))]
    rests = [model.oscillation[0] / model.viscosity, model.oscillation[1], model.oscillation[1]]
    return h**2 * _by_part([square(r) + rest**2 for r, rest in zip(residuals, rests)], test) * dx


def divergences(model: Model, fields: Fields, test: Expr, dx: ufl.Measure) -> ufl.Form:
    """‖div u‖²_T and ν²‖div φ‖²_T."""
    scaled_adjoint = model.viscosity * fields.adjoint_velocity
    return _by_part([ufl.div(fields.velocity) ** 2, ufl.div(scaled_adjoint) ** 2], test) * dx


def outer_jumps(model: Model, fields: Fields, pieces: int, test: Expr, dS: ufl.Measure) -> ufl.Form:
    """½ h_e‖[S n]‖²_e to each side of a facet of T_H."""
    h, n = _facet_size(dS.ufl_domain(), fields) / pieces, ufl.FacetNormal(dS.ufl_domain())
    squares = [square(ufl.jump(s, n)) for s in model.stresses(fields)]
    return h("+") * _by_part(squares, ufl.avg(test)) * dS


def inner_jumps(
    model: Model, kinks: Fields, scaled_normal: Expr, test: Expr, dx: ufl.Measure
) -> ufl.Form:
    """h_e‖[S n]‖²_e on an edge between two children of a cell.

    Each of `kinks` is the difference of a field's two linear pieces. S is affine in the fields,
    so its jump is the odd part of S(kinks). `scaled_normal` is h_e n, and `test * dx` must take
    the mean along the edge.
    """
    model = replace(model, inertia=None)  # Its share of S has no jump.
    opposite = replace(
        kinks,
        velocity=-kinks.velocity,
        adjoint_velocity=-kinks.adjoint_velocity,
        deviation=-kinks.deviation,
    )
    differences = [(s - t) / 2 for s, t in zip(model.stresses(kinks), model.stresses(opposite))]
    return _by_part([square(jump * scaled_normal) for jump in differences], test) * dx


def opening(
    model: Model,
    fields: Fields,
    h: Expr,
    n: Expr,
    pressure: Expr,
    pull: Expr,
    test: Expr,
    ds: ufl.Measure,
) -> ufl.Form:
    """h_e‖S_u n + pressure·n‖²_e/ν² and h_e‖S_φ n − pull·n‖²_e, where the flux costs `pull`."""
    s_u, s_phi, *_ = model.stresses(fields)
    residuals = [s_u * n + pressure / model.viscosity * n, s_phi * n - pull * n]
    return h * _by_part([square(residual) for residual in residuals], test) * ds


def slip(model: Model, fields: Fields, h: Expr, n: Expr, test: Expr, ds: ufl.Measure) -> ufl.Form:
    """h_e‖S n‖²_e for the tangential part of S n, for state and adjoint."""
    return (
        h * _by_part([square(tangential(s * n, n)) for s in model.stresses(fields)[:2]], test) * ds
    )


def reference_error(reference: Expr, interpolant: Expr, test: Expr, dx: ufl.Measure) -> ufl.Form:
    """‖∇(y_d − I y_d)‖²_T."""
    return square(ufl.grad(reference - interpolant)) * test * dx


def _facet_size(mesh: ufl.Mesh, fields: Fields) -> Expr:
    return ufl.FacetArea(mesh) ** (1 / (len(fields.velocity) - 1))


def _by_part(values: Sequence[Expr], test: Expr) -> Expr:
    return sum(value * test[part] for part, value in enumerate(values))
