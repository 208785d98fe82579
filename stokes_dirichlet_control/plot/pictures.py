"""The pictures of a result folder."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .. import plot
from ..results.files import own_files
from ..results.files.layout import CHARTS, CONTROL, SWEEP, VIEWS, read_header, read_summary
from ..support.errors import InputError
from ..support.notices import LOG
from .charts import trade_off
from .figures import save
from .look import Look
from .painters import Painters

_SWEPT = ("rho", "relative", "objective", "misfit", "control_norm")


def draw_pictures(
    painters: Painters,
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
