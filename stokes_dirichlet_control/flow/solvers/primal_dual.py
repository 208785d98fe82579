"""The stresses of a thinning fluid as unknowns of their own, at each quadrature point.

See `LinearisedLaw`. Its tangent differs from Newton's by a term of rank one at each point, and this
module assembles that: in the cells, and on the openings and slip walls, whose tractions have the
viscosity in them too.
"""

from contextlib import ExitStack
from functools import partial

import basix.ufl
import numpy as np
import scipy.sparse as sparse

from ...fem.assembly import assemble
from ...fem.compiler import evaluate
from ...fem.function_spaces import shared_space
from ...fem.matrices import Matrix, from_rows
from ...forms import equations
from ...forms.state import Physics
from ...mesh.simplex import with_first_weight
from ...support import parallel
from ...support.arrays import Floats, Mask, outer
from ..discretization.boundary import Boundary
from ..discretization.discrete_flow import DiscreteFlow
from ..discretization.spaces import from_cells, from_nodes
from ..discretization.viscosity import LinearisedLaw


class Stresses:
    """The dual unknowns of a primal-dual iteration, from zero. Velocities are by owned node."""

    def __init__(self, discrete: DiscreteFlow) -> None:
        self._discrete, self._spaces, boundary = discrete, discrete.spaces, discrete.boundary
        rule = discrete.dx.metadata()
        self._points, self._weights = rule["quadrature_points"], rule["quadrature_weights"]
        self._sides = boundary.is_open | (boundary.slip_length < np.inf)
        self._side_strains, self._side_tests = _side_operators(boundary, self._sides)
        self._places = (
            with_first_weight(self._points) @ self._spaces.domain.corners(),
            self._spaces.pair.facet_rule[0] @ boundary.facets.corners[self._sides],
        )
        self._expected: list[Floats | None] = [None, None]  # In the cells, and on the sides.

    def linearise(self, velocity: Floats) -> None:
        """Take the law's tangents at this velocity."""
        law, strains = self._discrete.statement.law, self._strains(velocity)
        with parallel.together(self._spaces.comm):
            self._laws = [
                LinearisedLaw.at(law, *each) for each in zip(self._places, strains, self._expected)
            ]

    def follow(self, step: Floats) -> None:
        """Update the stresses by the last tangents, for a step of the velocity."""
        self._expected = [law.predict(each) for law, each in zip(self._laws, self._strains(step))]

    def add_to(self, viscous: Matrix) -> None:
        """Turn Newton's block of the velocities into that of the tangents."""
        with ExitStack() as scratch:
            viscous.petsc.axpy(1.0, self._in_cells(self._laws[0], scratch).petsc)
            viscous.petsc.axpy(1.0, self._on_sides(self._laws[1], scratch).petsc)

    def _strains(self, velocity: Floats) -> list[Floats]:
        spaces, boundary = self._spaces, self._discrete.boundary
        u = from_nodes(spaces.velocity, velocity)
        in_cells = partial(Physics.strain, self._discrete.physics, u)
        on_sides = boundary.take(velocity)[boundary.nodes[self._sides]]
        return [
            evaluate(spaces.mesh, in_cells, self._points, spaces.cells),
            np.einsum("fpnck,fnc->fpk", self._side_strains, on_sides),
        ]

    def _in_cells(self, law: LinearisedLaw, stack: ExitStack) -> Matrix:
        discrete, spaces = self._discrete, self._spaces
        values = np.stack([law.beyond_newton, law.directions], axis=2)
        element = basix.ufl.quadrature_element(
            spaces.pair.cell.name, points=self._points, weights=self._weights
        )
        space = shared_space(spaces.mesh, basix.ufl.blocked_element(element, values.shape[2:]))
        factors = from_cells(space, values)
        form = partial(
            equations.tangent_correction, discrete.physics, factors, spaces.velocity, discrete.dx
        )
        return assemble(spaces.mesh, form, stack)

    def _on_sides(self, law: LinearisedLaw, stack: ExitStack) -> Matrix:
        boundary, comm, dim = self._discrete.boundary, self._spaces.comm, self._spaces.dim
        weights = boundary.rule[self._sides] / self._discrete.statement.viscosity
        tests = np.einsum("fp,fpnck,fpk->fpnc", weights, self._side_tests, law.beyond_newton)
        trials = np.einsum("fpnck,fpk->fpnc", self._side_strains, law.directions)
        count = dim * self._spaces.nodes
        first, size = parallel.offset(comm, count), comm.allreduce(count)
        entries = boundary.gather(first + boundary.own_entries).astype(int)
        entries = entries[boundary.nodes[self._sides]]
        rows, columns = np.broadcast_arrays(entries[..., None, None], entries[:, None, None])
        values = np.einsum("fpnc,fpmd->fncmd", tests, trials)
        whole = sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), (size, size))
        return Matrix(from_rows(whole[first : first + count], count, comm, dim), comm, stack)


def _side_operators(boundary: Boundary, facets: Mask) -> tuple[Floats, Floats]:
    """For each function of the velocity, as (facet, point, node, component, entry): two strains.

    The first is the one that `Physics.traction` gives to the viscosity. The second's product with
    the stress is what that traction adds to the weak form.
    """
    pair, body, eye = boundary.spaces.pair, boundary.body, np.eye(boundary.dim)
    n = boundary.facets.normal[facets, None, None, None]
    values = pair.facet_values[..., None, None] * eye
    grad_psi = (pair.facet_derivatives @ boundary.facets.gradients[facets, None])[..., None, :]
    hoop = np.zeros((*grad_psi.shape[:3], boundary.dim))
    if body.outwards:
        radii = pair.facet_rule[0] @ boundary.facets.corners[facets] @ body.outwards
        hoop += values @ body.outwards / radii[..., None, None]
    friction = 1 / boundary.slip_length[facets, None, None, None, None]
    normal_values = np.vecdot(values, n)[..., None]
    sliding = -friction * (values - normal_values * n) - np.vecdot(eye, n)[..., None] * grad_psi
    across = (friction > 0) * sliding - (np.vecdot(eye, grad_psi) + hoop)[..., None] * n
    gradient = eye[..., None] * grad_psi[..., None, :] + across[..., None] * n[..., None, :]
    test = normal_values[..., None] * outer(n) - 2 * values[..., None] * n[..., None, :]

    def entries(matrices: Floats, last: Floats) -> Floats:
        return np.concatenate([matrices.reshape(*hoop.shape, eye.size), last[..., None]], axis=-1)

    return entries(gradient + gradient.mT, 2 * hoop) / 2**0.5, entries(test, 0 * hoop) / 2**0.5
