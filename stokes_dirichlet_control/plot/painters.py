"""Two child processes that draw a run's pictures.

VTK can crash where there is no OpenGL, and the solver's process should not have to load it.
"""

import importlib
import json
import os
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path

from .. import plot
from ..output.layout import CHARTS
from .figures import save
from .fit import draw_fit, stored_fit
from .look import Look
from .scene import Scene

_CHILD = "from stokes_dirichlet_control.plot.painters import _serve; _serve()"
_LIBRARIES = "matplotlib.figure", "matplotlib.backends.backend_agg", "pyvista.plotting"


class Painters(ExitStack):
    """They draw once, and end with their `with` block."""

    def __init__(self) -> None:
        super().__init__()
        self._children: list[subprocess.Popen[str]] = []

    def get_ready(self) -> None:
        """Have them load their libraries now, which takes about as long as drawing."""
        while len(self._children) < 2:
            self._children.append(child := self.enter_context(_start()))
            self.callback(child.kill)

    def draw(self, checkpoint: Path, look: Look, paths: Sequence[Path]) -> tuple[list[Path], str]:
        """The pictures that were drawn, and why not, if some were not."""
        self.get_ready()
        jobs = [json.dumps([checkpoint, vars(look), paths[k::2]], default=str) for k in (0, 1)]
        with ThreadPoolExecutor() as pool:
            said = list(pool.map(subprocess.Popen.communicate, self._children, jobs))
        names = {name for output, _ in said for name in output.split()}
        ends = [(child.returncode, errors) for child, (_, errors) in zip(self._children, said)]
        worst = max(ends, key=lambda end: abs(end[0]))
        return [path for path in paths if path.name in names], _cause(*worst)


def _start() -> subprocess.Popen[str]:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _CHILD],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYVISTA_OFF_SCREEN": "true"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    )


def _cause(status: int, errors: str) -> str:
    last = (errors.strip().splitlines() or [""])[-1]
    if last.startswith("ModuleNotFoundError"):
        return f'{last.partition(": ")[2]}. Install the extra "plot".'
    if status < 0 or "libGL" in last or "libX" in last:
        return "there is no working OpenGL. On Debian or Ubuntu, install libosmesa6."
    return f"{last} Mend that."


def _serve() -> None:
    """In the child: wait for the job, and name each picture once it is saved."""
    with suppress(ImportError):  # The picture that needs it will say so.
        for library in _LIBRARIES:
            importlib.import_module(library)
    checkpoint, look, names = json.load(sys.stdin)
    scene, width = None, look["width"]
    for path in map(Path, names):
        draw = getattr(plot, path.stem.replace("-", "_"))
        if path.stem == "measurements":
            picture = draw_fit(*stored_fit(Path(checkpoint)), width)
        elif path.stem in CHARTS:
            picture = draw(path.parent, width=width)
        else:
            picture = draw(scene := scene or Scene.read(Path(checkpoint)), **look)
        print(save(picture, path, width).name, flush=True)
    os._exit(0)  # Unloading the libraries would only keep the user waiting.
