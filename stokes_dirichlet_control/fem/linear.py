"""PETSc's linear solvers, set up so that a failure is always an error."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..support import parallel
from ..support.arrays import Floats, scaled
from ..support.errors import SolveError
from .matrices import Matrix, applied, dense, from_rows, keep

Options = Mapping[str, Any]

LU: Options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}


# The relative residuals that are worth going on to, and the most that one Krylov solve gains.
_DIRECT_PRECISION, _KRYLOV_PRECISION, _LEAST_RTOL = 4e-15, 1e-13, 1e-7

_WORKSPACE_ERRORS = -8, -9, -11, -12, -14, -15, -17, -20, -53  # MUMPS had too little room.
_WORKSPACES = (None, 100, 400, 1600)  # Its ICNTL(14): per cent of extra room.


def cholesky(dim: int) -> Options:
    """MUMPS's options for definite and quasi-definite matrices: no pivoting, scaling or matching.

    Minimum fill is the best ordering in the plane. In space, MUMPS picks a nested dissection.
    """
    settings = {
        "cntl_1": 0.0,
        "icntl_6": 0,
        "icntl_7": 2 if dim == 2 else 7,
        "icntl_8": 0,
        "icntl_12": 1,
    }
    return {**LU, "pc_type": "cholesky"} | {f"mat_mumps_{k}": v for k, v in settings.items()}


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
        self._has_own_tolerance = "ksp_rtol" in PETSc.Options(f"sdc_{name}_")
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

    @property
    def precision(self) -> float:
        """The relative residual to which defect correction with this solver should go."""
        return _DIRECT_PRECISION if self._ksp.getType() == "preonly" else _KRYLOV_PRECISION

    def use_for(self, matrix: PETSc.Mat) -> None:
        """Solve with another matrix from now on, and keep the preconditioner."""
        self._ksp.setOperators(matrix, self._matrix.petsc)

    def solve(self, load: Floats, reduction: float = 0.0, transposed: bool = False) -> Floats:
        """The solution, in the shape of the load. A Krylov solver stops at this `reduction`."""
        if not self._has_own_tolerance:
            self._ksp.setTolerances(rtol=float(np.clip(0.9 * reduction, _LEAST_RTOL, 0.1)))
        solve = self._ksp.solveTranspose if transposed else self._ksp.solve
        with self._failures():
            return self._checked(applied(solve, self._matrix.right, load, self._matrix.left))

    def apply(self, load: PETSc.Vec, solution: PETSc.Vec) -> None:
        """Solve inside another solver, which checks the result."""
        self._ksp.solve(load, solution)

    def solve_columns(
        self, loads: Floats, reduction: float = 0.0, transposed: bool = False
    ) -> Floats:
        """The solution for each column. For a factorisation, two cost little more than one."""
        if self._ksp.getType() != "preonly":
            return np.column_stack([self.solve(load, reduction, transposed) for load in loads.T])
        with ExitStack() as stack, self._failures():
            right = dense(stack, loads, self._ksp.comm)
            left = dense(stack, solved := np.empty(loads.shape, order="F"), self._ksp.comm)
            (self._ksp.matSolveTranspose if transposed else self._ksp.matSolve)(right, left)
            return self._checked(solved)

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


class Cholesky:
    """The factors of a definite sparse matrix on one rank. It solves 3 times as fast as SciPy."""

    def __init__(self, matrix: Any) -> None:
        self._scale = 1 / np.sqrt(matrix.diagonal())  # PETSc's test of a pivot is absolute.
        rows = scaled(matrix, self._scale, self._scale)
        whole = from_rows(rows, len(self._scale), PETSc.COMM_SELF)
        self._factor, (self._x, self._load) = PETSc.PC().create(PETSc.COMM_SELF), whole.createVecs()
        self._factor.setOperators(whole)
        self._factor.setType("cholesky")
        self._factor.setFactorOrdering("nd")

    def solve(self, load: Floats) -> Floats:
        """A⁻¹·load."""
        if len(load):
            self._load.array[:] = self._scale * load
            self._factor.apply(self._load, self._x)
        return self._scale * self._x.array_r
