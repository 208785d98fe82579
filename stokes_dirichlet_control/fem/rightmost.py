"""The rightmost eigenvalues of λMx + Jx = 0, by SLEPc's Krylov–Schur method.

It works on (J + σM)⁻¹M for a real shift σ > 0, whose eigenvalues are 1/(σ − λ). The imaginary axis
becomes a circle, with all unstable modes outside it and the infinite eigenvalues at zero. So a mode
that oscillates fast is no longer hidden behind the slow ones, if σ is not far below its frequency.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..support import parallel
from ..support.arrays import Complexes, Floats, Mask
from ..support.errors import InputError, SolveError
from .matrices import keep

_VECTORS = 60  # Fewer lose sight of a fast mode among the slow ones.
_FAR = 300  # In shifts. Rounding scatters the infinite eigenvalues beyond it.
_PATIENCE, _MOST_CYCLES = 3, 100
_STEEPEST = 8  # The most by which the shift is lowered at a time.
_MOST_EXTRA = 7  # The most modes near the first that are found beyond those asked for.
_EXTRA_CYCLES = 15  # The cycles that they are waited for. In a dense cluster, some never converge.
_RESIDUAL = 1e-4  # A mode's is about the precision, and that of a vector that is none is about 1.

# For a shift σ: x ↦ (J + σM)⁻¹Mx. It lives as long as the stack. It takes only the entries that M
# acts on, and gives those first.
type Inverse = Callable[[float, ExitStack], Callable[[Floats], Floats]]


@dataclass(frozen=True)
class Wanted:
    """The modes to find: `count`, and any whose real part is within `window` of the first's."""

    count: int
    window: float
    precision: float


@dataclass(frozen=True)
class Spectrum:
    """Eigenpairs, rightmost first and one of each conjugate pair, and the shift that found them."""

    values: Complexes
    vectors: list[Complexes]
    shift: float


def slepc() -> Any:
    """Import SLEPc, which only stability needs."""
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        raise InputError(
            f"Stability needs SLEPc: install slepc4py for your PETSc ({error})."
        ) from None
    return SLEPc


def rightmost(
    comm: parallel.Comm, inverse: Inverse, size: int, finite: int, shift: float, wanted: Wanted
) -> Spectrum:
    """The wanted modes. M acts on `size` of this rank's entries, and `finite` eigenvalues exist.

    The shift should err on the high side. A high shift sees all modes, but is slow to tell the slow
    ones apart. So it is lowered once it has shown that a slow one leads.
    """
    if wanted.count > finite:
        raise _too_few(f"at most {max(finite, 0)}", wanted)
    start = np.random.default_rng(comm.rank).standard_normal(size)
    while True:
        with ExitStack() as stack:
            search = _Search(comm, inverse(shift, stack), finite, shift, wanted, stack)
            search.run(start)
            if search.is_done:
                return search.spectrum()
            shift, start = search.better_shift, search.best_guess()


def _too_few(number: str, wanted: Wanted) -> SolveError:
    return SolveError(
        f"This mesh has {number} modes, fewer than the {wanted.count} asked for. Refine it."
    )


class _Search:
    """A search with one shift σ. SLEPc is told that it inverts about 1, so it sorts by λ/σ."""

    def __init__(
        self,
        comm: parallel.Comm,
        operator: Callable[[Floats], Floats],
        finite: int,
        shift: float,
        wanted: Wanted,
        stack: ExitStack,
    ) -> None:
        self._comm, self._operator, self._shift = comm, operator, shift
        self._finite, self._wanted, self._stack = finite, wanted, stack
        self._failure: BaseException | None = None
        self.is_done, self.better_shift, self._count = False, shift, wanted.count

    def run(self, start: Floats) -> None:
        """Iterate until the wanted modes have converged, or a lower shift is called for."""
        self._solver = self._set_up(len(start))
        initial = keep(self._stack, self._matrix.createVecRight())
        initial.array[:] = self._operator(start)[: len(start)]
        self._solver.setInitialSpace([initial])
        try:
            self._solver.solve()
        except PETSc.Error as error:
            cause = str(error).strip().splitlines()[-1]
            raise self._failure or SolveError(f"The search for modes failed: {cause}") from None
        if self._failure:
            raise self._failure
        if not self.is_done and self.better_shift == self._shift:
            raise SolveError("The search for the flow's modes did not converge.")

    def apply(self, _: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """Apply the operator for PETSc. An error is kept for later, as PETSc would garble it."""
        try:
            if not self._failure:
                y.array[:] = -self._shift * self._operator(x.array_r)[: len(y.array)]
        except BaseException as error:
            self._failure = error

    def spectrum(self) -> Spectrum:
        """The eigenpairs of a search that is done."""
        real, imaginary = (keep(self._stack, v) for v in self._matrix.createVecs())
        values, vectors = [], []
        for index in range(self._solver.getConverged()):
            if (value := complex(self._solver.getEigenpair(index, real, imaginary))).imag >= 0:
                values.append(self._shift * value)
                vectors.append(real.array_r + 1j * imaginary.array_r)
        order = np.argsort(-np.real(values), kind="stable")
        kept = order[: self._count]
        whole = [self._whole(values[index], vectors[index]) for index in kept]
        return Spectrum(np.array(values)[kept], whole, self._shift)

    def _whole(self, value: complex, vector: Complexes) -> Complexes:
        """The eigenvector with the entries that M does not act on. It must solve its equation."""
        real, imaginary = (self._operator(part.copy()) for part in (vector.real, vector.imag))
        whole = (self._shift - value) * (real + 1j * imaginary)
        defect = parallel.norm(self._comm, np.abs(whole[: len(vector)] - vector))
        if not (residual := defect / parallel.norm(self._comm, np.abs(vector))) <= _RESIDUAL:
            raise SolveError(f"The flow's modes were found only to a residual of {residual:.1e}.")
        return whole

    def best_guess(self) -> Floats:
        """A vector that holds much of the leading modes."""
        basis, total = self._solver.getBV(), 0.0
        for index in range(_VECTORS // 6):
            column = basis.getColumn(index)
            total = total + column.array_r
            basis.restoreColumn(index, column)
        return np.asarray(total)

    def _set_up(self, size: int) -> Any:
        library, whole, comm = slepc(), self._comm.allreduce(size), self._comm
        self._matrix = PETSc.Mat().createConstantDiagonal(((size, whole),) * 2, 2.0, comm)
        solver = keep(self._stack, library.EPS().create(comm))
        solver.setOperators(keep(self._stack, self._matrix))
        solver.setProblemType(library.EPS.ProblemType.NHEP)
        solver.setWhichEigenpairs(library.EPS.Which.TARGET_REAL)
        solver.setTarget(_FAR)
        most = min(2 * (self._wanted.count + _MOST_EXTRA + 1), whole - 1)
        solver.setDimensions(most, min(max(_VECTORS, 3 * most), whole))
        solver.setTolerances(self._wanted.precision, _MOST_CYCLES)
        solver.setStoppingTest(self._reason)
        solver.setPurify(False)
        region, transform = keep(self._stack, solver.getRG()), keep(self._stack, solver.getST())
        region.setType(library.RG.Type.INTERVAL)
        region.setIntervalEndpoints(-(_FAR**2), _FAR, -_FAR, _FAR)
        transform.setType(library.ST.Type.SINVERT)
        transform.setShift(1.0)
        transform.setMatMode(library.ST.MatMode.SHELL)
        ksp = keep(self._stack, transform.getKSP())
        ksp.setType("preonly")
        inverse = keep(self._stack, ksp.getPC())
        inverse.setType("python")
        inverse.setPythonContext(self)
        return solver

    def _reason(self, solver: Any, cycles: int, most_cycles: int, converged: int, _: int) -> int:
        """SLEPc's stopping test, which it calls after each cycle."""
        values, is_pending = self._estimates(solver, converged)
        needed = self._needed(values)
        if cycles >= _EXTRA_CYCLES:
            needed = max(self._wanted.count, min(needed, int(np.r_[is_pending, True].argmax())))
        self._count = self._comm.bcast(needed)
        self.is_done = self._comm.bcast(len(values) >= needed and not is_pending[:needed].any())
        # Once it holds all finite eigenvalues, the basis could grow only by rounding errors.
        if not self.is_done and converged >= self._finite:
            self._failure = self._failure or _too_few(
                str(np.count_nonzero(~is_pending)), self._wanted
            )
        speed = self._comm.bcast(np.abs(values[:needed]).max(initial=0))
        if not self.is_done and cycles == _PATIENCE and speed < self._shift / 2:
            self.better_shift = max(speed, self._shift / _STEEPEST)
        ends = self.is_done or self.better_shift < self._shift or self._failure
        reasons = slepc().EPS.ConvergedReason
        return reasons.CONVERGED_USER if ends or cycles >= most_cycles else reasons.ITERATING

    def _estimates(self, solver: Any, converged: int) -> tuple[Complexes, Mask]:
        """The Ritz values, rightmost first, and which of them have yet to converge."""
        small, name = solver.getDS(), slepc().DS.MatType.A
        matrix = small.getMat(name)
        schur = np.array(matrix.getDenseArray())[: matrix.getSize()[1]]
        small.restoreMat(name, matrix)
        blocks = schur[:converged, :converged], schur[converged:, converged:]
        with np.errstate(divide="ignore", invalid="ignore"):
            values = 1 + 1 / np.concatenate([np.linalg.eigvals(block) for block in blocks])
        kept = np.flatnonzero((values.real < _FAR) & (values.imag >= 0) & (values.imag < _FAR))
        order = kept[np.argsort(-values[kept].real, kind="stable")]
        return self._shift * values[order], order >= converged

    def _needed(self, values: Complexes) -> int:
        """How many of these sorted eigenvalues are wanted."""
        near = np.count_nonzero(values.real >= values.real[:1] - self._wanted.window)
        return max(self._wanted.count, min(int(near), 1 + _MOST_EXTRA))
