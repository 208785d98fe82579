"""The C code that FFCx writes for a form, compiled to a library and kept on disk.

DOLFINx would wrap each library in a Python module, which doubles the compiler's time, and a run
that is killed meanwhile makes later ones wait in vain. Here a library gets its name only once
it is whole, so runs can share the cache without locks.
"""

import functools
import os
import shlex
import subprocess
import sysconfig
import uuid
from pathlib import Path
from typing import Any

import cffi
import ffcx.codegeneration.jit as ufcx
import ffcx.compiler
import ffcx.naming
import ufl
from dolfinx import jit

from ..errors import SolveError
from ..support import parallel
from ..support.arrays import Floats

type Source = ufl.Form | tuple[Any, Floats]  # The pair is an expression and its points.

FFI = cffi.FFI()
_NAMESPACE = "kernel"
# Bessel functions are POSIX's, not C's. An undeclared function would be taken to return an int.
_LANGUAGE = ("-std=c17", "-D_XOPEN_SOURCE=700", "-Werror=implicit-function-declaration")


def compiled(source: Source, comm: parallel.Comm) -> Any:
    """A pointer to the `ufcx_form` or the `ufcx_expression`, which stays valid."""
    path = _path(source)
    # The first rank compiles for all that share its file system.
    parallel.on_root(comm, lambda: _provide(source, path))
    with parallel.together(comm):
        _provide(source, path)
        kind = "form" if isinstance(source, ufl.Form) else "expression"
        return getattr(_library(path), f"{kind}_{_NAMESPACE}_0")


def _path(source: Source) -> Path:
    # FFCx's signature has only the first digits of the points.
    points = b"" if isinstance(source, ufl.Form) else source[1].tobytes()
    tag = str((_ffcx_options(), _flags(), sysconfig.get_platform(), points))
    name = ffcx.naming.compute_signature([source], tag)
    return Path(jit.get_options()["cache_dir"], "stokes_dirichlet_control", f"{name}.so")


def _ffcx_options() -> dict[str, Any]:
    return ffcx.get_options({"scalar_type": "float64"})


def _flags() -> list[str]:
    """With those that the user has set for DOLFINx."""
    options = jit.get_options()
    libraries = [f"-l{name}" for name in ("m", *(options["cffi_libraries"] or ()))]
    return [*_LANGUAGE, "-shared", "-fPIC", *options["cffi_extra_compile_args"], *libraries]


def _provide(source: Source, path: Path) -> None:
    try:
        if not path.exists():
            _compile(_code(source), path)
    except (OSError, subprocess.CalledProcessError) as error:
        reason = getattr(error, "stderr", "").strip() or error
        raise SolveError(
            f"A form could not be compiled in {path.parent} ({reason}). That needs a C compiler, "
            "which CC can name, and a folder with room to write in, which XDG_CACHE_HOME can name."
        ) from error


def _code(source: Source) -> str:
    (_, code), _ = ffcx.compiler.compile_ufl_objects([source], _ffcx_options(), None, _NAMESPACE)
    return code


def _compile(code: str, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid.uuid4().hex}.part")
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC"))
    headers = ffcx.codegeneration.get_include_path()
    line = [*compiler, "-I", headers, "-o", str(draft), "-x", "c", "-", *_flags()]
    try:
        subprocess.run(line, input=code, text=True, capture_output=True, check=True)
        if not path.exists():  # A network file system would take it from a run that uses it.
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@functools.cache
def _library(path: Path) -> Any:
    _declare()
    try:
        return FFI.dlopen(str(path), FFI.RTLD_LOCAL)
    except OSError as error:
        raise SolveError(f"{path} cannot be loaded. Delete it, and try again. ({error})") from None


@functools.cache
def _declare() -> None:
    FFI.cdef(
        ufcx.UFC_HEADER_DECL.format("float64")
        + ufcx.UFC_INTEGRAL_DECL
        + ufcx.UFC_FORM_DECL
        + ufcx.UFC_EXPRESSION_DECL
        + f"extern ufcx_form* form_{_NAMESPACE}_0;"
        + f"extern ufcx_expression* expression_{_NAMESPACE}_0;"
    )
