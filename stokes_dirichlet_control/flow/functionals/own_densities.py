"""Users' densities, checked and carried over to a mesh."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives, extract_type

from ...fem.compiler import Parameter
from ...forms import objectives
from ...forms.notation import Expr, Integrand, involves
from ...forms.surface_integrals import Density
from ...problem.binding import bind
from ...problem.fields import call_with_ufl, required_arguments
from ...support import parallel
from ...support.arrays import Indices
from ...support.errors import InputError
from ..discretization.data import evaluate_finite
from ..discretization.spaces import Spaces

type Given = Callable[..., Any]


def quadratic(spaces: Spaces, key: str, given: Given, cells: Indices) -> Integrand:
    """The integrand of a user's density(u, grad_u, x), which must be a convex quadratic."""
    density = _bound(spaces, key, lambda u, grad_u, p, x, n: given(u, grad_u, x), cells)
    zero = Parameter(spaces.mesh, 0)

    def integrand(u: Expr, grad_u: Expr, p: Expr) -> Expr:
        # UFL drops what is identically zero, and the forms need a second derivative to exist.
        return density(u, grad_u, p, 0 * u) + zero * ufl.dot(u, u)

    _check_convex_quadratic(spaces, key, integrand, cells)
    return integrand


def in_cells(
    spaces: Spaces, key: str, given: Given, cells: Indices, hydrostatic: Expr
) -> Integrand:
    """The integrand of a user's density(u, grad_u, p, x), which gets the whole pressure."""
    density = _bound(spaces, key, lambda u, grad_u, p, x, n: given(u, grad_u, p, x), cells)
    return lambda u, grad_u, p: density(u, grad_u, p + hydrostatic, 0 * u)


def on_facets(spaces: Spaces, key: str, given: Given, cells: Indices) -> Density:
    """The boundary density of a user's density(u, grad_u, p, x), which may take n as well."""

    def call(*values: Expr) -> Expr:
        takes_normal = required_arguments(given) == 5
        return given(*values) if takes_normal else given(*values[:4])

    density = _bound(spaces, key, call, cells)
    return lambda trace: density(trace.u, trace.gradient, trace.pressure, trace.n)


def _bound(spaces: Spaces, key: str, given: Given, cells: Indices) -> Callable[..., Expr]:
    """A user's density as a function of u, ∇u, p and n. It is called only once, with symbols."""
    mesh, dim = spaces.mesh, spaces.dim
    u, p, n = (ufl.Coefficient(s) for s in (spaces.velocity, spaces.component, spaces.velocity))
    symbols = u, ufl.Constant(mesh, (dim, dim)), p, n
    value = call_with_ufl(key, given, *symbols[:3], ufl.SpatialCoordinate(mesh), n)
    if value.ufl_shape != ():
        raise InputError(f"{key}: the density must be a scalar.")
    derivatives = extract_type(expand_derivatives(value), ufl.classes.Grad)
    if any(involves(node, u, p, n) for node in derivatives):
        raise InputError(
            f"{key}: write derivatives of u with the density's argument grad_u. It can have no "
            "others."
        )
    value = bind(key, value, mesh, cells, *symbols) + Parameter(mesh, 0)
    return lambda *values: ufl.replace(value, dict(zip(symbols, map(ufl.as_ufl, values))))


def _check_convex_quadratic(spaces: Spaces, key: str, density: Integrand, cells: Indices) -> None:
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
