"""A term of measurements on one mesh: the values of functions at its points."""

from contextlib import ExitStack
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse
from dolfinx import fem, la
from petsc4py import PETSc

from ..assembly.function_spaces import Space
from ..discretization.spaces import Spaces, nodal
from ..errors import InputError
from ..mesh.holding import hold
from ..problem.measured import MeasuredTerm
from ..solvers.matrices import keep
from ..support import parallel
from ..support.arrays import Floats, Mask
from .coverage import Coverage, describe_extents


class Probes:
    """Rows stand for the points that this rank holds. The term is (weight/2) Σ|misfit|²."""

    def __init__(self, spaces: Spaces, term: MeasuredTerm) -> None:
        self.term, self._spaces, samples = term, spaces, term.samples
        self.held = hold(spaces.domain, samples.points)
        self.used = spaces.comm.allreduce(len(self.held.index))
        if self.used == 0:
            raise InputError(describe_extents(spaces.domain, term, "No point lies in the mesh."))
        self.weight, self.measured = term.weight / self.used, samples.measured
        self._values = samples.values[self.held.index]
        self._of_velocity = self.sampling(spaces.velocity)

    def sampling(self, space: Space) -> Any:
        """The matrix from a space's local nodes to the points."""
        cells, element, dofmap = self.held.cells, space.element, space.dofmap
        basis = np.empty((len(cells), dofmap.list.shape[1]))
        for start in range(0, len(cells), 20_000):
            points = np.ascontiguousarray(self.held.barycentric[start : start + 20_000, 1:])
            basis[start : start + 20_000] = element.basix_element.tabulate(0, points)[0, :, :, 0]
        if element.needs_dof_transformations:
            basis *= self._signs(space)[cells]
        starts = basis.shape[1] * np.arange(len(cells) + 1)
        shape = len(cells), dofmap.index_map.size_local + dofmap.index_map.num_ghosts
        return sparse.csr_array((basis.ravel(), dofmap.list[cells].ravel(), starts), shape)

    def _signs(self, space: Space) -> Floats:
        """A function that is odd along an edge has the sign of the edge's direction in the cell."""
        topology = self._spaces.mesh.topology
        topology.create_entity_permutations()
        kinds, of_cell = np.unique(topology.get_cell_permutation_info(), return_inverse=True)
        signs = np.ones((len(kinds), space.dofmap.list.shape[1]))
        for row, kind in zip(signs, kinds):
            space.element.basix_element.T_apply(row, 1, int(kind))
        return signs[of_cell]

    def at(self, velocity: fem.Function) -> Floats:
        """u(xᵢ)."""
        return self._of_velocity @ nodal(velocity)

    def misfits(self, velocity: fem.Function) -> Floats:
        """u(xᵢ) − dᵢ, which is zero for a component that was not measured."""
        return self.measured * self.at(velocity) - self._values

    def value(self, velocity: fem.Function) -> float:
        """The term."""
        return self.weight / 2 * parallel.norm(self._spaces.comm, self.misfits(velocity)) ** 2

    def load(self, misfits: Floats) -> Floats:
        """The term's derivative for these misfits, with a row for each owned velocity node."""
        return summed(self._spaces.velocity, self._of_velocity.T @ (self.weight * misfits))

    def hessian(self, stack: ExitStack) -> PETSc.Mat:
        """The term's second derivative."""
        dim, nodes = self._spaces.dim, self._spaces.velocity.dofmap.index_map
        gram = sparse.coo_array(self._of_velocity.T @ self._of_velocity)
        rows, columns = (
            (
                dim * nodes.local_to_global(own.astype(np.int32))[:, None]
                + np.flatnonzero(self.measured)
            )
            .astype(PETSc.IntType)
            .ravel()
            for own in gram.coords
        )
        matrix = keep(stack, PETSc.Mat().create(self._spaces.comm))
        matrix.setSizes(((dim * nodes.size_local, None),) * 2, bsize=dim)
        matrix.setType("aij")
        matrix.setPreallocationCOO(rows, columns)
        matrix.setValuesCOO(np.repeat(self.weight * gram.data, self.measured.sum()))
        return matrix

    def stiffness(self, places: Floats) -> Floats:
        """The weight of the tracking term that this is like, beside these boundary points."""
        return self.term.weight * self.measured.mean() * self.coverage.density(places)

    def gathered(self, rows: Floats) -> Floats:
        """A row for each valid point, on all ranks. It is zero for those outside the mesh."""
        whole = np.zeros((len(self.term.samples.points), *rows.shape[1:]))
        whole[self.held.index] = rows
        return parallel.total(self._spaces.comm, whole)

    @property
    def report(self) -> str:
        """Which columns were taken, and what became of the points."""
        samples = self.term.samples
        return (
            f"{self.term.name} from {samples.source}: {self.used:,} points used, "
            f"{samples.invalid:,} invalid, {len(samples.points) - self.used:,} outside the mesh."
        )

    @cached_property
    def inside(self) -> Mask:
        """Which of the valid points lie in the mesh."""
        return self.gathered(np.ones(len(self.held.index))) > 0

    @cached_property
    def coverage(self) -> Coverage:
        """Where the points are dense."""
        return Coverage(self.term.samples.points[self.inside], self._spaces.domain)


def summed(space: Space, local: Floats) -> Floats:
    """The owned rows of a load, from each rank's share at its local nodes."""
    function = space.function()
    nodal(function)[:] = local
    function.x.scatter_reverse(la.InsertMode.add)
    return nodal(function)[: space.dofmap.index_map.size_local].copy()
