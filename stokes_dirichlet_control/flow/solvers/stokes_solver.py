"""The solver for Stokes flow. The state and the adjoint share its matrix."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np

from ...fem.correction import ENOUGH, Contraction, DivergedError, Solved, correct, correct_rows
from ...support import parallel
from ...support.arrays import Floats, Indices
from ...support.errors import TOO_COARSE, SolveError
from ..discretization.vectors import FlowData
from .direct import factorise
from .equations import LinearEquations
from .iterative import KrylovSolvers

_SHARPEST = 1e-5
_KRYLOV_REDUCTION, _DIRECT_REDUCTION = 1e-3, 1e-7  # Of each correction of some adjoints.


class StokesSolver:
    """The `FlowSolver` for linear equations, by defect correction with one linear solver."""

    def __init__(self, equations: LinearEquations, iterative: bool, stack: ExitStack) -> None:
        self._equations, self.vectors, discrete = equations, equations.vectors, equations.discrete
        self._comm, self._boundary = discrete.comm, discrete.boundary
        self._projection = discrete.constraints.flow
        inside = np.ones(self.vectors.size)
        self._free = self._boundary.subspace(stack, inside, [(0, self._projection)])
        self._pieces = discrete.spaces.pieces_of(discrete.spaces.pressure)
        self._volumes = self._by_piece(self.vectors.pressure_scale**2)
        self._reduction = ENOUGH
        self._contraction = Contraction(_KRYLOV_REDUCTION if iterative else _DIRECT_REDUCTION)
        self._set_up(iterative, stack)

    def _set_up(self, iterative: bool, stack: ExitStack) -> None:
        equations, free = self._equations, self._free
        if iterative:
            physics = equations.physics.uniform()
            self._linear = KrylovSolvers(equations, physics, equations.operator, free, stack).stokes
        else:
            self._linear = factorise(equations.operator, equations, free, True, stack)

    @property
    def most_iterations(self) -> int:
        return self._linear.most_iterations

    def sharpen(self) -> None:
        self._reduction = max(self._reduction / 10, _SHARPEST)

    @contextmanager
    def reducing_by(self, reduction: float) -> Iterator[None]:
        before, self._reduction = self._reduction, reduction
        try:
            yield
        finally:
            self._reduction = before

    def solve(self, data: FlowData, near: Floats | None = None, exact: bool = True) -> Solved:
        return self._correct(self._guess(data, near), self.vectors.from_velocity(data.load), exact)

    def solve_near(self, data: FlowData, near: Floats, exact: bool) -> Solved | None:
        return self.solve(data, near, exact)

    def linearised(self, flow: Floats, change: Floats, exact: bool = True) -> Floats:
        start = self.vectors.from_velocity(self._boundary.spread(change))
        return self._solve_linearised(flow, start, self.vectors.zeros(), False, exact).x

    def linearised_columns(self, changes: Floats) -> Floats:
        """The velocity for each column of changes, to about eight digits: with no correction."""
        given = changes[self._boundary.own_nodes]
        loads = self._free.project_load(self._equations.boundary_products(-given))
        for load in loads.T:
            self._without_constants(load)
        velocities = self._free.project(self._linear.solve_columns(loads))[: self.vectors.split]
        velocities[self._boundary.own_entries] += given
        return velocities

    def adjoint(
        self, flow: Floats, load: Floats, near: Floats | None = None, exact: bool = True
    ) -> Solved:
        start = self._start(near, is_driven=load.any())
        return self._solve_linearised(flow, start, load, True, exact)

    def adjoints(self, flow: Floats, loads: Floats, near: Floats, precision: float) -> Floats:
        def corrections(rows: Floats, indices: Indices) -> Floats:
            pairs = zip(rows, loads[indices])
            defects = [self._residual(x, self._adjoint_load(flow, x, load)) for x, load in pairs]
            return np.array(
                [self._on_subspace(x) for x in self._solve_transposed(np.array(defects).T).T]
            )

        rows, velocities = (
            np.array([self._free.project(x) for x in near]),
            slice(self.vectors.split),
        )
        is_slow = partial(self._improves, flow)
        try:
            return correct_rows(
                self._comm, rows, corrections, velocities, precision, self._contraction, is_slow
            )
        except DivergedError:
            raise SolveError("The adjoint of a step did not converge.") from None

    def _adjoint_load(self, flow: Floats, adjoint: Floats, load: Floats) -> Floats:
        return load

    def _solve_transposed(self, defects: Floats) -> Floats:
        return self._linear.solve_columns(defects, _KRYLOV_REDUCTION)

    def _improves(self, flow: Floats, is_slow: bool) -> bool:
        """Count a further correction, and improve the linear solver if that pays."""
        return False

    def gradient(self, flow: Floats, adjoint: Floats, load: Floats) -> Floats:
        return self._equations.reaction(adjoint, load)

    def _solve_linearised(
        self, flow: Floats, start: Floats, load: Floats, transposed: bool, exact: bool
    ) -> Solved:
        """Solve the equations as linearised at `flow`, with the boundary values of `start`."""
        return self._correct(start, load, exact)

    def _guess(self, data: FlowData, near: Floats | None) -> Floats:
        """A flow like `near` that has the data's boundary values."""
        flow, boundary = self._start(near, data.boundary.any() or data.load.any()), self._boundary
        velocity = self.vectors.velocity(flow)
        free = self._projection @ boundary.take(velocity).ravel()
        values = data.boundary + free.reshape(boundary.size, -1)
        velocity[boundary.own_rows] = values[boundary.own_nodes]
        return flow

    def _start(self, near: Floats | None, is_driven: object) -> Floats:
        # From another flow, one at rest is only neared, and no relative error gets small.
        if parallel.any_rank(self._comm, is_driven) and near is not None:
            return near.copy()
        return self.vectors.zeros()

    def _correct(self, flow: Floats, load: Floats, exact: bool) -> Solved:
        residual, velocities = partial(self._residual, load=load), slice(self.vectors.split)
        precision = self._linear.precision if exact else None
        solved = correct(
            self._comm, flow, residual, self._solve, precision, velocities, self._reduction
        )
        if exact:
            self._check_mass(solved)
        return solved

    def _residual(self, flow: Floats, load: Floats) -> Floats:
        defect = self._equations.defect(flow, load)
        return self._without_constants(self._free.project_load(defect))

    def _solve(self, defect: Floats, reduction: float) -> Floats:
        try:
            return self._on_subspace(self._linear.solve(defect, reduction))
        except SolveError as error:
            raise SolveError(f"{error} {TOO_COARSE}") from error

    def _on_subspace(self, step: Floats) -> Floats:
        return self._without_constants(self._free.project(step))

    def _check_mass(self, solved: Solved) -> None:
        """Refuse a flow that loses mass. Its pressure grows until the residual looks small."""
        velocity, pressure = np.split(solved.x, [self.vectors.split])
        leak, speed, load = (
            parallel.norm(self._comm, part)
            for part in (solved.defect[self.vectors.split :], velocity, pressure)
        )
        if leak > 1e-6 * speed + 1e-12 * load:
            raise SolveError(f"No flow was found that conserves mass. {TOO_COARSE}")

    def _without_constants(self, flow: Floats) -> Floats:
        """Where there is no outflow, keep the mean pressure zero and ignore the net flux."""
        closed, constant = self._boundary.closed, self.vectors.pressure_scale
        if closed.any():
            pressure = flow[self.vectors.split :]
            means = self._by_piece(constant * pressure) / self._volumes
            pressure -= constant * (means * closed)[self._pieces]
        return flow

    def _by_piece(self, values: Floats) -> Floats:
        sums = np.bincount(self._pieces, values, len(self._boundary.closed))
        return parallel.total(self._comm, sums)
