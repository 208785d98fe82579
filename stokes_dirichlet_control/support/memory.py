"""Signs that memory has run out, which every library and child process gives in its own way."""

import re
import resource

_SIGNS = re.compile(
    r"MemoryError|bad_alloc|[Oo]ut of memory|Cannot allocate memory"
    r"|[Mm]emory (allocation|exhausted)"
    r"|failed to map segment|cannot map zero-fill"  # The loader, of a shared library.
    r"|RuntimeError: (Resource temporarily unavailable|can't start new thread)"  # Of its stack.
    r"|INFOG\(1\)=-(5|7|13)\b"  # MUMPS.
)
_BLAS_BYTES = 330 * 2**20  # The buffers of the four copies of OpenBLAS in the wheels.


def shows_no_memory(report: str) -> bool:
    """Whether a traceback or a log says that memory ran out."""
    return bool(_SIGNS.search(report))


def reserve_blas_buffers() -> None:
    """Have each BLAS take its buffer now. One that finds no room at its first call crashes."""
    import basix
    import numpy as np
    import scipy.linalg
    from petsc4py import PETSc

    np.empty(_BLAS_BYTES, np.uint8)  # This raises an error instead.
    basix.create_element(basix.ElementFamily.P, basix.CellType.triangle, 1)
    np.linalg.solve(np.eye(2), np.ones(2))
    scipy.linalg.lu_factor(np.eye(2))
    matrix = PETSc.Mat().createDense(2, array=np.eye(2), comm=PETSc.COMM_SELF)
    matrix.factorLU(*matrix.getOrdering("natural"))
    matrix.destroy()


def is_memory_limited() -> bool:
    """Whether `ulimit -v` is set. Many libraries crash without a word when they reach it."""
    return resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY


def ended_for_memory(status: int, report: str) -> bool:
    """Whether a child process with this status and this output ended for lack of memory."""
    return (status != 0 and shows_no_memory(report)) or (status < 0 and is_memory_limited())
