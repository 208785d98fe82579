"""The weights of the dual-weighted residuals: the errors of state, adjoint and control in bubbles.

A bubble is a function of one degree more than the velocity that vanishes at the velocity's nodes.
"""

import functools
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import la
from scipy.linalg import null_space

from ...control.system import SolvedSystem
from ...fem.assembly import assemble
from ...fem.compiler import assemble_owned
from ...fem.function_spaces import Space, shared_space
from ...fem.matrices import Matrix
from ...flow.discretization.boundary import Boundary
from ...flow.discretization.elements import ElementPair
from ...flow.discretization.spaces import nodal, owned
from ...forms import objective_error
from ...forms.adjoint import Lagrangian
from ...forms.geometry import Geometry
from ...forms.objective_error import ShortWaves
from ...problem.conditions import Kind
from ...support.arrays import Floats, unit

# The bubbles' matrix is close to its diagonal on any mesh. A fixed count makes the result
# independent of the partition.
_STEPS = 3
# Bubbles catch least of a wall layer that is thinner than a cell, so they feel only part of the
# drag that makes it thin.
_FELT = 1 / 3


@functools.cache
def bubble_element(pair: ElementPair) -> Any:
    """The bubbles: quadratics on the fine edges for two-grid elements; for Taylor–Hood, cubics."""
    cell, degree = basix.CellType[pair.cell.name], pair.degree + 1
    family = pair.velocity(None).basix_element.family
    richer = basix.create_element(family, cell, degree, basix.LagrangeVariant.equispaced)
    nodes, kind = pair.cell.nodes[:, 1:].copy(), richer.polyset_type
    at_nodes = basix.polynomials.tabulate_polynomial_set(cell, kind, degree, 0, nodes)[0]
    span = np.ascontiguousarray(null_space(at_nodes.T).T)
    points = [[_other_than(nodes, places) for places in entities] for entities in richer.x]
    values = [[np.eye(len(places)) for places in entities] for entities in points]
    if pair.degree == 2:  # A cubic that vanishes at an edge's three nodes is odd along it.
        values[1] = [ends[:1] - ends[1:] for ends in values[1]]
    dofs = [[matrix[:, None, :, None] for matrix in entities] for entities in values]
    mapping, space = basix.MapType.identity, basix.SobolevSpace.H1
    return basix.ufl.custom_element(
        cell, [], span, points, dofs, 0, mapping, space, False, -1, degree, kind
    )


def _other_than(nodes: Floats, points: Floats) -> Floats:
    return points[~np.isclose(points[:, None], nodes).all(axis=2).any(axis=1)]


class WeightSolver:
    """Solves for the weights in bubbles, with a row each: w, w′ and, for the energy penalty, w″."""

    def __init__(self, system: SolvedSystem, stack: ExitStack) -> None:
        discrete = system.discrete
        mesh, spaces = discrete.mesh, discrete.spaces
        self._mesh, self._dx = mesh, spaces.dx(0)
        shape = 3 if discrete.statement.penalty.norm.fills_domain else 2, spaces.dim
        self._scalars = shared_space(mesh, bubble := bubble_element(spaces.pair))
        self.space = shared_space(mesh, basix.ufl.blocked_element(bubble, shape))
        self.waves = ShortWaves(system.state.relative_viscosity, _FELT * spaces.geometry.drag)
        self._matrices = [self._matrix(self.waves, spaces.geometry, stack)] * shape[0]
        if shape[0] > 2 and (spaces.domain.body.depth or discrete.statement.law.varies):
            self._matrices[2] = self._matrix(ShortWaves(), spaces.geometry, stack)
        self._project = _projection(discrete.boundary, self.space)

    def _matrix(self, waves: ShortWaves, geometry: Geometry, stack: ExitStack) -> Matrix:
        form = partial(ShortWaves.matrix, waves, geometry, self._scalars, self._dx)
        return assemble(self._mesh, form, stack)

    def solve(self, residuals: Floats) -> Floats:
        """The weights for these residuals. Both are (owned bubble, row, component)."""
        return self.solve_together(residuals[None])[0]

    def solve_together(self, residuals: Floats) -> Floats:
        """Solve for several flows at once, so that a complex flow's weights ignore its phase."""
        weights = np.zeros_like(residuals)
        for row in range(weights.shape[2]):
            loads = np.ascontiguousarray(residuals[:, :, row].mT)
            project = partial(self._project, row)
            weights[:, :, row] = _conjugate_gradients(self._matrices[row], loads, project).mT
        return weights

    def of_forms(self, lagrangian: Lagrangian) -> Floats:
        """The residuals of the forms alone, as (owned bubble, row, component)."""
        test = ufl.TestFunction(self.space)
        form = partial(objective_error.residuals, lagrangian, test, self._dx)
        return assemble_owned(self._mesh, form).reshape(-1, *self.space.value_shape)

    def residuals(self, system: SolvedSystem) -> Floats:
        """The residuals with the point forces, which load the adjoint and are in no form."""
        space = self.space
        points = space.function()
        of_adjoint = nodal(points).reshape(-1, *space.value_shape)[:, 1]
        for load in system.loads.at_points:
            of_adjoint += load.factor * load.points.point_loads(self._scalars, load.forces)
        points.x.scatter_reverse(la.InsertMode.add)
        return self.of_forms(system.lagrangian) + owned(points).reshape(-1, *space.value_shape)


def _projection(boundary: Boundary, space: Space) -> Callable[[int, Floats], Floats]:
    """Makes one row of the weights, as (flow, component, bubble), meet its conditions, in place."""
    facets, dim, layout = boundary.facets, boundary.dim, space.dofmap.dof_layout
    on_facet = np.array([layout.entity_closure_dofs(dim - 1, k) for k in range(dim + 1)])
    cells, sides = facets.own_facets.T
    bubbles, kind = space.dofmap.list[cells[:, None], on_facet[sides]], boundary.kind[facets.own]
    is_slip = np.isin(kind, (Kind.SLIP, Kind.AXIS))
    is_held = ~is_slip & (kind != Kind.OUTFLOW)
    traits = np.column_stack(
        [kind != Kind.AXIS, is_held, is_slip[:, None] * facets.normal[facets.own]]
    )
    sums = space.function()  # A bubble's owner need not own its facets.
    np.add.at(nodal(sums)[:, : dim + 2], bubbles, traits[:, None])
    sums.x.scatter_reverse(la.InsertMode.add)
    outer = np.flatnonzero(owned(sums).any(axis=1))
    # The control's extension is held everywhere but on an axis.
    held, normals = owned(sums)[outer][:, [1, 1, 0]].T > 0, unit(owned(sums)[outer, 2 : dim + 2]).T

    def project(row: int, weights: Floats) -> Floats:
        weights[..., outer] -= (weights[..., outer] * normals).sum(axis=1, keepdims=True) * normals
        weights[..., outer[held[row]]] = 0
        return weights

    return project


def _conjugate_gradients(
    matrix: Matrix, loads: Floats, project: Callable[[Floats], Floats]
) -> Floats:
    """A few steps for all components at once. PETSc would need a matrix that couples them."""

    def dot(first: Floats, second: Floats) -> float:
        return matrix.comm.allreduce(float(np.vdot(first, second)))

    inverse, residual = 1 / matrix.diagonal(), project(loads)
    weights, direction, before = np.zeros_like(loads), np.zeros_like(loads), 0.0
    for _ in range(_STEPS):
        smoothed = inverse * residual
        size = dot(residual, smoothed)
        direction, before = smoothed + size / (before or np.inf) * direction, size
        product = project(
            np.array([[matrix @ component for component in flow] for flow in direction])
        )
        length = size / (dot(direction, product) or np.inf)
        weights += length * direction
        residual -= length * product
    return weights
