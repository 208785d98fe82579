"""The iterative solver for the flow: GMRES with a block triangular preconditioner."""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ..solvers.linear import MULTIGRID, LinearSolver
from ..solvers.matrices import Matrix, Subspace, keep

_OPTIONS = {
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


def krylov_solver(stokes: Matrix, free: Subspace, split: int, stack: ExitStack) -> LinearSolver:
    """Multigrid for the velocity, and −I for the Schur complement of the scaled pressure."""
    matrix = stokes.restricted(free, stack)
    approximation = stokes.restricted(free, stack, -1.0 * (np.arange(len(free.diagonal)) >= split))

    def prepare(ksp: PETSc.KSP) -> None:
        velocities, pressures = matrix.split_rows(split)
        velocities.setBlockSize(2)
        ksp.setOperators(matrix.petsc, approximation.petsc)
        ksp.getPC().setFieldSplitIS(("velocity", velocities), ("pressure", pressures))
        if ksp.getPC().getType() == "fieldsplit":
            ksp.setUp()
            # The inner solvers must read their options now, while the defaults are in place.
            for inner in ksp.getPC().getFieldSplitSubKSP():
                keep(stack, inner).setUp()

    return LinearSolver("flow", matrix, _OPTIONS, prepare)
