"""Matplotlib figures that need no screen."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..support import validation
from ..support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def checked_width(width: float) -> float:
    """The width of a picture in inches, which must be from 2 to 30."""
    if not 2 <= validation.positive("width", width) <= 30:
        raise InputError(f"width is in inches, from 2 to 30, not {width:g}.")
    return float(width)


def is_narrow(width: float | None) -> bool:
    """Whether panels must stand above each other, as in one column of a journal."""
    return width is not None and checked_width(width) < 5.5


def panels(count: int, width: float | None) -> tuple["Figure", list[Any]]:
    """A figure and its `count` panels, in rows of up to three."""
    columns = 1 if is_narrow(width) else 2 if count in (2, 4) else 3
    rows = -(-count // columns)
    figure = new_figure((4, 2.8 * rows) if columns == 1 else (10.5, 2.2 + 2.6 * rows), width)
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def legend_below(figure: "Figure") -> None:
    """Add one legend for all panels, in which each label stands once."""
    pairs = (zip(*axes.get_legend_handles_labels()) for axes in figure.axes)
    entries = {label: line for handles in pairs for line, label in handles}
    columns = max(int(figure.get_figwidth() / (0.5 + 0.06 * max(map(len, entries)))), 1)
    style: dict[str, Any] = {"ncols": columns, "frameon": False, "fontsize": "small"}
    figure.legend(entries.values(), entries, loc="outside lower center", **style)


def new_figure(size: tuple[float, float], width: float | None) -> "Figure":
    """A figure that pyplot does not track, and that a notebook shows all the same.

    Its letters keep their size at another `width`, so a narrow one is less flat.
    """
    from matplotlib.figure import Figure

    class Chart(Figure):
        def _repr_png_(self) -> bytes:
            image = io.BytesIO()
            self.savefig(image, format="png")
            return image.getvalue()

    factor = checked_width(width) / size[0] if width is not None else 1.0
    height = max(factor, factor**0.6) * size[1]
    return Chart(figsize=(factor * size[0], height), layout="constrained")


def save(picture: Any, path: Path, width: float | None) -> None:
    """Write a figure or a plotter to a file."""
    if hasattr(picture, "savefig"):
        picture.savefig(path, dpi=300 if width else 150)
    else:
        picture.screenshot(path)
        picture.close()
