"""The pictures of a result folder.

A child process draws those of a run, since VTK can crash where there is no OpenGL.
"""

import csv
import json
import re
import subprocess
import sys
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from .. import plot
from ..results.files import own_files
from ..results.files.layout import (
    CHARTS,
    CONTROL,
    FILM,
    FRAME_SERIES,
    SWEEP,
    VIEWS,
    read_header,
    read_summary,
)
from ..support.environment import child_environment
from ..support.errors import InputError
from ..support.memory import is_memory_limited, shows_no_memory
from ..support.notices import LOG
from .charts import trade_off
from .figures import save
from .film import draw_film
from .look import Look
from .scene import Scene

_SWEPT = ("rho", "relative", "objective", "misfit", "control_norm")
_CHILD = "from stokes_dirichlet_control.plot.pictures import _child_main; _child_main()"


def draw_pictures(
    folder: Path, checkpoint: Path, look: Look | None = None, ending: str = "png"
) -> list[Path]:
    """Draw a run's pictures, with a notice of any that fail, and return their files.

    `ending` is the file format of the charts. The views are always PNG files.
    """
    with own_files.drafting(folder) as draft:
        paths = [draft / path.name for path in _pictures_of(folder, checkpoint, ending)]
        drawn, error = _draw_in_child(folder, checkpoint, look or Look(), paths)
        published = own_files.publish(draft, drawn)
    if missing := ", ".join(path.name for path in paths if path not in drawn):
        cause = _cause(error)
        LOG.warning(f"Could not draw {missing}: {cause} Then run: stokes-control plot {folder}")
    if not checkpoint.exists():
        LOG.warning("The run has no checkpoint (output.fields is false), so only charts are drawn.")
    return published


def _pictures_of(folder: Path, checkpoint: Path, ending: str) -> list[Path]:
    """The pictures that a run has data for. The charts come first, as a view may crash."""
    header = read_header(checkpoint) if checkpoint.exists() else {}
    has_control = len((folder / CONTROL).read_bytes().splitlines()) > 1
    has_data = {
        **dict.fromkeys(("control", "control-profile", "adjoint"), has_control),
        "measurements": header and "measurements" in header["levels"][-1],
        "wall-shear": header.get("wall_facets"),
        "series": (level := read_summary(folder)["levels"][-1]).get("steps") and level["quantity"],
        "mode": header.get("modes"),
    }
    paths = [folder / f"{name}.{ending}" for name in CHARTS]
    if header:
        paths += [folder / f"{name}.png" for name in VIEWS]
    if header and own_files.written(folder, re.escape(FRAME_SERIES)):
        paths.append(folder / FILM)
    return [path for path in paths if has_data.get(path.stem, True)]


def _draw_in_child(
    folder: Path, checkpoint: Path, look: Look, paths: Sequence[Path]
) -> tuple[list[Path], str]:
    """The pictures that a child process has drawn, and its first error. A crash leaves none."""
    job = json.dumps([folder, checkpoint, vars(look), paths], default=str)
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", _CHILD],
            input=job,
            env=child_environment(PYVISTA_OFF_SCREEN="true"),
            capture_output=True,
            text=True,
            errors="replace",
        )
    except OSError as error:  # The solve may have left no room for another process.
        return [], str(error)
    errors = dict(line.partition(" ")[::2] for line in child.stdout.splitlines())
    drawn = [path for path in paths if errors.get(path.name) == ""]
    last_line = child.stderr.strip().rpartition("\n")[2] if child.returncode > 0 else ""
    return drawn, next(filter(None, (errors.get(path.name) for path in paths)), last_line)


def _child_main() -> None:
    """Draw the job on standard input, and print each picture's name with any error."""
    folder, checkpoint, look, paths = json.load(sys.stdin)
    read_scene = cache(Scene.read)
    for path in map(Path, paths):
        try:
            _draw(Path(folder), Path(checkpoint), read_scene, look, path)
            print(path.name, flush=True)
        except Exception as error:
            print(path.name, f"{type(error).__name__}:", *str(error).split(), flush=True)


def _draw(
    folder: Path, checkpoint: Path, read: Callable[[Path], Scene], look: dict[str, Any], path: Path
) -> None:
    if path.name == FILM:
        return draw_film(folder, read(checkpoint), Look(**look), path)
    draw, width = getattr(plot, path.stem.replace("-", "_")), look["width"]
    if path.stem == "measurements":  # The checkpoint may be in a draft of the folder.
        picture = draw(checkpoint.parent, width=width)
    elif path.stem in CHARTS:
        picture = draw(folder, width=width)
    else:
        picture = draw(read(checkpoint), **look)
    save(picture, path, width)


def _cause(error: str) -> str:
    """What an error of the child process means, and what to do about it."""
    if error.startswith("ModuleNotFoundError"):
        return f'{error.partition(": ")[2]}. Install the extra "plot".'
    if shows_no_memory(error) or is_memory_limited():  # OpenGL then fails in many ways.
        return (
            f"memory seems to have run out ({error or 'a crash'}). Allow more, as with ulimit -v."
        )
    if not error or "libGL" in error or "libX" in error:
        return "there is no working OpenGL. On Debian or Ubuntu, install libosmesa6."
    return f"{error} Mend that."


def draw_comparison(folders: Sequence[Path], width: float | None, ending: str) -> Path:
    """Draw one convergence chart of several runs into the first one's folder."""
    names = [folder.resolve().name for folder in folders]
    labels = names if len(set(names)) == len(names) else map(str, folders)
    runs = dict(zip(labels, folders))
    return _save_chart(plot.convergence, runs, folders[0] / f"comparison.{ending}", width)


def draw_sweep(folder: Path, width: float | None = None, ending: str = "png") -> Path:
    """Draw the chart of the sweep in a folder, and return its file."""
    with (folder / SWEEP).open(encoding="utf-8", newline="") as file:
        try:
            rows = [
                {key: float(row[key] or "nan") for key in _SWEPT} for row in csv.DictReader(file)
            ]
        except (KeyError, TypeError, ValueError):
            rows = []
    if not rows:
        raise InputError(f"{folder / SWEEP} is not the table of a sweep.")
    return _save_chart(trade_off, rows, (folder / SWEEP).with_suffix(f".{ending}"), width)


def _save_chart(draw: Callable[..., Any], data: Any, path: Path, width: float | None) -> Path:
    try:
        figure = draw(data, width=width)
    except ModuleNotFoundError as error:
        raise InputError(f'Pictures need the extra "plot" ({error}).') from None
    own_files.claim(path.parent, re.escape(path.name))
    with own_files.drafting(path.parent) as draft:
        save(figure, draft / path.name, width)
        own_files.publish(draft)
    return path
