"""Constraints as projections, and matrices restricted to what they leave free."""

from contextlib import ExitStack
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse
from petsc4py import PETSc

from ..support import parallel
from ..support.arrays import Floats
from .matrices import Matrix, from_rows, keep


class Subspace:
    """The range of a projection Π = diag(diagonal) + links, which need not be orthogonal.

    `diagonal` has zeros and ones. `links` is this rank's rows, with the columns of all ranks.
    """

    def __init__(
        self, comm: parallel.Comm, stack: ExitStack, diagonal: Floats, links: Any = None
    ) -> None:
        self._comm, self._stack, self.diagonal = comm, stack, diagonal
        self._is_diagonal = not parallel.any_rank(comm, links is not None and links.count_nonzero())
        self._links = None if self._is_diagonal else links

    @cached_property
    def projection(self) -> Matrix:
        """The matrix of the projection Π."""
        return Matrix(self._matrix(self.diagonal, 1.0), self._comm, self._stack)

    def project(self, x: Floats) -> Floats:
        """Πx, for a vector or for each column."""
        if self._is_diagonal:
            return (self.diagonal * x.T).T
        return self.projection @ x if x.ndim == 1 else self.projection.times_columns(x)

    def project_load(self, x: Floats) -> Floats:
        """Πᵀx, for a load vector or for each column."""
        if self._is_diagonal:
            return self.project(x)
        return self._transposed @ x if x.ndim == 1 else self._transposed.times_columns(x)

    @cached_property
    def _transposed(self) -> Matrix:
        return self.projection.transposed(self._stack)

    def restrict(self, matrix: Matrix, stack: ExitStack, shift: Floats | None = None) -> Matrix:
        """ΠᵀAΠ + (I − Π)ᵀD(I − Π) + diag(shift), for some D > 0.

        That is the matrix on the subspace, with no change of size or of coordinates.
        """
        if self._is_diagonal:
            result = Matrix(matrix.petsc.copy(), self._comm, stack)
            result.scale(self.diagonal)
            added = 1 - self.diagonal + (0.0 if shift is None else shift)
            self._add_diagonal(result, added, has_room=matrix.diagonal()[added != 0].all())
            return result
        result = Matrix(matrix.petsc.ptap(self.projection.petsc), self._comm, stack)
        with ExitStack() as scratch:
            rest = Matrix(self._matrix(1 - self.diagonal, -1.0), self._comm, scratch)
            # Where a node's components mix, both terms must have the same size.
            sizes = np.abs(matrix.diagonal())
            rest.left.array[:] = np.sqrt(np.where(sizes > 0, sizes, 1))
            rest.petsc.diagonalScale(rest.left)
            result.petsc.axpy(1.0, keep(scratch, rest.petsc.transposeMatMult(rest.petsc)))
        if shift is not None:
            self._add_diagonal(result, shift, has_room=False)
        return result

    def _add_diagonal(self, matrix: Matrix, values: Floats, has_room: Any) -> None:
        """Add to a diagonal in place. That is far faster if the matrix `has_room` for it."""
        grows, structure = parallel.any_rank(self._comm, not has_room), PETSc.Mat.Structure
        with ExitStack() as scratch:
            added = keep(scratch, self._matrix(values, 0.0))
            matrix.petsc.axpy(1.0, added, structure.DIFFERENT if grows else structure.SUBSET)

    def _matrix(self, diagonal: Floats, share_of_links: float) -> PETSc.Mat:
        count, nonzero = len(diagonal), np.flatnonzero(diagonal)
        columns = parallel.offset(self._comm, count) + nonzero
        starts = np.r_[0, np.cumsum(diagonal != 0)]
        shape = count, self._comm.allreduce(count)
        rows = sparse.csr_array((diagonal[nonzero], columns, starts), shape)
        if share_of_links and self._links is not None:
            rows = rows + share_of_links * self._links
        return from_rows(rows, count, self._comm)
