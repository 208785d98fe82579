"""The chart of the control along its boundary."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.control_nodes import ControlNodes
from ..results.files.csv_files import parse_control
from ..results.files.layout import CONTROL, read_summary
from ..support.arrays import Floats, Indices, Mask
from .control_history import control_history
from .figures import is_narrow, legend_below, new_figure
from .scene import Source, require_control, require_solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEW, _MOST, _COLUMNS = 4, 120, 5  # The most stretches drawn in full, at all, and side by side.
_BAND = "± 2 × noise"
_COLOURS = ("black", "tab:orange", "tab:green")


def control_profile(source: Source, *, width: float | None = None) -> "Figure":
    """The control along each stretch of its boundary, with its bounds and contact zones.

    In time, it is the control's history.

    Args:
        source: A solution, or the folder of a run.
        width: In inches.
    """
    if isinstance(source, str | PathLike):
        pumps = read_summary(Path(source))["levels"][-1].get("amplitude", {})
        nodes = parse_control((Path(source) / CONTROL).read_text(encoding="utf-8"))
    else:
        require_solution(source)
        nodes, pumps = source.control_nodes, source.amplitude
    require_control(nodes)
    if len(nodes.times) > 1:
        return control_history(nodes, width)
    stretches = [np.flatnonzero(nodes.stretch == index) for index in range(nodes.stretch.max() + 1)]
    is_simple = len(stretches) <= _FEW and not set(nodes.boundary) <= set(pumps)
    figure = (_in_full if is_simple else _sheet)(nodes, stretches, pumps, width)
    legend_below(figure)
    return figure


def _in_full(
    nodes: ControlNodes, stretches: list[Indices], pumps: Mapping[str, float], width: float | None
) -> "Figure":
    """A figure with a row for each stretch, and a panel for each component."""
    described = [_slots(nodes, rows, pumps) for rows in stretches]
    narrow = is_narrow(width)
    lines = sum(len(slots) for _, slots in described) if narrow else len(stretches)
    figure = new_figure((4, 0.7 + 1.9 * lines) if narrow else (10.5, 0.5 + 2.7 * lines), width)
    grid = figure.add_gridspec(lines, 6)
    for row, (rows, (name, slots)) in enumerate(zip(stretches, described)):
        for column, (slot, title) in enumerate(slots.items()):
            span = slice(6 * column // len(slots), 6 * (column + 1) // len(slots))
            axes = figure.add_subplot(grid[len(figure.axes), :] if narrow else grid[row, span])
            _draw(axes, nodes, rows, slot, "black", "control")
            axes.set_title(f"{name}: {title}", parse_math=False, fontsize="medium")
            axes.set_ylabel("amplitude" if name in pumps else "velocity")
            if nodes.points.shape[1] == 2:
                axes.set_xlabel(_distance_label(nodes.points[rows], nodes.distance[rows]))
    return figure


def _distance_label(points: Floats, distance: Floats) -> str:
    """The label that says where the distance along a stretch starts.

    A stretch whose first vertex belongs to its neighbour has no row for the distance 0. It then
    begins with the middle and the end of its first edge, unless that end is taken too.
    """
    if distance[0] == 0:
        return f"distance from {_place(points[0], distance[-1])}"
    if len(points) > 1 and np.isclose(distance[1] / distance[0], 2):
        return f"distance from {_place(2 * points[0] - points[1], distance[-1])}"
    return f"distance, which is {distance[0]:.3g} at {_place(points[0], distance[-1])}"


def _place(point: Floats, length: float) -> str:
    """A point as text, to four digits of a length, however far it is from the origin."""
    decimals = 3 - int(np.floor(np.log10(length or 1.0)))
    coordinates = ", ".join(f"{coordinate + 0.0:.12g}" for coordinate in point.round(decimals))
    return f"({coordinates})"


def _sheet(
    nodes: ControlNodes, stretches: list[Indices], pumps: Mapping[str, float], width: float | None
) -> "Figure":
    """A figure with a small panel for each stretch, all on one scale, and a row for the pumps."""
    free = [rows for rows in stretches if _slots(nodes, rows, pumps)[0] not in pumps]
    count, shown = len(free), free[:_MOST]
    lines = -(-len(shown) // _COLUMNS)
    figure = new_figure((10.5, 0.8 + 1.25 * lines + (3 if pumps else 0)), width)
    heights = [1.0] * lines + ([2.0] if pumps else [])
    grid, first = figure.add_gridspec(len(heights), _COLUMNS, height_ratios=heights), None
    for index, rows in enumerate(shown):
        axes = figure.add_subplot(grid[divmod(index, _COLUMNS)], sharey=first)
        (name, slots), first = _slots(nodes, rows, pumps), first or axes
        for slot, title in slots.items():
            _draw(axes, nodes, rows, slot, _COLOURS[slot % nodes.points.shape[1]], title)
        middle = _place(nodes.points[rows].mean(axis=0), nodes.distance[rows[-1]])
        axes.set_title(f"{name} at {middle}", parse_math=False, fontsize="small", pad=2)
        axes.tick_params(labelsize="x-small", labelleft=index % _COLUMNS == 0)
        axes.set(xlabel="", ylabel="" if index % _COLUMNS else "velocity")
        axes.locator_params(nbins=3)
    if pumps:
        axes = figure.add_subplot(grid[-1, :], ylabel="amplitude")
        axes.bar(range(len(pumps)), list(pumps.values()), color="gray", label="pumps")
        noises = [nodes.noise[nodes.boundary == name, -1].max() for name in pumps]
        if np.isfinite(noises).all():
            ends = np.add(list(pumps.values()), np.outer([-2, 2], noises))
            axes.vlines(range(len(pumps)), *ends, color="black", label=_BAND)
        axes.set_xticks(range(len(pumps)), list(pumps), fontsize="small", parse_math=False)
        axes.tick_params("x", labelrotation=90 if len(pumps) > 8 else 0)
    if shown:
        some = f"The first {_MOST} of {count} stretches" if count > _MOST else "Each stretch"
        figure.suptitle(f"{some}, along its length", fontsize="medium")
    return figure


def _slots(
    nodes: ControlNodes, rows: Indices, pumps: Mapping[str, float]
) -> tuple[str, dict[int, str]]:
    """The name of a stretch, and a title for each column of `nodes.contact` that it uses."""
    name = nodes.boundary[rows[len(rows) // 2]]
    titles = [f"{axis} component" for axis in "xyz"[: nodes.points.shape[1]]]
    titles.append("amplitude" if name in pumps else "along its direction")
    is_used = (nodes.contact[rows] != "").any(axis=0)
    return name, {slot: title for slot, title in enumerate(titles) if is_used[slot]}


def _draw(
    axes: "Axes", nodes: ControlNodes, rows: Indices, slot: int, colour: str, label: str
) -> None:
    draw = _draw_stretch if nodes.points.shape[1] == 2 else _draw_patch
    draw(axes, nodes, rows, slot, colour, label)
    axes.grid(alpha=0.3)
    axes.ticklabel_format(scilimits=(-3, 4), useOffset=False)


def _draw_stretch(
    axes: "Axes", nodes: ControlNodes, rows: Indices, slot: int, ink: str, label: str
) -> None:
    distance, values = nodes.distance[rows], np.c_[nodes.control, nodes.scalar][rows, slot]
    line = ".-" if len(rows) < 60 else "-"
    axes.plot(distance, values, line, color=ink, label=label, zorder=3, markersize=3)
    if np.isfinite(band := 2 * nodes.noise[rows, slot]).all():
        style: dict[str, Any] = {"color": ink, "alpha": 0.15, "linewidth": 0, "label": _BAND}
        axes.fill_between(distance, values - band, values + band, **style)
    axes.update_datalim([(0, values[0])])
    # A bound far from the control would flatten the curve.
    low, high = values.min(), values.max()
    margin = 2 * max(high - low, abs(low), abs(high)) or np.inf
    for side, colour in (("lower", "tab:blue"), ("upper", "tab:red")):
        bound = getattr(nodes, side)[rows, slot]
        near = (bound > low - margin) & (bound < high + margin)
        if near.any():
            shown = np.where(near, bound, np.nan)
            axes.plot(distance, shown, "--", color=ink, alpha=0.5, label="bounds")
        if (touching := np.char.endswith(nodes.contact[rows, slot], side)).any():
            _shade(axes, distance, touching, colour, f"at the {side} bound")


def _shade(axes: "Axes", distance: Floats, chosen: Mask, colour: str, label: str) -> None:
    """Shade the full height of a panel, from the chosen nodes halfway to their neighbours."""
    ends = np.r_[distance[0], (distance[1:] + distance[:-1]) / 2, distance[-1]]
    places, where = np.repeat(ends, 2)[1:-1], np.repeat(chosen, 2).tolist()
    style: dict[str, Any] = {"color": colour, "alpha": 0.2, "linewidth": 0, "label": label}
    axes.fill_between(places, 0, 1, where=where, transform=axes.get_xaxis_transform(), **style)


def _draw_patch(
    axes: "Axes", nodes: ControlNodes, rows: Indices, slot: int, ink: str, label: str
) -> None:
    """Draw a patch of surface, which has no order, as a dot for each node over its longest axis."""
    axis = np.ptp(nodes.points[rows], axis=0).argmax()
    places, values = nodes.points[rows, axis], np.c_[nodes.control, nodes.scalar][rows, slot]
    if np.isfinite(band := 2 * nodes.noise[rows, slot]).all():
        axes.vlines(places, values - band, values + band, color=ink, alpha=0.15, label=_BAND)
    for side, colour in (("free", ink), ("lower", "tab:blue"), ("upper", "tab:red")):
        if (touches := np.char.endswith(nodes.contact[rows, slot], side)).any():
            name = label if side == "free" else f"at the {side} bound"
            axes.plot(places[touches], values[touches], ".", markersize=3, color=colour, label=name)
    axes.set_xlabel("xyz"[axis])
