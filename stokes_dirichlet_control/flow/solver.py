"""The Stokes solver that state and adjoint share."""

from contextlib import ExitStack

import numpy as np

from ..discretization.discretization import DiscreteFlow
from ..errors import SolveError
from ..solvers.correction import Solved, correct
from ..support import parallel
from ..support.arrays import Floats
from .direct import CondensedSolver, saddle_solver
from .equations import StokesEquations
from .iterative import krylov_solver

_TOO_COARSE = "If a passage of the mesh is only one cell wide, refine it, as with mesh.refine = 1."


class FlowSolver:
    """Solves for flow vectors, laid out as `StokesEquations` describes.

    A solve that is not `exact` has an error in proportion to its distance from `near`.
    """

    def __init__(
        self, discrete: DiscreteFlow, equations: StokesEquations, iterative: bool, stack: ExitStack
    ) -> None:
        self.equations, self._comm = equations, discrete.comm
        self._boundary, self._constraints = discrete.boundary, discrete.constraints
        self._free = self._boundary.subspace(
            stack, np.ones(equations.size), [(0, self._constraints.flow)]
        )
        self._pieces = discrete.spaces.pieces_of(discrete.spaces.pressure)
        self._volumes = self._by_piece(equations.pressure_scale**2)
        if iterative:
            self.linear = krylov_solver(discrete, equations, self._free, stack)
        else:
            is_broken = discrete.spaces.pair.pressure_family == "DG"
            direct = CondensedSolver if is_broken else saddle_solver
            self.linear = direct(
                equations.matrix, self._free, equations.split, discrete.spaces.dim, stack
            )

    def state(self, control: Floats | float, near: Floats | None, exact: bool = True) -> Solved:
        """The flow for this control at the boundary nodes."""
        flow, boundary = self._start(near), self._boundary
        velocity = self.equations.velocity(flow)
        free = self._constraints.flow @ boundary.take(velocity).ravel()
        values = self._constraints.given + control + free.reshape(boundary.size, -1)
        velocity[boundary.own_rows] = values[boundary.own_nodes]
        return self._correct(flow, self.equations.load, exact)

    def response(self, control: Floats) -> Solved:
        """What this control at the boundary nodes adds to the flow."""
        flow = self.equations.vector(self._boundary.spread(control))
        return self._correct(flow, 0 * self.equations.load, True)

    def adjoint(self, load: Floats, near: Floats | None, exact: bool = True) -> Solved:
        """The flow that this load drives, at rest wherever the state is prescribed."""
        return self._correct(self._start(near), load, exact)

    def _start(self, near: Floats | None) -> Floats:
        return np.zeros(self.equations.size) if near is None else near.copy()

    def _correct(self, flow: Floats, load: Floats, exact: bool) -> Solved:
        free = self._free.projection

        def residual(x: Floats) -> Floats:
            return self._without_constants(free.transposed_times(self.equations.defect(x, load)))

        def solve(defect: Floats, reduction: float) -> Floats:
            try:
                return self._without_constants(free @ self.linear.solve(defect, reduction))
            except SolveError as error:
                raise SolveError(f"{error} {_TOO_COARSE}") from error

        precision = self.linear.precision if exact else None
        solved = correct(self._comm, flow, residual, solve, precision, slice(self.equations.split))
        if exact:
            self._check_mass(solved)
        return solved

    def _check_mass(self, solved: Solved) -> None:
        """Where no flow conserves mass, the pressure grows until the residual looks small."""
        velocity, pressure = np.split(solved.x, [self.equations.split])
        leak, speed, load = (
            parallel.norm(self._comm, own)
            for own in (solved.defect[self.equations.split :], velocity, pressure)
        )
        if leak > 1e-6 * speed + 1e-12 * load:
            raise SolveError(f"No flow was found that conserves mass. {_TOO_COARSE}")

    def _without_constants(self, flow: Floats) -> Floats:
        """Where there is no outflow, keep the mean pressure zero and ignore the net flux."""
        closed, constant = self._constraints.closed, self.equations.pressure_scale
        if closed.any():
            pressure = flow[self.equations.split :]
            means = self._by_piece(constant * pressure) / self._volumes
            pressure -= constant * (means * closed)[self._pieces]
        return flow

    def _by_piece(self, values: Floats) -> Floats:
        sums = np.bincount(self._pieces, values, len(self._constraints.closed))
        return parallel.total(self._comm, sums)
