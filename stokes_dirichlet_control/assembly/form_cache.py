"""FFCx's cache of compiled forms, made safe against killed runs and other runs.

FFCx claims a form by creating its source file. If that run is killed, later ones wait in vain.
So a run also holds a lock while it compiles, which the system frees however the run ends.
"""

import fcntl
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.machinery import EXTENSION_SUFFIXES, ExtensionFileLoader, ModuleSpec
from pathlib import Path
from typing import IO, Any

import ffcx.codegeneration.jit as ffcx_jit
from dolfinx import jit

from ..errors import SolveError
from ..support.notices import LOG
from ..support.parallel import Comm

_PATIENCE = 5  # Seconds of waiting that need no notice.
# FFCx would load the module again each time that a form is used.
_LOADED: dict[Path, tuple[Any, Any]] = {}


@contextmanager
def guarded_cache(comm: Comm) -> Iterator[dict[str, Path]]:
    """The options to compile with. A form that is in the cache is read with no lock or write."""
    folder = jit.get_options()["cache_dir"] / "stokes_dirichlet_control"
    look_up, locks = ffcx_jit.get_cached_module, ExitStack()

    def claim_or_look_up(name: str, objects: list[str], *rest: Any) -> Any:
        source = folder / f"{name}.c"
        if _LOADED.get(source, (None,))[0] is None:
            _claim(source, locks, notify=comm.rank == 0)
            is_ready = source.with_suffix(".c.cached").exists()
            _LOADED[source] = _load(source, objects) if is_ready else look_up(name, objects, *rest)
        return _LOADED[source]

    # Only FFCx knows a form's name in the cache, and it has no hook.
    ffcx_jit.get_cached_module = claim_or_look_up
    try:
        with locks:
            yield {"cache_dir": folder}
    except Exception as error:
        text = f"{type(error).__name__} {error}".lower()
        if not (isinstance(error, OSError) or "compil" in text or "jit" in text):
            raise
        raise SolveError(
            f"A form could not be compiled in {folder} ({error}). That needs a C compiler, "
            "Python's headers and a folder with room to write in, which XDG_CACHE_HOME can name."
        ) from error
    finally:
        ffcx_jit.get_cached_module = look_up


def _load(source: Path, objects: list[str]) -> tuple[list[Any], Any]:
    """FFCx would list the whole folder to find the module, which is slow once that is full."""
    loader = ExtensionFileLoader(source.stem, str(source.with_suffix(EXTENSION_SUFFIXES[0])))
    module = loader.create_module(ModuleSpec(loader.name, loader, origin=loader.path))
    loader.exec_module(module)
    return [getattr(module.lib, name) for name in objects], module


def _claim(source: Path, locks: ExitStack, notify: bool) -> None:
    """Return once the form is compiled, or is this process's to compile."""
    is_ready = source.with_suffix(".c.cached").exists
    if is_ready():
        return
    source.parent.mkdir(parents=True, exist_ok=True)
    lock = locks.enter_context(source.with_suffix(".lock").open("a"))
    started = time.monotonic()
    while not (is_ready() or _take(lock, source)):
        if notify and time.monotonic() > started + _PATIENCE:
            LOG.warning(f"Waiting for another run that is compiling a form in {source.parent}.")
            notify = False
        time.sleep(0.05)


def _take(lock: IO[str], source: Path) -> bool:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # Some cluster file systems have no locks. FFCx is then on its own.
        return True
    if not source.with_suffix(".c.cached").exists():
        source.unlink(missing_ok=True)
    return True
