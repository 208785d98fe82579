"""Integrals of u and ∇u over a region."""

from contextlib import ExitStack
from functools import partial

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from ..assembly.compiler import Parameter, assemble_owned, integrate
from ..assembly.matrices import assemble
from ..discretization.data import evaluate_finite, project
from ..discretization.discrete_flow import DiscreteFlow
from ..discretization.spaces import Spaces, with_rule
from ..discretization.state import State
from ..errors import InputError
from ..forms import objectives
from ..forms.notation import Expr, Integrand
from ..mesh.groups import in_group
from ..problem.binding import bind
from ..problem.fields import call_with_ufl
from ..problem.objectives import Dissipation, Quadratic, Vorticity
from ..problem.terms import IntegralTerm
from ..solvers.matrices import Matrix
from ..support import parallel
from ..support.arrays import Floats, Indices
from .functional import Functional


class Integral(Functional):
    """The region enters as a DG0 function, so that `dS` integrals see its edge."""

    integrand: Integrand

    def __init__(self, discrete: DiscreteFlow, term: IntegralTerm) -> None:
        self._spaces, self._physics = (spaces := discrete.spaces), discrete.physics
        labels = spaces.domain.marks["region"][spaces.cells]
        inside = in_group(labels, term.region) if term.region else np.ones(len(labels), dtype=bool)
        self.cells = spaces.cells[inside]
        integrand, self._dx = self._integrand(term)
        self.integrand = objectives.within(integrand, spaces.cellwise(1.0 * inside))
        boundary, centre = discrete.boundary, spaces.pair.cell.facet.centre[None]
        stiffnesses = partial(objectives.stiffnesses, self.integrand, spaces.velocity.function())
        self.stiffness = boundary.facets.evaluate(stiffnesses, centre, boundary.everywhere)[:, 0]

    def _integrand(self, term: IntegralTerm) -> tuple[Integrand, ufl.Measure]:
        spaces = self._spaces
        match term.objective:
            case _ if term.target is not None:
                target = project(spaces, term.target, self.cells)
                self.oscillation, self.doubt = target.oscillation, target.doubt
                rest = spaces.cellwise(target.oscillation)
                return objectives.tracking(target.function, rest), spaces.dx(0)
            case Dissipation():
                return objectives.dissipation, spaces.dx(2)
            case Vorticity():
                return objectives.vorticity, spaces.dx(2)
            case Quadratic() as quadratic:
                self.has_own_data, key = True, f"objective.{term.name}"
                return _own_density(spaces, key, quadratic, self.cells), spaces.data_dx
        raise NotImplementedError(f"objective.{term.name} has no integrand.")

    def value(self, state: State) -> float:
        return integrate(self._spaces.mesh, self._form(state))

    def slope(self, state: State) -> Floats:
        form = partial(objectives.derivative, self._form(state), state.velocity)
        return state.slope(assemble_owned(self._spaces.mesh, form))

    def hessian(self, state: State, stack: ExitStack) -> Matrix:
        form = partial(objectives.derivative, self._form(state), state.velocity, state.velocity)
        return assemble(self._spaces.mesh, form, stack)

    def quadrature_errors(self, velocity: fem.Function) -> Floats | float:
        """A second rule shows them."""
        if not self.has_own_data:
            return 0.0
        spaces, integral = self._spaces, self._physics.integral
        rule = spaces.pair.rule(spaces.pair.cell, spaces.pair.data_degree - 1)
        test = ufl.TestFunction(spaces.cellwise_space(()))
        tested = self.integrand(velocity, ufl.grad(velocity)) * test
        form = integral(tested, self._dx) - integral(tested, with_rule(ufl.dx(spaces.mesh), *rule))
        return np.abs(assemble_owned(spaces.mesh, form)[:, 0])

    def _form(self, state: State) -> partial[ufl.Form]:
        return partial(objectives.integral, self._physics, self.integrand, state.velocity, self._dx)


def _own_density(spaces: Spaces, key: str, objective: Quadratic, cells: Indices) -> Integrand:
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
