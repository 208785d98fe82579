"""The Stokes solver that state and adjoint share."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

import numpy as np

from ...fem.correction import ENOUGH, Solved, correct
from ...support import parallel
from ...support.arrays import Floats
from ...support.errors import SolveError
from ..discretization.discrete_flow import DiscreteFlow
from .direct import factorise
from .equations import LinearEquations
from .iterative import KrylovSolvers

_SHARPEST = 1e-5
_TOO_COARSE = "If a passage of the mesh is only one cell wide, refine it, as with mesh.refine = 1."


class FlowSolver:
    """Solves for flow vectors, laid out as `LinearEquations` describes.

    A solve that is not `exact` has an error in proportion to its distance from `near`.
    """

    def __init__(
        self, discrete: DiscreteFlow, equations: LinearEquations, iterative: bool, stack: ExitStack
    ) -> None:
        self.equations, self._comm = equations, discrete.comm
        self._boundary, self._constraints = discrete.boundary, discrete.constraints
        self._free = self._boundary.subspace(
            stack, np.ones(equations.size), [(0, self._constraints.flow)]
        )
        self._is_loaded = parallel.any_rank(self._comm, equations.load.any())
        self._pieces = discrete.spaces.pieces_of(discrete.spaces.pressure)
        self._volumes = self._by_piece(equations.pressure_scale**2)
        self._reduction = ENOUGH
        self._set_up(discrete, iterative, stack)

    def _set_up(self, discrete: DiscreteFlow, iterative: bool, stack: ExitStack) -> None:
        equations, free = self.equations, self._free
        if iterative:
            self._linear = KrylovSolvers(
                equations, discrete.physics.uniform(), equations.operator, free, stack
            ).stokes
        else:
            self._linear = factorise(equations.operator, equations, free, True, stack)

    @property
    def most_iterations(self) -> int:
        """Of any linear solve so far."""
        return self._linear.most_iterations

    def sharpen(self) -> None:
        """Make the solves that are not exact more accurate from now on."""
        self._reduction = max(self._reduction / 10, _SHARPEST)

    @contextmanager
    def reducing_by(self, reduction: float) -> Iterator[None]:
        """Give them this accuracy for the length of a block."""
        before, self._reduction = self._reduction, reduction
        try:
            yield
        finally:
            self._reduction = before

    def state(self, control: Floats | float, near: Floats | None, exact: bool = True) -> Solved:
        """The flow for this control at the boundary nodes."""
        return self._correct(self._with_control(control, near), self.equations.load, exact)

    def state_near(self, control: Floats, near: Floats, exact: bool) -> Solved | None:
        """The same, or None if no flow is found close by."""
        return self.state(control, near, exact)

    def response(self, state: Floats, control: Floats, exact: bool = True) -> Solved:
        """What a small control at the boundary nodes adds to this flow."""
        flow = self.equations.vector(self._boundary.spread(control))
        return self._linearised(state, flow, 0 * self.equations.load, False, exact)

    def responses(self, controls: Floats) -> Floats:
        """The velocities of many controls, to about eight digits. Each is a column in both."""
        given = controls[self._boundary.own_nodes]
        loads = self._free.project_load(self.equations.boundary_products(-given))
        for load in loads.T:
            self._without_constants(load)
        velocities = self._free.project(self._linear.solve_columns(loads))[: self.equations.split]
        velocities[self._boundary.own_entries] += given
        return velocities

    def adjoint(
        self, state: Floats, load: Floats, near: Floats | None, exact: bool = True
    ) -> Solved:
        """The adjoint of this flow for a load. It is at rest wherever the state is prescribed."""
        start = self._start(near if parallel.any_rank(self._comm, load.any()) else None)
        return self._linearised(state, start, load, True, exact)

    def pull(self, state: Floats, adjoint: Floats, load: Floats) -> Floats:
        """What the adjoint's equation leaves at the boundary nodes: the gradient there."""
        return self.equations.reaction(adjoint, load)

    def _linearised(
        self, state: Floats, flow: Floats, load: Floats, transposed: bool, exact: bool
    ) -> Solved:
        return self._correct(flow, load, exact)

    def _with_control(self, control: Floats | float, near: Floats | None) -> Floats:
        # From another flow, one at rest is only neared, and no relative error gets small.
        is_driven = self._is_loaded or np.any(self._constraints.given + control)
        flow, boundary = self._start(near if is_driven else None), self._boundary
        velocity = self.equations.velocity(flow)
        free = self._constraints.flow @ boundary.take(velocity).ravel()
        values = self._constraints.given + control + free.reshape(boundary.size, -1)
        velocity[boundary.own_rows] = values[boundary.own_nodes]
        return flow

    def _start(self, near: Floats | None) -> Floats:
        return np.zeros(self.equations.size) if near is None else near.copy()

    def _correct(self, flow: Floats, load: Floats, exact: bool) -> Solved:
        residual, velocities = partial(self._residual, load=load), slice(self.equations.split)
        precision = self._linear.precision if exact else None
        solved = correct(
            self._comm, flow, residual, self._solve, precision, velocities, self._reduction
        )
        if exact:
            self._check_mass(solved)
        return solved

    def _residual(self, flow: Floats, load: Floats) -> Floats:
        defect = self.equations.defect(flow, load)
        return self._without_constants(self._free.project_load(defect))

    def _solve(self, defect: Floats, reduction: float) -> Floats:
        try:
            return self._on_subspace(self._linear.solve(defect, reduction))
        except SolveError as error:
            raise SolveError(f"{error} {_TOO_COARSE}") from error

    def _on_subspace(self, step: Floats) -> Floats:
        return self._without_constants(self._free.project(step))

    def _check_mass(self, solved: Solved) -> None:
        """Where no flow conserves mass, the pressure grows until the residual looks small."""
        velocity, pressure = np.split(solved.x, [self.equations.split])
        leak, speed, load = (
            parallel.norm(self._comm, part)
            for part in (solved.defect[self.equations.split :], velocity, pressure)
        )
        if leak > 1e-6 * speed + 1e-12 * load:
            raise SolveError(f"No flow was found that conserves mass. {_TOO_COARSE}")

    def _without_constants(self, flow: Floats) -> Floats:
        """Where there is no outflow, keep the mean pressure zero and ignore the net flux."""
        closed, constant = self._boundary.closed, self.equations.pressure_scale
        if closed.any():
            pressure = flow[self.equations.split :]
            means = self._by_piece(constant * pressure) / self._volumes
            pressure -= constant * (means * closed)[self._pieces]
        return flow

    def _by_piece(self, values: Floats) -> Floats:
        sums = np.bincount(self._pieces, values, len(self._boundary.closed))
        return parallel.total(self._comm, sums)
