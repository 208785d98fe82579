"""The direct solver for the flow: one factorisation of a slightly compressible fluid.

With −ε in the pressure block the matrix is quasi-definite, and needs no pivoting. The error ε
and the rounding error 1e-16/ε are about equal, and defect correction removes both.
"""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ...fem.linear import LinearSolver, Options, cholesky
from ...fem.matrices import Matrix
from ...fem.operators import Operator
from ...fem.subspaces import Subspace
from ...support.arrays import Floats
from .equations import LinearEquations

_COMPRESSIBILITY = 1e-8


def factorise(
    operator: Operator,
    equations: LinearEquations,
    free: Subspace,
    symmetric: bool,
    stack: ExitStack,
) -> LinearSolver:
    """A direct solver for an operator like that of the equations, on the subspace."""
    spaces, split = equations.discrete.spaces, equations.vectors.split
    # Convection spoils the symmetry, but the matrix still needs no pivoting.
    options = {**cholesky(spaces.dim), "pc_type": "cholesky" if symmetric else "lu"}
    with ExitStack() as scratch:
        matrix = operator.assembled(scratch)
        if spaces.pair.pressure_family == "DG":
            return _CondensedSolver(matrix, free, split, spaces.dim, options, stack)
        shift = -_COMPRESSIBILITY * (np.arange(len(free.diagonal)) >= split)
        return LinearSolver("flow", free.restrict(matrix, stack, shift), options)


class _CondensedSolver(LinearSolver):
    """A direct solver for A + BᵀB/ε, which is sparse and faster for discontinuous pressures."""

    def __init__(
        self,
        stokes: Matrix,
        free: Subspace,
        split: int,
        dim: int,
        options: Options,
        stack: ExitStack,
    ) -> None:
        self._split = split
        with ExitStack() as scratch:
            whole = free.restrict(stokes, scratch)
            velocities, pressures = whole.split_rows(split)
            self._divergence = whole.block(pressures, velocities, stack)
            self._gradient = self._divergence.transposed(stack)
            self._gradient.petsc.scale(1 / _COMPRESSIBILITY)
            matrix = Matrix(self._gradient.petsc.matMult(self._divergence.petsc), whole.comm, stack)
            matrix.petsc.axpy(1.0, whole.block(velocities, velocities, scratch).petsc)
        matrix.petsc.setOption(PETSc.Mat.Option.SPD, options["pc_type"] == "cholesky")
        # Ordering the components of a node together leaves less fill.
        super().__init__("flow", matrix, {**options, "mat_mumps_icntl_15": -dim})

    def solve(self, load: Floats, reduction: float = 0.0, transposed: bool = False) -> Floats:
        """Velocity and pressure, for the loads of both equations."""
        force, source = load[: self._split], load[self._split :]
        velocity = super().solve(force + self._gradient @ source, 0.0, transposed)
        return np.concatenate([velocity, (self._divergence @ velocity - source) / _COMPRESSIBILITY])

    def solve_columns(
        self, loads: Floats, reduction: float = 0.0, transposed: bool = False
    ) -> Floats:
        """Velocity and pressure, for each column of loads."""
        forces, sources = loads[: self._split], loads[self._split :]
        velocities = super().solve_columns(
            forces + self._gradient.times_columns(sources), 0.0, transposed
        )
        pressures = (self._divergence.times_columns(velocities) - sources) / _COMPRESSIBILITY
        return np.concatenate([velocities, pressures])
