"""The objective's terms as UFL densities on one mesh."""

from dataclasses import dataclass

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from ..assembly.compiler import Parameter
from ..discretization.data import evaluate_finite, project
from ..discretization.spaces import Spaces
from ..errors import InputError
from ..forms import objectives
from ..forms.notation import Density, Expr
from ..mesh.groups import in_group
from ..problem.binding import bind
from ..problem.fields import call_with_ufl
from ..problem.objectives import Dissipation, Quadratic
from ..problem.terms import Term
from ..support import parallel
from ..support.arrays import Floats, Indices


@dataclass(frozen=True)
class DiscreteTerm:
    """A density with its weight and region, and the measure that integrates it."""

    name: str
    density: Density
    dx: ufl.Measure
    oscillation: Floats  # In each owned cell, the size of the part of q₀ that the density lacks.
    doubt: Floats | float = 0.0  # The target's, as `Projected` has it.


def discretize_term(spaces: Spaces, term: Term) -> DiscreteTerm:
    """The region enters as a DG0 weight, so that `dS` integrals see its edge."""
    labels = spaces.domain.marks["region"][spaces.cells]
    inside = in_group(labels, term.region) if term.region else np.ones(len(labels), dtype=bool)
    weight = spaces.cellwise(term.weight * inside)
    cells, oscillation = spaces.cells[inside], np.zeros(len(labels))
    if term.target is not None:
        target = project(spaces, term.target, cells)
        density = objectives.tracking(target.function, spaces.cellwise(target.oscillation))
        weighted, rest = objectives.weighted(density, weight), term.weight * target.oscillation
        return DiscreteTerm(term.name, weighted, spaces.dx(0), rest, target.doubt)
    if isinstance(term.objective, Quadratic):
        density = _own_density(spaces, f"objective.{term.name}", term.objective, cells)
        dx = spaces.data_dx
    else:
        is_dissipation = isinstance(term.objective, Dissipation)
        density = objectives.dissipation if is_dissipation else objectives.vorticity
        dx = spaces.dx(2)
    return DiscreteTerm(term.name, objectives.weighted(density, weight), dx, oscillation)


def nothing(spaces: Spaces) -> DiscreteTerm:
    """The term that is zero."""
    zero = spaces.cellwise(np.zeros(len(spaces.cells)))
    return DiscreteTerm(
        "",
        objectives.weighted(objectives.dissipation, zero),
        spaces.dx(2),
        np.zeros(len(spaces.cells)),
    )


def _own_density(spaces: Spaces, key: str, objective: Quadratic, cells: Indices) -> Density:
    mesh = spaces.mesh
    u, grad_u = ufl.Coefficient(spaces.velocity), ufl.Constant(mesh, (spaces.dim, spaces.dim))
    value = call_with_ufl(key, objective.density, u, grad_u, ufl.SpatialCoordinate(mesh))
    if value.ufl_shape != ():
        raise InputError(f"{key}: the density must be a scalar.")
    derivatives = ufl.algorithms.extract_type(expand_derivatives(value), ufl.classes.Grad)
    if any(u in ufl.algorithms.extract_coefficients(node) for node in derivatives):
        raise InputError(f"{key}: write derivatives of u with the density's argument grad_u.")
    # UFL drops what is identically zero, and the forms need a second derivative to exist.
    value = bind(key, value, mesh, cells, u, grad_u) + Parameter(mesh, 0) * ufl.dot(u, u)

    def density(velocity: Expr, gradient: Expr) -> Expr:
        return ufl.replace(value, {u: velocity, grad_u: gradient})

    _check_convex_quadratic(spaces, key, density, cells)
    return density


def _check_convex_quadratic(spaces: Spaces, key: str, density: Density, cells: Indices) -> None:
    some = np.cos(np.arange(spaces.dim + spaces.dim**2))
    arguments, centre = Parameter(spaces.mesh, some), spaces.pair.cell.centre[None, 1:]
    curvature = objectives.curvature(density, arguments, spaces.dim)
    hessians = []
    for state in (some, -3 * some, 0 * some):
        arguments.value[:] = state
        hessians.append(evaluate_finite(spaces, key, curvature, centre, cells)[:, 0])
    rounding = 1e-10 * parallel.maximum(spaces.comm, hessians[0])
    with parallel.together(spaces.comm):
        if (np.ptp(hessians, axis=0) > rounding).any():
            raise InputError(f"{key}: the density is not quadratic in u and grad_u.")
        if (np.linalg.eigvalsh(hessians[0]) < -rounding).any():
            raise InputError(f"{key}: the density is not convex, so there may be no minimum.")
