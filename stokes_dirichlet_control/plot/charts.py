"""The Matplotlib charts. They need no OpenGL and no screen."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..output.csv_files import parse_control
from ..output.layout import CONTROL, read_summary
from ..results.control_nodes import ControlNodes
from ..support.arrays import Indices
from .figures import new_figure
from .scene import Source, require_control

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..adaptivity.loop import Level

_MOST_STRETCHES = 24
_DEGREES = {"two-grid": 1, "taylor-hood": 2}


def convergence(source: "Iterable[Level] | str | PathLike[str]") -> "Figure":
    """Estimator, error and objective against the dofs, for a run's folder or a list of levels."""
    levels, element = _history(source)
    dofs = np.array([level["dofs"] for level in levels])
    figure = new_figure(10.5, 4.4)
    errors, objective = figure.subplots(1, 2, width_ratios=(3, 2))
    totals = [level["estimator"]["total"] for level in levels]
    errors.plot(dofs, totals, "o-", color="black", markersize=4, label="estimator")
    for part in ("state", "adjoint", "control", "data"):
        values = [level["estimator"][part] for level in levels]
        if max(values) > 1e-10 * max(totals):
            errors.plot(dofs, values, ".-", linewidth=1, markersize=3, label=f"{part} part")
    if "error" in levels[0]:
        values = [level["error"]["total"] for level in levels]
        errors.plot(dofs, values, "s-", color="tab:purple", markersize=4, label="error")
    if len(dofs) > 1:
        rate = _DEGREES[element] / len(next(iter(levels[0]["force"].values())))
        slope = 2 * totals[-1] * (dofs / dofs[-1]) ** -rate
        errors.plot(dofs, slope, "--", color="gray", label=f"slope −{rate:.2g}")
    errors.set(
        xscale="log", yscale="log" if max(totals) else "linear", xlabel="dofs", title="Convergence"
    )
    errors.legend(fontsize="small", ncols=2)
    _draw_objective(objective, levels)
    for axes in (errors, objective):
        axes.grid(alpha=0.3)
        axes.tick_params(
            axis="x", which="minor", labelbottom=bool(dofs[-1] < 3 * dofs[0]), labelsize=7
        )
    return figure


def _draw_objective(axes: "Axes", levels: Sequence[Mapping[str, Any]]) -> None:
    dofs, values = ([level[key] for level in levels] for key in ("dofs", "objective"))
    bars = [level.get("objective_error") or 0 for level in levels]
    axes.errorbar(
        dofs, values, bars, fmt="o-", color="black", ecolor="gray", markersize=4, capsize=2
    )
    axes.set(
        xscale="log",
        xlabel="dofs",
        title="Objective, with its error bar" if any(bars) else "Objective",
    )
    axes.ticklabel_format(axis="y", useOffset=False)


def trade_off(rows: Sequence[Mapping[str, Any]]) -> "Figure":
    """What each ρ of a sweep gains, and how much control that takes."""
    rows = sorted(rows, key=lambda row: row["rho"])
    rho, misfit, size = (
        np.array([row[k] for row in rows]) for k in ("rho", "misfit", "control_norm")
    )
    figure = new_figure(10.5, 4.4)
    curve, by_rho = figure.subplots(1, 2)
    curve.plot(size, misfit, "o-", color="black", markersize=4)
    places, last = (
        np.c_[size / (np.ptp(size) or 1), misfit / (np.ptp(misfit) or 1)],
        np.full(2, np.inf),
    )
    for index in reversed(range(len(rows))):
        if (np.abs(places[index] - last) > (0.25, 0.07)).any():  # Or else the labels would overlap.
            style: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small"}
            curve.annotate(f"ρ = {rho[index]:.2g}", (size[index], misfit[index]), (5, 5), **style)
            last = places[index]
    curve.margins(x=0.15, y=0.08)
    curve.set(xlabel="norm of the control", ylabel="objective less the penalty", title="Trade-off")
    by_rho.plot(
        rho,
        [row["objective"] for row in rows],
        "o-",
        color="black",
        markersize=4,
        label="objective",
    )
    by_rho.plot(rho, misfit, "s-", color="tab:blue", markersize=4, label="less the penalty")
    by_rho.set(xscale="log", xlabel="ρ")
    scale = rows[0]["rho"] / rows[0]["relative"]
    by_rho.secondary_xaxis("top", (lambda own: own / scale, lambda own: own * scale)).set_xlabel(
        "relative"
    )
    by_rho.legend()
    for axes in (curve, by_rho):
        axes.grid(alpha=0.3)
    return figure


def control_profile(source: Source) -> "Figure":
    """The control along each stretch of its boundary, with its bounds and contact zones."""
    if isinstance(source, str | PathLike):
        pumps = read_summary(Path(source))["levels"][-1].get("amplitude", {})
        nodes = parse_control((Path(source) / CONTROL).read_text(encoding="utf-8"))
    else:
        nodes, pumps = source.control_nodes, source.amplitude
    require_control(nodes)
    count = nodes.stretch.max() + 1
    stretches = [
        np.flatnonzero(nodes.stretch == index) for index in range(min(count, _MOST_STRETCHES))
    ]
    figure, legend = new_figure(10.5, 0.5 + 2.7 * len(stretches)), dict[str, Any]()
    draw = _draw_stretch if nodes.points.shape[1] == 2 else _draw_patch
    grid = figure.add_gridspec(len(stretches), 6)
    for row, rows in enumerate(stretches):
        slots = np.flatnonzero((nodes.contact[rows] != "").any(axis=0))
        name = nodes.boundary[rows[len(rows) // 2]]
        titles = [f"{axis} component" for axis in "xyz"[: nodes.points.shape[1]]]
        titles.append("amplitude" if name in pumps else "along its direction")
        for column, slot in enumerate(slots):
            width = 6 // len(slots)
            axes = figure.add_subplot(grid[row, width * column : width * (column + 1)])
            draw(axes, nodes, rows, int(slot))
            axes.set_title(f"{name}: {titles[slot]}", parse_math=False, fontsize="medium")
            axes.grid(alpha=0.3)
            legend.update(zip(*axes.get_legend_handles_labels()[::-1]))
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=4, frameon=False)
    if count > _MOST_STRETCHES:
        figure.suptitle(f"The first {_MOST_STRETCHES} of {count} stretches")
    return figure


def _draw_stretch(axes: "Axes", nodes: ControlNodes, rows: Indices, slot: int) -> None:
    distance, values = nodes.distance[rows], np.c_[nodes.control, nodes.scalar][rows, slot]
    axes.plot(
        distance, values, ".-" if len(rows) < 60 else "-", color="black", label="control", zorder=3
    )
    # A bound far from the control would flatten the curve.
    low, high = values.min(), values.max()
    margin = 2 * max(high - low, abs(low), abs(high)) or np.inf
    for side, colour in (("lower", "tab:blue"), ("upper", "tab:red")):
        bound = getattr(nodes, side)[rows, slot]
        near = (bound > low - margin) & (bound < high + margin)
        if near.any():
            axes.plot(distance, np.where(near, bound, np.nan), "--", color="gray", label="bounds")
        touching = np.char.endswith(nodes.contact[rows, slot], side)
        if touching.any():
            ends = np.r_[distance[0], (distance[1:] + distance[:-1]) / 2, distance[-1]]
            halfway = np.repeat(ends, 2)[1:-1]
            style: dict[str, Any] = {
                "color": colour,
                "alpha": 0.2,
                "linewidth": 0,
                "transform": axes.get_xaxis_transform(),
            }
            axes.fill_between(
                halfway,
                0,
                1,
                where=np.repeat(touching, 2).tolist(),
                label=f"at the {side} bound",
                **style,
            )
    x, y = nodes.points[rows[0]] - 0.0
    axes.set_xlabel(f"distance along the boundary (first node at {x:.3g}, {y:.3g})")


def _draw_patch(axes: "Axes", nodes: ControlNodes, rows: Indices, slot: int) -> None:
    """A surface has no order, so each node is a dot over the patch's longest axis."""
    axis = np.ptp(nodes.points[rows], axis=0).argmax()
    places, values = nodes.points[rows, axis], np.c_[nodes.control, nodes.scalar][rows, slot]
    for side, colour in (("free", "black"), ("lower", "tab:blue"), ("upper", "tab:red")):
        if (own := np.char.endswith(nodes.contact[rows, slot], side)).any():
            label = "control" if side == "free" else f"at the {side} bound"
            axes.plot(places[own], values[own], ".", markersize=3, color=colour, label=label)
    axes.set_xlabel("xyz"[axis])


def _history(source: "Iterable[Level] | str | PathLike[str]") -> tuple[list[dict[str, Any]], str]:
    if isinstance(source, str | PathLike):
        summary = read_summary(Path(source))
        return summary["levels"], summary["element"]
    from ..output.records import level_figures

    entries = [(level_figures(level), level.solution.element) for level in source]
    return [figures for figures, _ in entries], entries[-1][1]
