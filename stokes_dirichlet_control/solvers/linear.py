"""PETSc's linear solvers, set up so that a failure is always an error."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..errors import SolveError
from ..support import parallel
from ..support.arrays import Floats
from .matrices import Matrix, keep

Options = Mapping[str, Any]

LU: Options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}

# For definite and quasi-definite matrices, which need no pivoting, scaling or matching.
CHOLESKY: Options = {
    **LU,
    "pc_type": "cholesky",
    "mat_mumps_cntl_1": 0.0,
    "mat_mumps_icntl_6": 0,
    "mat_mumps_icntl_7": 2,
    "mat_mumps_icntl_8": 0,
    "mat_mumps_icntl_12": 1,
}

MULTIGRID: Options = {
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_aggressive_coarsening": 0,
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_ksp_max_it": 2,
    "mg_levels_pc_type": "jacobi",
}

_WORKSPACE_ERRORS = (-8, -9, -11, -12, -14, -15, -17, -20)  # MUMPS's codes for too little room.
_WORKSPACES = (None, 100, 400, 1600)  # Its ICNTL(14): per cent of extra room.


class LinearSolver:
    """A KSP with the options prefix `sdc_<name>_`. The user's options override the defaults."""

    def __init__(
        self,
        name: str,
        matrix: Matrix,
        defaults: Options,
        prepare: Callable[[PETSc.KSP], None] = lambda ksp: None,
    ) -> None:
        self._name, self._matrix, self.most_iterations = name, matrix, 0
        for room in _WORKSPACES:
            self._ksp = keep(matrix.stack, PETSc.KSP().create(matrix.petsc.comm))
            with _options(f"sdc_{name}_", defaults, room), self._failures():
                self._ksp.setOptionsPrefix(f"sdc_{name}_")
                self._ksp.setOperators(matrix.petsc)
                self._ksp.setFromOptions()
                prepare(self._ksp)
                self._ksp.setUp()
                self._ksp.getPC().setUpOnBlocks()
            if not parallel.any_rank(matrix.comm, self._ksp.getPC().getFailedReason()):
                return
            code = self._mumps_error()
            self._ksp.destroy()
            if code not in _WORKSPACE_ERRORS:
                break
        advice = ' Memory ran out: try method = "iterative".' if code == -13 else ""
        raise SolveError(f"The factorisation of the {name} matrix failed (code {code}).{advice}")

    def solve(self, load: Floats) -> Floats:
        """The solution, in the shape of the load."""
        right, left = self._matrix.right, self._matrix.left
        right.array[:] = load.ravel()
        with self._failures():
            self._ksp.solve(right, left)
        return self._checked(left.array_r.reshape(load.shape).copy())

    def solve_columns(self, loads: Floats) -> Floats:
        """The solution for each column. For a factorisation, two cost little more than one."""
        if self._ksp.getType() != "preonly":
            return np.column_stack([self.solve(load) for load in loads.T])
        sizes, comm = (self._matrix.petsc.getSizes()[0], (None, loads.shape[1])), self._ksp.comm
        with ExitStack() as stack, self._failures():
            right, left = (keep(stack, PETSc.Mat().createDense(sizes, comm=comm)) for _ in range(2))
            for matrix in (right, left):
                matrix.setUp()
                matrix.assemble()
            right.getDenseArray()[:] = loads
            self._ksp.matSolve(right, left)
            return self._checked(left.getDenseArray(readonly=True).copy())

    def _checked(self, solution: Floats) -> Floats:
        reason = self._ksp.getConvergedReason()
        if parallel.any_rank(self._matrix.comm, reason < 0 or not np.isfinite(solution).all()):
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items()}
            cause = names.get(reason, reason) if reason < 0 else "its result is not finite"
            raise SolveError(f"The {self._name} solver failed: {cause}.")
        self.most_iterations = max(self.most_iterations, self._ksp.getIterationNumber())
        return solution

    def _mumps_error(self) -> int:
        preconditioner = self._ksp.getPC()
        is_factor = preconditioner.getType() in ("lu", "cholesky")
        if is_factor and preconditioner.getFactorSolverType() == "mumps":
            return preconditioner.getFactorMatrix().getMumpsInfog(1)
        return preconditioner.getFailedReason()

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except PETSc.Error as error:
            cause = str(error).strip().splitlines()[-1]
            raise SolveError(f"The {self._name} solver failed in PETSc: {cause}") from error


@contextmanager
def _options(prefix: str, defaults: Options, room: int | None) -> Iterator[None]:
    """Put the defaults into PETSc's database for the length of a block."""
    database = PETSc.Options(prefix)
    changes = {key: value for key, value in defaults.items() if key not in database}
    if room is not None:
        changes["mat_mumps_icntl_14"] = room
    before = {key: database[key] for key in changes if key in database}
    for key, value in changes.items():
        database[key] = value
    try:
        yield
    finally:
        for key in changes:
            del database[key]
        for key, value in before.items():
            database[key] = value
