"""Matplotlib figures that need no screen."""

import io
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..support import validation

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def checked_width(width: float) -> float:
    """In inches."""
    if not 2 <= validation.positive("width", width) <= 30:
        raise InputError(f"width is in inches, from 2 to 30, not {width:g}.")
    return float(width)


def is_narrow(width: float | None) -> bool:
    """Whether panels must stand above each other, as in one column of a journal."""
    return width is not None and checked_width(width) < 5.5


def pair_of_panels(width: float | None) -> tuple["Figure", Any]:
    """A figure with two."""
    figure = new_figure((4, 5.6) if is_narrow(width) else (10.5, 4.8), width)
    return figure, figure.subplots(2, 1) if is_narrow(width) else figure.subplots(1, 2)


def legend_below(figure: "Figure") -> None:
    """One for all panels, in which each label stands once."""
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
    return Chart(
        figsize=(factor * size[0], max(factor, factor**0.6) * size[1]), layout="constrained"
    )
