"""The misfit between a flow and measured velocities."""

from contextlib import ExitStack
from typing import Any

import numpy as np
import scipy.sparse as sparse
from dolfinx import fem
from petsc4py import PETSc

from ...fem.function_spaces import Space
from ...fem.matrices import Matrix
from ...mesh.holding import hold
from ...problem.measured import MeasuredTerm
from ...support import parallel
from ...support.arrays import Floats, Indices, Mask
from ...support.errors import InputError
from ..discretization.boundary import Boundary
from ..discretization.spaces import nodal, summed
from ..discretization.state import State
from .coverage import Coverage, describe_extents
from .functional import Functional
from .loads import Load, PointLoad


class Misfit(Functional):
    """The least-squares misfit Σ|u(xᵢ) − dᵢ|²/2N, over the N points in the mesh that are kept.

    Arrays have a row for each point that this rank holds.
    """

    degree = 2

    def __init__(self, boundary: Boundary, term: MeasuredTerm) -> None:
        self.term, self._spaces, samples = term, (spaces := boundary.spaces), term.samples
        self.held = hold(spaces.domain, samples.points)
        self.measured, self._at_points = samples.measured, self._evaluation(spaces.velocity)
        self.drop(term.dropped)
        self.inside = self.gathered(np.ones(len(self.held.index))) > 0  # Of all valid points.
        places = samples.points[self.inside]
        places = np.unique(places, axis=0) if term.is_dated else places
        self._coverage = Coverage(places, spaces.domain)
        self.spacing = self._coverage.spacing
        # To a wave, the points are like a tracking term whose weight is their density.
        density = self.measured.mean() * self._coverage.density(boundary.facets.centre)
        density *= boundary.facets.area / np.where(boundary.areas > 0, boundary.areas, np.inf)
        self._stiffness = np.outer(density, [1, 0, 0])

    def drop(self, dropped: Mask) -> None:
        """Leave out these of the valid vectors, and no others. All ranks must call this."""
        self.dropped, self._is_kept, spaces = dropped, ~dropped[self.held.index], self._spaces
        self.used = spaces.comm.allreduce(int(self._is_kept.sum()))
        self.data = self.used * int(self.measured.sum())  # The numbers that are fitted.
        if self.used == 0:
            finding = "No point lies in the mesh."
            raise InputError(describe_extents(spaces.domain, self.term, finding))
        self._values = self.term.samples.values[self.held.index] * self._is_kept[:, None]
        self._of_velocity = self._kept(self._at_points)
        self._samplings: dict[Any, Any] = {}

    def stiffness(self, state: State) -> Floats:
        return self._stiffness

    def sampling(self, space: Space) -> Any:
        """The matrix from a space's local nodes to the points. It is zero for dropped ones."""
        if (element := space.ufl_element()) not in self._samplings:
            self._samplings[element] = self._kept(self._evaluation(space))
        return self._samplings[element]

    def _kept(self, matrix: Any) -> Any:
        return sparse.diags_array(1.0 * self._is_kept) @ matrix if self.term.drops else matrix

    def _evaluation(self, space: Space) -> Any:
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

    def at(self, velocity: fem.Function, rows: Indices | None = None) -> Floats:
        """The velocity u(xᵢ) at each point that this rank holds, or at some of them."""
        return (self._at_points if rows is None else self._at_points[rows]) @ nodal(velocity)

    def value(self, state: State) -> float:
        return parallel.norm(self._spaces.comm, self._misfits(state)) ** 2 / (2 * self.used)

    def derivative(self, state: State) -> Floats:
        return self.derivative_for(state, self._misfits(state))

    def derivative_for(self, state: State, misfits: Floats) -> Floats:
        """The derivative that the functional would have with these misfits u(xᵢ) − dᵢ."""
        loads = self._of_velocity.T @ misfits / self.used
        return state.stacked(summed(self._spaces.velocity, loads))

    def loads(self, state: State, factor: float) -> list[Load]:
        return [PointLoad(factor, self, self._misfits(state) / self.used)]

    def point_loads(self, space: Space, forces: Floats) -> Floats:
        return self.sampling(space).T @ forces

    def point_curvature(self, space: Space, change: Floats, weights: Floats | float = 1) -> Floats:
        squares = weights * ((self.sampling(space) @ change) ** 2 @ self.measured)
        return np.bincount(self.held.cells, squares, len(self._spaces.cells)) / (2 * self.used)

    def pooled(self, shares: Floats, claims: Floats) -> Floats:
        return self._coverage.pooled(shares, claims)

    def _misfits(self, state: State) -> Floats:
        return self.misfits_of(self.at(state.velocity))

    def misfits_of(self, fitted: Floats) -> Floats:
        """The misfits u(xᵢ) − dᵢ. They are zero for what was dropped, or was not measured."""
        return np.outer(self._is_kept, self.measured) * fitted - self._values

    def hessian(self, state: State, stack: ExitStack) -> Matrix:
        dim, nodes = self._spaces.dim, self._spaces.velocity.dofmap.index_map
        gram = sparse.coo_array(self._of_velocity.T @ self._of_velocity)
        firsts = (dim * nodes.local_to_global(local.astype(np.int32)) for local in gram.coords)
        axes = np.flatnonzero(self.measured)
        rows, columns = ((first[:, None] + axes).astype(PETSc.IntType).ravel() for first in firsts)
        matrix = PETSc.Mat().create(self._spaces.comm)
        matrix.setSizes(((dim * nodes.size_local, None),) * 2, bsize=dim)
        matrix.setType("aij")
        matrix.setPreallocationCOO(rows, columns)
        matrix.setValuesCOO(np.repeat(gram.data / self.used, self.measured.sum()))
        return Matrix(matrix, self._spaces.comm, stack)

    def gathered(self, rows: Floats) -> Floats:
        """A row for each valid point, on all ranks. It is zero for those outside the mesh."""
        whole = np.zeros((len(self.term.samples.points), *rows.shape[1:]))
        whole[self.held.index] = rows
        return parallel.total(self._spaces.comm, whole)

    @property
    def report(self) -> str:
        """A line that says which columns were taken, and what became of the points."""
        samples, outliers = self.term.samples, self.inside.sum() - self.used
        dropped = f"{outliers:,} dropped as outliers, " if outliers else ""
        return (
            f"{self.term.name} from {samples.source}: {self.used:,} points used, {dropped}"
            f"{samples.left_out}, {(~self.inside).sum():,} outside the mesh."
        )
