"""Squared error indicators, as linear forms on vector-valued DG0.

The forms live on the coarse mesh T_H. For the two-grid pair, each entry is the sum over the four
children of a cell, and the three edges between the children are covered by `inner_jumps`.
`pieces` is the number of fine edges on a coarse one.
"""

from collections.abc import Sequence
from dataclasses import replace

import ufl

from .adjoint import Lagrangian
from .geometry import Geometry
from .notation import Expr, square

PARTS = ("state", "adjoint", "control", "data")


def weighted(test: Expr, relative_viscosity: Expr) -> tuple[Expr, Expr]:
    """The test functions for stresses and for divergences, weighted by the local viscosity."""
    state, adjoint, *others = test
    return (
        ufl.as_vector([state / relative_viscosity**2, adjoint, *others]),
        ufl.as_vector([state, adjoint * relative_viscosity**2, *others]),
    )


def cell_residuals(system: Lagrangian, pieces: int, test: Expr, dx: ufl.Measure) -> ufl.Form:
    """The element residuals h_T²‖source + div S‖²_T of each stress, with the data's oscillation."""
    h, (of_force, of_target) = ufl.CellDiameter(dx.ufl_domain()) / pieces, system.oscillation
    div = system.physics.geometry.divergence_of
    residuals = [f + div(s) for f, s in zip(system.sources(), system.stresses())]
    oscillations = [of_force / system.physics.viscosity, of_target, of_target]
    squares = [square(residual) + osc**2 for residual, osc in zip(residuals, oscillations)]
    return _by_part(system, squares, h**2 * test, dx)


def divergences(system: Lagrangian, test: Expr, dx: ufl.Measure) -> ufl.Form:
    """The residuals of the continuity equations, ‖div u‖²_T and ν²‖div φ‖²_T."""
    return _by_part(system, [div**2 for div in system.divergences()], test, dx)


def side_residuals(system: Lagrangian, pieces: int, test: Expr, mesh: ufl.Mesh) -> ufl.Form:
    """The Neumann residuals h_e‖S n − traction‖²_e of state and adjoint, in free directions."""
    n, stresses, forms = ufl.FacetNormal(mesh), system.stresses(), []
    for side, tractions in system.tractions(n):
        squares = [square(side.free(s * n - t, n)) for s, t in zip(stresses, tractions)]
        forms.append(_by_part(system, squares, _facet_size(mesh) / pieces * test, side.ds))
    return sum(forms[1:], forms[0])


def outer_jumps(system: Lagrangian, pieces: int, test: Expr, dS: ufl.Measure) -> ufl.Form:
    """The jump residuals ½ h_e‖[S n]‖²_e, for the cell on each side of a facet of T_H."""
    h, n = _facet_size(dS.ufl_domain()) / pieces, ufl.FacetNormal(dS.ufl_domain())
    squares = [square(ufl.jump(s, n)) for s in system.stresses()]
    return _by_part(system, squares, h("+") * ufl.avg(test), dS)


def inner_jumps(
    system: Lagrangian, kinks: Sequence[Expr], scaled_normal: Expr, test: Expr, dx: ufl.Measure
) -> ufl.Form:
    """The jump residuals h_e‖[S n]‖²_e on an edge between two children of a cell.

    The `kinks` of u, φ and z are the differences of their two linear pieces. They vanish on the
    edge, so the jump of S is its linear part. `scaled_normal` is h_e n, and `test * dx` must take
    the mean along the edge.
    """
    t, names = ufl.variable(ufl.zero()), ("velocity", "adjoint_velocity", "deviation")
    moved = {name: getattr(system.fields, name) + t * kink for name, kink in zip(names, kinks)}
    stresses = replace(system, fields=replace(system.fields, **moved)).stresses()
    squares = [square(ufl.diff(s, t) * scaled_normal) for s in stresses]
    return _by_part(system, squares, test, dx)


def reference_error(geometry: Geometry, gap: Expr, test: Expr, dx: ufl.Measure) -> ufl.Form:
    """The interpolation error ‖∇(y_d − I y_d)‖²_T, for `gap` = y_d − I y_d."""
    return geometry.integral(geometry.squared_gradient(gap, ufl.grad(gap)) * test, dx)


def sliver_energy(system: Lagrangian) -> list[Expr]:
    """|∇u|² + ν²|∇φ|²: the squared error per unit of volume between a facet and its curve."""
    u, phi = system.fields.velocity, system.fields.adjoint_velocity
    viscosity = system.physics.viscosity_at(u, ufl.grad(u))
    return [square(ufl.grad(u)) + square(viscosity * ufl.grad(phi))]


def _facet_size(mesh: ufl.Mesh) -> Expr:
    return ufl.FacetArea(mesh) ** (1 / (mesh.topological_dimension - 1))


def _by_part(
    system: Lagrangian, squares: Sequence[Expr], test: Expr, measure: ufl.Measure
) -> ufl.Form:
    return system.physics.integral(sum(term * test[k] for k, term in enumerate(squares)), measure)
