"""The direct solver for the flow: one factorisation of a slightly compressible fluid.

With −ε in the pressure block the matrix is quasi-definite, and needs no pivoting. The error ε
and the rounding error 1e-16/ε are about equal, and defect correction removes both.
"""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ..discretization.spaces import Spaces
from ..solvers.linear import LinearSolver, Options, cholesky, lower_upper
from ..solvers.matrices import Matrix, Subspace, keep, product_with
from ..support.arrays import Floats

_COMPRESSIBILITY = 1e-8


def factorise(
    matrix: Matrix, free: Subspace, split: int, spaces: Spaces, symmetric: bool, stack: ExitStack
) -> LinearSolver:
    """For the matrix on the subspace. A rank's first `split` rows are velocities."""
    options = (cholesky if symmetric else lower_upper)(spaces.dim)
    if spaces.pair.pressure_family == "DG":
        return _CondensedSolver(matrix, free, split, spaces.dim, options, stack)
    shift = -_COMPRESSIBILITY * (np.arange(len(free.diagonal)) >= split)
    return LinearSolver("flow", matrix.restricted(free, stack, shift), options)


class _CondensedSolver(LinearSolver):
    """Factorises A + BᵀB/ε, which is sparse and faster if the pressure is discontinuous."""

    def __init__(
        self,
        stokes: Matrix,
        free: Subspace,
        split: int,
        dim: int,
        options: Options,
        stack: ExitStack,
    ) -> None:
        with ExitStack() as scratch:
            whole = stokes.restricted(free, scratch)
            velocities, pressures = whole.split_rows(split)
            self._divergence = keep(stack, whole.petsc.createSubMatrix(pressures, velocities))
            matrix = keep(stack, self._divergence.transposeMatMult(self._divergence))
            matrix.scale(1 / _COMPRESSIBILITY)
            matrix.axpy(1.0, keep(scratch, whole.petsc.createSubMatrix(velocities, velocities)))
        matrix.setOption(PETSc.Mat.Option.SPD, options["pc_type"] == "cholesky")
        self._split = split
        self._velocity, self._pressure = (keep(stack, v) for v in self._divergence.createVecs())
        # Ordering the components of a node together leaves less fill.
        options = {**options, "mat_mumps_icntl_15": -dim}
        super().__init__("flow", Matrix(matrix, stokes.comm, stack), options)

    def solve(self, load: Floats, reduction: float = 0.0, transposed: bool = False) -> Floats:
        """Velocity and pressure, for the loads of both equations."""
        force, source = np.split(load, [self._split])
        self._pressure.array[:] = source
        self._divergence.multTranspose(self._pressure, self._velocity)
        velocity = super().solve(force + self._velocity.array_r / _COMPRESSIBILITY, 0.0, transposed)
        self._velocity.array[:] = velocity
        self._divergence.mult(self._velocity, self._pressure)
        return np.r_[velocity, (self._pressure.array_r - source) / _COMPRESSIBILITY]

    def solve_columns(self, loads: Floats, reduction: float = 0.0) -> Floats:
        """The same for each column."""
        forces, sources = np.split(loads, [self._split])
        with ExitStack() as stack:
            gradient = keep(stack, self._divergence.transpose(PETSc.Mat()))
            forces = forces + product_with(gradient, sources / _COMPRESSIBILITY)
        velocities = super().solve_columns(forces)
        pressures = (product_with(self._divergence, velocities) - sources) / _COMPRESSIBILITY
        return np.r_[velocities, pressures]
