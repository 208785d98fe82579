"""The Stokes solver that state and adjoint share."""

from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from .. import parallel
from ..arrays import Floats
from ..discretization.discretization import Discretization
from ..discretization.operators import Operators
from ..solvers.linear import CHOLESKY, MULTIGRID, LinearSolver
from ..solvers.matrices import Matrix, keep, node_projection
from .correction import correct

# With −ε in the pressure block the matrix is quasi-definite, and LDLᵀ needs no pivoting. Its
# error ε and its rounding error 1e-16/ε are about equal, and defect correction removes both.
_COMPRESSIBILITY = 1e-8

_KRYLOV = {
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_gmres_restart": 50,
    "ksp_rtol": 1e-6,
    "ksp_max_it": 2000,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    "pc_fieldsplit_schur_precondition": "a11",
    "fieldsplit_velocity_ksp_type": "preonly",
    "fieldsplit_pressure_ksp_type": "preonly",
    "fieldsplit_pressure_pc_type": "jacobi",
} | {f"fieldsplit_velocity_{key}": value for key, value in MULTIGRID.items()}


class FlowSolver:
    """Solves for flow vectors, laid out as `Operators` describes."""

    def __init__(
        self, discrete: Discretization, operators: Operators, iterative: bool, stack: ExitStack
    ) -> None:
        spaces, boundary = discrete.spaces, discrete.boundary
        self._comm, self._stokes, self._split = discrete.comm, operators.stokes, 2 * spaces.nodes
        self.size = self._split + len(operators.pressure_scale)
        self.free = node_projection(
            np.ones(self.size), boundary.own_rows, discrete.constraints.free[boundary.own_nodes]
        )
        self.pressure_piece, self._closed = (
            spaces.pieces_of(spaces.pressure),
            discrete.constraints.closed,
        )
        self._constant = operators.pressure_scale
        self._areas = self._by_piece(self._constant**2)
        is_pressure = np.arange(self.size) >= self._split
        matrix = self._stokes.restricted(self.free, stack, -_COMPRESSIBILITY * is_pressure)
        self.linear = self._krylov(matrix) if iterative else LinearSolver("flow", matrix, CHOLESKY)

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
        right = self.vector(load)
        return correct(
            self._comm,
            flow,
            lambda x: self._without_constants(self.free @ (right - self._stokes @ x)),
            lambda defect: self._without_constants(self.free @ self.linear.solve(defect)),
            exact,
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

    def _krylov(self, matrix: Matrix) -> LinearSolver:
        """Multigrid for the velocity. The scaled Schur complement is close to the identity."""
        stack, (first, last) = matrix.stack, matrix.petsc.getOwnershipRange()
        is_pressure = np.arange(self.size) >= self._split
        approximation = self._stokes.restricted(self.free, stack, -1.0 * is_pressure)

        def rows(start: int, stop: int) -> Any:
            return keep(stack, PETSc.IS().createStride(stop - start, start, 1, matrix.petsc.comm))

        def split(ksp: PETSc.KSP) -> None:
            velocities, pressures = (
                rows(first, first + self._split),
                rows(first + self._split, last),
            )
            velocities.setBlockSize(2)
            ksp.setOperators(matrix.petsc, approximation.petsc)
            ksp.getPC().setFieldSplitIS(("velocity", velocities), ("pressure", pressures))
            if ksp.getPC().getType() == "fieldsplit":
                ksp.setUp()
                for inner in ksp.getPC().getFieldSplitSubKSP():
                    keep(stack, inner).setUp()

        return LinearSolver("flow", matrix, _KRYLOV, split)
