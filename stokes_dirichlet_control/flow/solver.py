"""The Stokes solver that state and adjoint share."""

from contextlib import ExitStack

import numpy as np

from ..discretization.discretization import Discretization
from ..discretization.operators import Operators
from ..solvers.correction import correct
from ..support import parallel
from ..support.arrays import Floats
from .direct import CondensedSolver, saddle_solver
from .iterative import krylov_solver


class FlowSolver:
    """Solves for flow vectors, laid out as `Operators` describes."""

    def __init__(
        self, discrete: Discretization, operators: Operators, iterative: bool, stack: ExitStack
    ) -> None:
        spaces, boundary = discrete.spaces, discrete.boundary
        self._comm, self._stokes, self._split = discrete.comm, operators.stokes, 2 * spaces.nodes
        self.size = self._split + len(operators.pressure_scale)
        self.free = boundary.subspace(stack, np.ones(self.size), {0: discrete.constraints.flow})
        self.pressure_piece, self._closed = (
            spaces.pieces_of(spaces.pressure),
            discrete.constraints.closed,
        )
        self._constant = operators.pressure_scale
        self._areas = self._by_piece(self._constant**2)
        direct = CondensedSolver if spaces.pair.pressure_family == "DG" else saddle_solver
        self.linear = (krylov_solver if iterative else direct)(
            self._stokes, self.free, self._split, stack
        )

    def velocity(self, flow: Floats) -> Floats:
        """A view of the velocity, a row for each node."""
        return flow[: self._split].reshape(-1, 2)

    def pressure(self, flow: Floats) -> Floats:
        """The pressure over the viscosity."""
        return flow[self._split :] / self._constant

    def vector(self, velocity: Floats) -> Floats:
        """The flow vector with this velocity and no pressure."""
        return np.r_[velocity.ravel(), np.zeros(self.size - self._split)]

    def reaction(self, flow: Floats, load: Floats) -> Floats:
        """What the momentum equation lacks at each node: zero wherever the velocity is free."""
        return load - self.velocity(self._stokes @ flow)

    def improve(self, flow: Floats, load: Floats, exact: bool) -> float:
        """Solve in place, keeping the boundary values. Returns the relative residual."""
        right, free = self.vector(load), self.free.projection
        return correct(
            self._comm,
            flow,
            lambda x: self._without_constants(free.transposed_times(right - self._stokes @ x)),
            lambda defect: self._without_constants(free @ self.linear.solve(defect)),
            exact,
            velocities=slice(self._split),
        )

    def _without_constants(self, flow: Floats) -> Floats:
        """Where there is no outflow, keep the mean pressure zero and ignore the net flux."""
        if self._closed.any():
            means = self._by_piece(self._constant * flow[self._split :]) / self._areas
            flow[self._split :] -= self._constant * (means * self._closed)[self.pressure_piece]
        return flow

    def _by_piece(self, values: Floats) -> Floats:
        return parallel.total(
            self._comm, np.bincount(self.pressure_piece, values, len(self._closed))
        )
