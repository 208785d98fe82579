"""The pictures of a result folder."""

import csv
import importlib
import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from .. import plot
from ..results.files import own_files
from ..results.files.layout import CHARTS, CONTROL, SWEEP, VIEWS, read_header, read_summary
from ..support.environment import child_environment
from ..support.errors import InputError
from ..support.memory import is_memory_limited, shows_no_memory
from ..support.notices import LOG
from .charts import trade_off
from .figures import save
from .fit import draw_fit, stored_fit
from .look import Look
from .scene import Scene

_SWEPT = ("rho", "relative", "objective", "misfit", "control_norm")
_CHILD = "from stokes_dirichlet_control.plot.pictures import _serve; _serve()"
_LIBRARIES = "matplotlib.figure", "matplotlib.backends.backend_agg", "pyvista.plotting"
_scene = cache(Scene.read)


def draw_pictures(
    painters: "Painters",
    folder: Path,
    checkpoint: Path,
    look: Look | None = None,
    ending: str = "png",
) -> list[Path]:
    """Draw what can be drawn here, with a notice of what cannot. Returns the files.

    Only the charts take another `ending`.
    """
    with own_files.drafting(folder) as draft:
        paths = [draft / path.name for path in _pictures_of(folder, checkpoint, ending)]
        drawn, cause = painters.draw(folder, checkpoint, look or Look(), paths)
        published = own_files.publish(draft, drawn)
    if missing := ", ".join(path.name for path in paths if path not in drawn):
        LOG.warning(f"Could not draw {missing}: {cause} Then run: stokes-control plot {folder}")
    if not checkpoint.exists():
        LOG.warning("The run has no checkpoint (output.fields is false), so only charts are drawn.")
    return published


def _pictures_of(folder: Path, checkpoint: Path, ending: str) -> list[Path]:
    """The charts come first, before any crash."""
    paths = [folder / f"{name}.{ending}" for name in CHARTS]
    paths += [folder / f"{name}.png" for name in VIEWS if checkpoint.exists()]
    if len((folder / CONTROL).read_bytes().splitlines()) == 1:  # A plain flow.
        paths = [path for path in paths if not path.stem.startswith(("control", "adjoint"))]
    if not (checkpoint.exists() and "measurements" in read_summary(folder)["levels"][-1]):
        paths = [path for path in paths if path.stem != "measurements"]
    for name, key in {"wall-shear": "wall_facets", "mode": "modes"}.items():
        if checkpoint.exists() and not read_header(checkpoint)[key]:
            paths = [path for path in paths if path.stem != name]
    return paths


def draw_comparison(folders: Sequence[Path], width: float | None, ending: str) -> Path:
    """One convergence chart for all these runs, in the folder of the first."""
    names = [folder.resolve().name for folder in folders]
    labels = names if len(set(names)) == len(names) else map(str, folders)
    with _needing_matplotlib():
        figure = plot.convergence(dict(zip(labels, folders)), width=width)
    return _save_chart(figure, folders[0] / f"comparison.{ending}", width)


def draw_sweep(folder: Path, width: float | None = None, ending: str = "png") -> Path:
    """The chart of the folder's table."""
    with (folder / SWEEP).open(encoding="utf-8", newline="") as file:
        try:
            rows = [
                {key: float(row[key] or "nan") for key in _SWEPT} for row in csv.DictReader(file)
            ]
        except (KeyError, TypeError, ValueError):
            rows = []
    if not rows:
        raise InputError(f"{folder / SWEEP} is not the table of a sweep.")
    with _needing_matplotlib():
        figure = trade_off(rows, width)
    return _save_chart(figure, (folder / SWEEP).with_suffix(f".{ending}"), width)


def _save_chart(figure: Any, path: Path, width: float | None) -> Path:
    own_files.claim(path.parent, re.escape(path.name))
    with own_files.drafting(path.parent) as draft:
        save(figure, draft / path.name, width)
        own_files.publish(draft)
    return path


@contextmanager
def _needing_matplotlib() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(f'Pictures need the extra "plot" ({error}).') from None


class Painters(ExitStack):
    """They draw once, and end with their `with` block."""

    _child: subprocess.Popen[str] | None = None

    def get_ready(self) -> None:
        """Have them load their libraries now, which takes about as long as drawing."""
        if self._child is None:
            self._child = self.enter_context(_start())
            self.callback(self._child.kill)

    def draw(
        self, folder: Path, checkpoint: Path, look: Look, paths: Sequence[Path]
    ) -> tuple[list[Path], str]:
        """The pictures that were drawn, and why not, if some were not."""
        self.get_ready()
        assert self._child is not None
        job = json.dumps([folder, checkpoint, vars(look), paths], default=str)
        said, noise = self._child.communicate(job)
        errors = dict(line.partition(" ")[::2] for line in said.splitlines())
        drawn = [path for path in paths if errors.get(path.name) == ""]
        ending = noise.strip().rpartition("\n")[2] if self._child.returncode > 0 else ""
        error = next(filter(None, (errors.get(path.name) for path in paths)), ending)
        return drawn, _cause(error)


def _start() -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _CHILD],
        env=child_environment(PYVISTA_OFF_SCREEN="true"),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    )


def _cause(error: str) -> str:
    """A crash leaves no error."""
    if error.startswith("ModuleNotFoundError"):
        return f'{error.partition(": ")[2]}. Install the extra "plot".'
    if shows_no_memory(error) or is_memory_limited():  # OpenGL then fails in many ways.
        return (
            f"memory seems to have run out ({error or 'a crash'}). Allow more, as with ulimit -v."
        )
    if not error or "libGL" in error or "libX" in error:
        return "there is no working OpenGL. On Debian or Ubuntu, install libosmesa6."
    return f"{error} Mend that."


def _serve() -> None:
    """In the child: wait for the job, and write a line with each picture's name and any error."""
    with suppress(ImportError):  # The picture that needs it will say so.
        for library in _LIBRARIES:
            importlib.import_module(library)
    folder, checkpoint, look, names = json.load(sys.stdin)
    for path in map(Path, _shared_with_a_twin(names)):
        line = path.name
        try:
            save(_picture(path.stem, Path(folder), Path(checkpoint), look), path, look["width"])
        except Exception as error:
            line += f" {type(error).__name__}: {' '.join(str(error).split())}"
        os.write(1, f"{line}\n".encode())  # In one piece, as the twin writes there too.
    os._exit(0)  # Unloading the libraries would only keep the user waiting.


def _picture(name: str, folder: Path, checkpoint: Path, look: Mapping[str, Any]) -> Any:
    if name == "measurements":
        return draw_fit(*stored_fit(checkpoint), look["width"])
    draw = getattr(plot, name.replace("-", "_"))
    if name in CHARTS:
        return draw(folder, width=look["width"])
    return draw(_scene(checkpoint), **look)


def _shared_with_a_twin(names: Sequence[str]) -> Iterator[str]:
    """Forks, so that the libraries load only once. Whichever process is free takes the next."""
    tickets, dispenser = os.pipe()
    os.write(dispenser, bytes(range(len(names))))
    os.close(dispenser)
    twin = os.fork() if sys.platform == "linux" else 0  # Elsewhere, graphics do not survive that.
    while ticket := os.read(tickets, 1):
        yield names[ticket[0]]
    if twin:
        os.waitpid(twin, 0)
