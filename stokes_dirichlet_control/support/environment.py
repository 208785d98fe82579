"""What the package needs from its surroundings: a usable DOLFINx, and one thread a rank."""

import functools
import gc
import os
import re
import signal
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Any

from .._version import __version__

_ADVICE = (
    "Run in the Docker image dolfinx/dolfinx:v0.11.0, or, on Linux x86-64, install this package "
    'with its extra into a fresh environment: pip install ".[binary]" in the checkout.'
)

# With these, a library in a child process that starts MPI would try to join the parent's ranks.
_LAUNCHER = re.compile(r"(PMIX?|OMPI(?!_ALLOW)|ORTE|PRTE|HYDRA|HYDI|PALS|SLURM)_|MPI_LOCAL")


def require_dolfinx() -> None:
    """Import DOLFINx, or raise an ImportError that says what to do."""
    try:
        # The binary wheel finds its MPI library only if mpi4py comes first.
        from mpi4py import MPI  # noqa: F401, I001
        import dolfinx
        import petsc4py  # noqa: F401
    except (ImportError, RuntimeError) as error:
        raise ImportError(f"DOLFINx 0.11 with PETSc is needed ({error}). {_ADVICE}") from None
    release = tuple(int(part) for part in dolfinx.__version__.split(".")[:2])
    if release != (0, 11):  # fem/compiler.py uses private names, which any release may change.
        age = "old" if release < (0, 11) else "new"
        raise ImportError(f"DOLFINx {dolfinx.__version__} is too {age}: 0.11 is needed. {_ADVICE}")
    if dolfinx.default_scalar_type(0).dtype != "float64":
        raise ImportError(
            "This DOLFINx is complex-valued or in single precision: the real build is needed. "
            "In the Docker image, run: source dolfinx-real-mode"
        )
    _take_back_sigpipe()


def _take_back_sigpipe() -> None:
    """PETSc would abort the run where Python raises BrokenPipeError, as when a child has ended."""
    with suppress(ValueError, TypeError):  # Not in the main thread, or in an embedded Python.
        signal.signal(signal.SIGPIPE, signal.getsignal(signal.SIGPIPE))


@contextmanager
def lasting_imports() -> Iterator[None]:
    """Spare the garbage collector all that this block loads. Only for a process of our own.

    It would search the libraries in vain again and again, for a quarter of a small run's time.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def child_environment(**more: str) -> dict[str, str]:
    """The variables for a child process that imports what this one can, and is no MPI rank."""
    kept = {name: value for name, value in os.environ.items() if not _LAUNCHER.match(name)}
    return kept | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))} | more


def versions() -> dict[str, str]:
    """The versions that a result depends on."""
    import basix
    import dolfinx
    import numpy
    import petsc4py
    import scipy
    import ufl

    modules = (dolfinx, ufl, basix, petsc4py, numpy, scipy)
    return {"stokes_dirichlet_control": __version__} | {m.__name__: m.__version__ for m in modules}


def one_blas_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread: its calls here are small, and the cores belong to the ranks."""
    return _thread_pools().limit(limits=1, user_api="blas")


@functools.cache
def _thread_pools() -> Any:
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()
