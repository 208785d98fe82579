"""Small collective operations. Every function here must be called by all ranks."""

import gc
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from .arrays import Floats, Indices, largest
from .errors import SolveError
from .notices import LOG

Comm = MPI.Intracomm

_COMMUNICATORS = 96  # More than any stage needs at once.

_SILENT = logging.Logger("silent", logging.CRITICAL + 1)


def log(comm: Comm) -> logging.Logger:
    """The package's logger on the first rank, and a silent one on the others."""
    return LOG if comm.rank == 0 else _SILENT


@contextmanager
def muted() -> Iterator[None]:
    """Log nothing in this block."""
    before, LOG.disabled = LOG.disabled, True
    try:
        yield
    finally:
        LOG.disabled = before


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Raise on all ranks what the block raises on any. The block must not communicate."""
    error = None
    try:
        yield
    except Exception as raised:
        error = raised
    first = _reduced(comm, comm.size if error is None else comm.rank, MPI.MIN)
    if first < comm.size:
        copy = comm.bcast(error, root=first)
        raise error if error is not None and comm.rank == first else copy


def on_root[T](comm: Comm, task: Callable[[], T]) -> T:
    """Run a task on the first rank, and hand its result or its error to all."""
    with together(comm):
        result = task() if comm.rank == 0 else None
    return comm.bcast(result) if comm.size > 1 else result  # type: ignore[return-value]


def require_communicators(comm: Comm) -> None:
    """Raise now if a mesh and a solve might not get theirs, as MPI would then abort."""
    if _spare_communicators(comm) < _COMMUNICATORS:
        gc.collect()
        if _spare_communicators(comm) < _COMMUNICATORS:
            raise SolveError(
                "MPI is running out of communicators, of which every mesh that is kept holds "
                "about twenty. Let go of old meshes, problems and solutions, or keep only their "
                "numbers. Any number of solutions on one mesh can be kept."
            )


def _spare_communicators(comm: Comm) -> int:
    spares = [comm.Dup()]
    spares[0].Set_errhandler(MPI.ERRORS_RETURN)
    with suppress(MPI.Exception):
        while len(spares) < _COMMUNICATORS:
            spares.append(spares[0].Dup())
    for spare in spares:
        spare.Free()
    return len(spares)


def total(comm: Comm, values: Floats) -> Floats:
    """The entrywise sum over the ranks."""
    result = np.array(values, dtype=float, order="C")
    comm.Allreduce(MPI.IN_PLACE, result)
    return result


def norm(comm: Comm, values: Floats) -> float:
    """The Euclidean norm of a distributed array."""
    return math.sqrt(_reduced(comm, float(np.vdot(values, values)), MPI.SUM))


def maximum(comm: Comm, values: Floats | float) -> float:
    """The maximum norm of a distributed array."""
    return _reduced(comm, largest(values), MPI.MAX)


def any_rank(comm: Comm, condition: Any) -> bool:
    """Whether the condition holds on at least one rank."""
    return _reduced(comm, bool(condition), MPI.LOR)


def _reduced[T](comm: Comm, value: T, operation: MPI.Op) -> T:
    return comm.allreduce(value, operation) if comm.size > 1 else value


def offset(comm: Comm, count: int) -> int:
    """The sum of `count` over the lower ranks."""
    return comm.exscan(count) or 0


def concatenate(comm: Comm, rows: NDArray[Any]) -> NDArray[Any]:
    """The rows of all ranks, on every rank. For boundary data, never for volume data."""
    return np.concatenate(comm.allgather(rows))


def distinct(comm: Comm, labels: Indices) -> Indices:
    """The labels that any rank has, in ascending order."""
    return np.unique(concatenate(comm, np.unique(labels)))


def fetch(comm: Comm, rows: NDArray[Any], wanted: Indices) -> NDArray[Any]:
    """Pick rows by global index from an array that is spread over the ranks in order."""
    if comm.size == 1:
        return rows[wanted]
    starts = np.cumsum([0, *comm.allgather(len(rows))])
    order = np.argsort(wanted, kind="stable")
    requests = comm.alltoall(np.split(wanted[order], np.searchsorted(wanted[order], starts[1:-1])))
    replies = comm.alltoall([rows[request - starts[comm.rank]] for request in requests])
    result = np.empty((len(wanted), *rows.shape[1:]), dtype=rows.dtype)
    result[order] = np.concatenate(replies)
    return result
