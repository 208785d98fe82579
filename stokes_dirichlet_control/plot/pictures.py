"""The pictures of a result folder.

They are drawn in a child process: VTK can crash where there is no OpenGL, and the solver's
process should not have to load it.
"""

import logging
import os
import subprocess
import sys
from pathlib import Path

from .. import plot
from ..output.layout import CHARTS, CONTROL, VIEWS, partial_name, read_summary
from .fit import draw_fit, stored_fit
from .scene import Scene

_CHILD = (
    "import sys; from stokes_dirichlet_control.plot.pictures import _draw; _draw(*sys.argv[1:])"
)


def draw_pictures(folder: Path, checkpoint: Path) -> list[Path]:
    """Draw what can be drawn here, with a notice of what cannot. Returns the files."""
    paths = [folder / f"{name}.png" for name in (*CHARTS, *(VIEWS if checkpoint.exists() else ()))]
    for path in paths:
        path.unlink(missing_ok=True)
    if len((folder / CONTROL).read_bytes().splitlines()) == 1:  # A plain flow.
        paths = [path for path in paths if not path.stem.startswith(("control", "adjoint"))]
    if not (checkpoint.exists() and "measurements" in read_summary(folder)["levels"][-1]):
        paths = [path for path in paths if path.stem != "measurements"]
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(sys.path),
        "PYVISTA_OFF_SCREEN": "true",
    }
    child = subprocess.run(
        [sys.executable, "-P", "-c", _CHILD, str(checkpoint), *map(str, paths)],
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    log = logging.getLogger("stokes_dirichlet_control")
    if missing := [path.name for path in paths if not path.exists()]:
        log.warning(
            f"Could not draw {', '.join(missing)}: {_cause(child)} "
            f"Then run: stokes-control plot {folder}"
        )
    if not checkpoint.exists():
        log.warning("The run has no checkpoint (output.fields is false), so only charts are drawn.")
    return [path for path in paths if path.exists()]


def _cause(child: subprocess.CompletedProcess[str]) -> str:
    last = (child.stderr.strip().splitlines() or [""])[-1]
    if last.startswith("ModuleNotFoundError"):
        return f'{last.partition(": ")[2]}. Install the extra "plot".'
    if child.returncode < 0 or "libGL" in last or "libX" in last:
        return "there is no working OpenGL. On Debian or Ubuntu, install libosmesa6."
    return f"{last} Mend that."


def _draw(checkpoint: str, *names: str) -> None:
    scene = None
    for path in map(Path, names):
        name, partial = path.stem.replace("-", "_"), partial_name(path).with_suffix(".partial.png")
        try:
            if name == "measurements":
                draw_fit(*stored_fit(Path(checkpoint))).savefig(partial, dpi=150)
            elif path.stem in CHARTS:
                getattr(plot, name)(path.parent).savefig(partial, dpi=150)
            else:
                scene = scene or Scene.read(Path(checkpoint))
                plotter = getattr(plot, name)(scene)
                plotter.screenshot(partial)
                plotter.close()
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
