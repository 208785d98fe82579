"""The pictures of a result folder.

They are drawn in child processes: VTK can crash where there is no OpenGL, and the solver's
process should not have to load it.
"""

import csv
import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from .. import plot
from ..errors import InputError
from ..output.layout import CHARTS, CONTROL, SWEEP, VIEWS, partial_name, read_header, read_summary
from ..support.notices import LOG
from .charts import trade_off
from .fit import draw_fit, stored_fit
from .look import Look
from .scene import Scene

_SWEPT = ("rho", "relative", "objective", "misfit", "control_norm")
_CHILD = (
    "import sys; from stokes_dirichlet_control.plot.pictures import _draw; _draw(*sys.argv[1:])"
)


def draw_pictures(
    folder: Path, checkpoint: Path, look: Look | None = None, ending: str = "png"
) -> list[Path]:
    """Draw what can be drawn here, with a notice of what cannot. Returns the files.

    Only the charts take another `ending`.
    """
    paths = [folder / f"{name}.{ending}" for name in CHARTS]
    paths += [folder / f"{name}.png" for name in VIEWS if checkpoint.exists()]
    for path in paths:
        path.unlink(missing_ok=True)
    if len((folder / CONTROL).read_bytes().splitlines()) == 1:  # A plain flow.
        paths = [path for path in paths if not path.stem.startswith(("control", "adjoint"))]
    if not (checkpoint.exists() and "measurements" in read_summary(folder)["levels"][-1]):
        paths = [path for path in paths if path.stem != "measurements"]
    for name, key in {"wall-shear": "wall_facets", "mode": "modes"}.items():
        if checkpoint.exists() and not read_header(checkpoint)[key]:
            paths = [path for path in paths if path.stem != name]
    with ThreadPoolExecutor() as pool:  # The charts come first in each half, before any crash.
        children = list(
            pool.map(partial(_child, checkpoint, look or Look()), (paths[::2], paths[1::2]))
        )
    if missing := [path.name for path in paths if not path.exists()]:
        cause = _cause(max(children, key=lambda child: abs(child.returncode)))
        LOG.warning(
            f"Could not draw {', '.join(missing)}: {cause} Then run: stokes-control plot {folder}"
        )
    if not checkpoint.exists():
        LOG.warning("The run has no checkpoint (output.fields is false), so only charts are drawn.")
    return [path for path in paths if path.exists()]


def draw_comparison(folders: Sequence[Path], width: float | None, ending: str) -> Path:
    """One convergence chart for all these runs, in the folder of the first."""
    names = [folder.resolve().name for folder in folders]
    labels = names if len(set(names)) == len(names) else map(str, folders)
    with _needing_matplotlib():
        figure = plot.convergence(dict(zip(labels, folders)), width=width)
    return _save(figure, folders[0] / f"comparison.{ending}", width)


def draw_sweep(folder: Path, width: float | None = None, ending: str = "png") -> Path:
    """The chart of the folder's table."""
    with (folder / SWEEP).open(encoding="utf-8", newline="") as file:
        try:
            rows = [{key: float(row[key]) for key in _SWEPT} for row in csv.DictReader(file)]
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{folder / SWEEP} is not the table of a sweep.") from None
    with _needing_matplotlib():
        figure = trade_off(rows, width)
    return _save(figure, (folder / SWEEP).with_suffix(f".{ending}"), width)


@contextmanager
def _needing_matplotlib() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(f'Pictures need the extra "plot" ({error}).') from None


def _child(checkpoint: Path, look: Look, paths: Sequence[Path]) -> subprocess.CompletedProcess[str]:
    return subprocess.run(
        [
            sys.executable,
            "-P",
            "-c",
            _CHILD,
            str(checkpoint),
            json.dumps(vars(look)),
            *map(str, paths),
        ],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "PYVISTA_OFF_SCREEN": "true"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )


def _cause(child: subprocess.CompletedProcess[str]) -> str:
    last = (child.stderr.strip().splitlines() or [""])[-1]
    if last.startswith("ModuleNotFoundError"):
        return f'{last.partition(": ")[2]}. Install the extra "plot".'
    if child.returncode < 0 or "libGL" in last or "libX" in last:
        return "there is no working OpenGL. On Debian or Ubuntu, install libosmesa6."
    return f"{last} Mend that."


def _draw(checkpoint: str, keywords: str, *names: str) -> None:
    scene, width = None, (look := json.loads(keywords))["width"]
    for path in map(Path, names):
        draw = getattr(plot, path.stem.replace("-", "_"))
        if path.stem == "measurements":
            picture = draw_fit(*stored_fit(Path(checkpoint)), width)
        elif path.stem in CHARTS:
            picture = draw(path.parent, width=width)
        else:
            picture = draw(scene := scene or Scene.read(Path(checkpoint)), **look)
        _save(picture, path, width)


def _save(picture: Any, path: Path, width: float | None) -> Path:
    """A figure or a plotter, whole or not at all."""
    unfinished = partial_name(path).with_suffix(f".partial{path.suffix}")
    try:
        if hasattr(picture, "savefig"):
            picture.savefig(unfinished, dpi=300 if width else 150)
        else:
            picture.screenshot(unfinished)
            picture.close()
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
    return path
