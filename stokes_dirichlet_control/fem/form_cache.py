"""DOLFINx's compiler, with a cache that a killed run cannot block.

DOLFINx marks a form as being compiled, and later runs wait for that mark to go. So each form is
compiled in a draft folder here, which gets its name in the cache only once it is whole.
"""

import os
import sys
import sysconfig
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import cffi
import ffcx.naming
import numpy as np
import ufl
from dolfinx import jit
from mpi4py import MPI

from ..support import parallel
from ..support.arrays import Floats
from ..support.errors import SolveError

type Source = ufl.Form | tuple[Any, Floats]  # The pair is an expression and its points.

_REAL: dict[str, Any] = {"scalar_type": "float64"}


def compiled(source: Source, comm: parallel.Comm) -> tuple[Any, int]:
    """The `ufcx_form` or the `ufcx_expression` of the source, and its address."""
    # FFCx tells quadrature points apart by their printed form, so all digits must show.
    with np.printoptions(formatter={"all": _exactly}, threshold=sys.maxsize, linewidth=75):
        folder = _folder(source)
        # The first rank compiles for all that share its file system.
        parallel.on_root(comm, lambda: _provide(source, folder))
        with parallel.together(comm):
            _provide(source, folder)
            try:
                code, module, _ = _jit(source, folder)
            except (ImportError, OSError) as error:
                raise SolveError(
                    f"{folder} cannot be loaded. Delete it, and try again. ({error})"
                ) from None
    return code, int(module.ffi.cast("uintptr_t", module.ffi.addressof(code)))


def _exactly(number: Any) -> str:
    return float(number).hex()


def _folder(source: Source) -> Path:
    """The folder of a compiled form, whose name changes with all that its library depends on."""
    options = jit.get_options()
    build = os.environ.get("CC"), sysconfig.get_config_vars("CFLAGS", "SOABI")
    settings = ffcx.get_options(_REAL), options["cffi_extra_compile_args"], options["cffi_debug"]
    name = ffcx.naming.compute_signature([source], str((settings, build)))
    return Path(options["cache_dir"], "stokes_dirichlet_control", name)


def _provide(source: Source, folder: Path) -> None:
    """Compile the form, unless it is in the cache."""
    if folder.exists():
        return
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            _jit(source, draft := Path(scratch, "draft"))
            with suppress(OSError):  # Another run was faster.
                draft.rename(folder)
    except (OSError, cffi.VerificationError) as error:
        raise SolveError(
            f"A form could not be compiled in {folder.parent} ({error}). That needs a C compiler, "
            "which CC can name, and a folder with room to write in, which XDG_CACHE_HOME can name."
        ) from error


def _jit(source: Source, folder: Path) -> Any:
    return jit.ffcx_jit(MPI.COMM_SELF, source, _REAL, {"cache_dir": folder})
