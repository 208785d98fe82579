"""The chart of the quantities' histories."""

import csv
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.files.layout import HISTORIES
from ..support.arrays import Floats
from ..support.errors import InputError
from .figures import panels
from .scene import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = 12


def series(source: "Source", *, width: float | None = None) -> "Figure":
    """Each quantity against time. Quantities that have the same history share a panel.

    Args:
        source: A solution in time, or the folder of its run.
        width: In inches.
    """
    histories = _read(Path(source)) if isinstance(source, str | PathLike) else dict(source.series)
    if len(histories) < 2:
        raise InputError("The result has no history to draw: that needs a time and a quantity.")
    times, groups = histories.pop("t"), dict[bytes, list[str]]()
    for name, values in histories.items():
        groups.setdefault(values.tobytes(), []).append(name)
    varying = [names for names in groups.values() if np.ptp(histories[names[0]])]
    shown = (varying or list(groups.values()))[:_PANELS]
    figure, grid = panels(len(shown), width)
    for axes, names in zip(grid, shown):
        _draw(axes, times, histories[names[0]], ", ".join(names))
    return figure


def _draw(axes: Any, times: Floats, values: Floats, title: str) -> None:
    axes.plot(times, values, color="C0", linewidth=1.3)
    is_finite = np.isfinite(values)
    if is_finite.any():  # The blow of an abrupt start would flatten all the rest.
        lengths = np.gradient(times)[is_finite]
        low, high = np.quantile(
            values[is_finite], [0.002, 0.998], weights=lengths, method="inverted_cdf"
        )
        if np.ptp(values[is_finite]) > 5 * (high - low) > 0:
            axes.set_ylim(low - (high - low) / 2, high + (high - low) / 2)
            title += " (clipped)"
    axes.set_title(title, parse_math=False, fontsize="medium")
    axes.set(xlabel="t", xlim=(times[0], times[-1]))
    axes.ticklabel_format(scilimits=(-3, 4), useOffset=False)
    axes.grid(alpha=0.3)


def _read(folder: Path) -> dict[str, Floats]:
    try:
        with (folder / HISTORIES).open(encoding="utf-8", newline="") as file:
            names, *rows = csv.reader(file)
        columns = np.array([[float(cell or "nan") for cell in row] for row in rows]).T
    except (OSError, ValueError):
        raise InputError(
            f"{folder} has no readable {HISTORIES}, which a run in time writes."
        ) from None
    return {name.removeprefix("'"): values for name, values in zip(names, columns)}
