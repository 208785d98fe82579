"""The picture of the wall shear stress."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..mesh.simplex import area_vectors
from ..results.walls import Walls
from ..support.arrays import Floats, Indices, unit
from ..support.errors import InputError
from .figures import is_narrow, new_figure
from .look import Look
from .scales import Scale, clipped, round_ticks
from .scene import Scene, outer_corners
from .views import public_view

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pyvista import Plotter

_LABEL = "wall shear stress"
_PARTS, _NUMBERED = 6, 6  # The most parts that get a panel, and stretches of one that get a number.
_PEAK = 3  # A stress of so many times a part's 98th percentile is taken for a corner's.


@public_view(with_walls=True)
def wall_shear(scene: Scene, look: Look) -> "Figure | Plotter":
    """The stress on the walls: in the plane a chart along each, and in space a view.

    In time, it is the mean size `tawss`, with the oscillatory shear index `osi`.
    """
    if (walls := scene.walls) is None or len(walls.facets) == 0:
        raise InputError("The result has no wall shear stress to draw.")
    parts = [
        Walls(walls.names, walls.facets[walls.facets["part"] == index])
        for index in np.unique(walls.facets["part"])
    ]
    ticks = round_ticks(0, max(map(_top, parts)) or 1.0, 6)
    scale = clipped(
        f"mean {_LABEL}, tawss" if walls.means else _LABEL, walls.shown, ticks, "viridis"
    )
    if walls.dim > 2:
        from .space import Space  # It loads pyvista, which a chart does without.

        return Space(scene, look).shear_view(walls, scale)
    return _chart(scene, walls, sorted(parts, key=_top, reverse=True)[:_PARTS], scale, look.width)


def _top(part: Walls) -> float:
    """The greatest stress to show of a part. It leaves out corners, where that is infinite."""
    areas = np.linalg.norm(area_vectors(part.facets["corners"]), axis=1)
    sizes = part.shown.max(axis=1)
    most = np.quantile(sizes, 0.98, weights=areas, method="inverted_cdf")
    return float(sizes.max() if sizes.max() < _PEAK * most else 1.5 * most)


def _chart(
    scene: Scene, walls: Walls, parts: list[Walls], scale: Scale, width: float | None
) -> "Figure":
    """A map of the walls, above a panel for each part."""
    across, up = np.ptp(scene.box, axis=0)
    columns = 1 if len(parts) == 1 or is_narrow(width) else 2
    heights = [np.clip(8.5 * up / across, 1.2, 4.5) + 0.4] + [2.3] * -(-len(parts) // columns)
    figure = new_figure((10.5, sum(heights) + 0.8), width)
    grid = figure.add_gridspec(2, height_ratios=[heights[0], sum(heights[1:]) + 0.5])
    upper, lower = map(figure.add_subfigure, (grid[0], grid[1]))
    on_map = upper.add_subplot(aspect="equal")
    _draw_map(on_map, scene, walls, scale)
    for index, part in enumerate(parts):
        _draw_part(lower.add_subplot(len(heights) - 1, columns, index + 1), on_map, part)
    note = "Below zero, the fluid drags the wall the other way."
    if walls.means:
        note = "Solid lines are the tawss, and dotted ones the osi."
    start = "The distance runs from the red dot, the way of its arrow."
    lower.supxlabel(f"{start}\n{note}", fontsize="small")
    return figure


def _draw_map(axes: "Axes", scene: Scene, walls: Walls, scale: Scale) -> None:
    from matplotlib.collections import LineCollection

    outline = outer_corners(scene.records)
    axes.add_collection(LineCollection(list(outline), colors="0.6", linewidths=0.8))
    lines = LineCollection(list(walls.facets["corners"]), linewidths=4, capstyle="round")
    lines.set(cmap=scale.colours, array=walls.shown.mean(axis=1), clim=scale.ticks[[0, -1]])
    axes.add_collection(lines)
    axes.margins(*(0.04 * np.ptp(scene.box, axis=0).max() / np.ptp(scene.box, axis=0)))
    axes.ticklabel_format(scilimits=(-3, 4))
    axes.set_title(scale.label.capitalize(), wrap=True)
    axes.figure.colorbar(lines, axes.inset_axes((1.03, 0, 0.025, 1)), label="size")


def _draw_part(axes: "Axes", on_map: "Axes", part: Walls) -> None:
    name, stretches = part.names[part.facets["part"][0]], np.unique(part.facets["stretch"])
    of_osi = axes.twinx() if part.means else None
    for number, stretch in enumerate(stretches, 1):
        points, values, *osi = _downstream(part, np.flatnonzero(part.facets["stretch"] == stretch))
        distance = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
        label = f"{name} {number}" if len(stretches) > 1 else name
        (line,) = axes.plot(distance, values, linewidth=1.3, label=str(number))
        if of_osi:
            of_osi.plot(distance, *osi, ":", color=line.get_color(), linewidth=1.3)
            of_osi.set(ylabel="osi", ylim=(-0.02, 0.52))
        if len(stretches) <= _NUMBERED:
            _mark_start(on_map, points, distance, label)
    if 1 < len(stretches) <= _NUMBERED:
        axes.legend(fontsize="small", ncols=3)
    axes.axhline(0, color="black", linewidth=0.6)
    if (top := _top(part)) < part.shown.max():
        axes.set_ylim(*np.clip(axes.get_ylim(), -top, top))
        name += f" (clipped: it reaches {part.shown.max():.3g})"
    axes.set_title(name, parse_math=False, fontsize="medium")
    axes.set(xlabel="distance", ylabel="tawss" if part.means else "stress")
    axes.ticklabel_format(scilimits=(-3, 4), useOffset=False)
    axes.grid(alpha=0.3)


def _downstream(part: Walls, rows: Indices) -> list[Floats]:
    """A stretch's vertices and signed stress, in the way that most of the stress points.

    In time, its means stand for the stress.
    """
    rows = rows[np.argsort(part.facets["rows"][rows, 0])]
    corners, along = part.facets["corners"][rows], part.along[rows]
    by_facet = [corners, *([own[rows] for own in part.means.values()] or [along])]
    points, *values = (np.r_[pairs[:, 0], pairs[-1:, 1]] for pairs in by_facet)
    lengths = np.linalg.norm(area_vectors(corners), axis=1)
    is_reversed = lengths @ along.sum(axis=1) < -0.1 * lengths @ np.abs(along).sum(axis=1)
    if not is_reversed:
        return [points, *values]
    return [points[::-1], *(own[::-1] if part.means else -own[::-1] for own in values)]


def _mark_start(axes: "Axes", points: Floats, distance: Floats, label: str) -> None:
    """Mark a stretch's start by a dot and an arrow, and its middle by its name."""
    ahead, style = unit(points[1] - points[0]), dict[str, Any](textcoords="offset points")
    axes.plot(*points[0], "o", color="tab:red", markersize=4)
    arrow = {"arrowstyle": "<-", "color": "tab:red", "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", points[0], tuple(20 * ahead), arrowprops=arrow, **style)
    middle = [np.interp(distance[-1] / 2, distance, coordinate) for coordinate in points.T]
    side, shift = ("right", -5) if middle[0] > np.mean(axes.get_xlim()) else ("left", 5)
    lift = -13 if middle[1] > np.mean(axes.get_ylim()) else 6  # Inwards, away from the title.
    box = {"boxstyle": "round,pad=0.15", "color": "white", "alpha": 0.8}
    style |= {"horizontalalignment": side, "fontsize": "small", "parse_math": False, "bbox": box}
    axes.annotate(label, (middle[0], middle[1]), (shift, lift), **style)
