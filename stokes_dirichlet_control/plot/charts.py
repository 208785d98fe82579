"""The charts of convergence and of a sweep."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.files.layout import read_summary
from ..support.arrays import Floats
from ..support.errors import InputError
from .figures import legend_below, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..results.level import Level

_DEGREES = {"two-grid": 1, "taylor-hood": 2}
_QUANTITIES = 12  # The most that get a panel of their own.
_WITH_BARS: dict[str, Any] = {"fmt": "o-", "elinewidth": 0.6, "markersize": 3.5, "capsize": 2}

type Run = Iterable[Level] | str | PathLike[str]


def convergence(source: "Run | Mapping[str, Run]", *, width: float | None = None) -> "Figure":
    """Estimator, error, objective and quantities against the dofs.

    Args:
        source: A run's folder or a list of levels. A dict from labels to these lays several runs in
            one chart.
        width: In inches.
    """
    sources = source if isinstance(source, Mapping) else {"": source}
    runs = {name: _history(run) for name, run in sources.items()}
    if not runs:
        raise InputError("convergence needs a run to draw.")
    histories = [levels for levels, _ in runs.values()]
    names = list(dict.fromkeys(n for levels in histories for n in levels[-1].get("quantity", {})))
    shown: list[str | None] = [*names[:_QUANTITIES]]
    if not names or any(levels[-1]["objective"] for levels in histories):
        shown.insert(0, None)  # The objective.
    figure, grid = panels(len(shown) + (2 if names else 1), width)
    errors, others = grid[0], grid[-len(shown) :]
    for index, (name, (levels, _)) in enumerate(runs.items()):
        colour = f"C{index}" if name else "black"
        _draw_errors(errors, levels, name, colour)
        for axes, quantity in zip(others, shown):
            axes.errorbar(*_readings(levels, quantity), color=colour, **_WITH_BARS)
    _draw_best_rates(errors, list(runs.values()))
    has_error = any(level["estimator"]["total"] for levels in histories for level in levels)
    errors.set(yscale="log" if has_error else "linear", ylabel="estimator and error")
    legend_below(figure)
    for axes, quantity in zip(others, shown):
        axes.set_ylabel(f"{quantity or 'objective'} ± its bar", parse_math=False)
        axes.ticklabel_format(axis="y", useOffset=False)
    if names:
        _draw_bars(grid[1], histories, names)
    for axes in grid:
        axes.set(xscale="log", xlabel="dofs")
        axes.grid(alpha=0.3)
        _label_decades(axes.xaxis)
        axes.tick_params("x", labelrotation=30 if names else 0)  # The panels are then narrow.
    if has_error:
        _label_decades(errors.yaxis)
    return figure


def _label_decades(axis: Any) -> None:
    """Label a logarithmic axis at 2 and 5 too, if it spans fewer than two decades."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = axis.get_view_interval()
    if 4 * low < high < 60 * low:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter(lambda tick, _: f"{tick:,.0f}" if tick >= 1 else f"{tick:g}")
        axis.set_minor_formatter(NullFormatter())
    axis.set_tick_params(which="minor", labelsize="x-small")


def _draw_errors(axes: "Axes", levels: Sequence[Mapping[str, Any]], name: str, colour: str) -> None:
    """Draw a run's estimator and error. A lone run has no name, and shows the parts too."""
    dofs = [level["dofs"] for level in levels]
    totals = [level["estimator"]["total"] for level in levels]
    prefix = f"{name}: ".replace("$", r"\$") if name else ""
    axes.plot(dofs, totals, "o-", color=colour, markersize=3.5, label=f"{prefix}estimator")
    for part in ("state", "adjoint", "control", "data"):
        values = [level["estimator"][part] for level in levels]
        if not name and max(values) > 1e-10 * max(totals):
            axes.plot(dofs, values, ".-", linewidth=1, markersize=3, label=f"{part} part")
    if any("error" in level for level in levels):
        values = [level.get("error", {}).get("total", np.nan) for level in levels]
        style: dict[str, Any] = {"color": colour, "markersize": 3.5, "fillstyle": "none"}
        axes.plot(dofs, values, "s:", label=f"{prefix}error", **style)


def _draw_best_rates(axes: "Axes", runs: Sequence[tuple[list[dict[str, Any]], str]]) -> None:
    """Draw a line for each optimal rate, above the last level of the first run that has it."""
    by_rate = {
        _DEGREES[element] / len(next(iter(levels[0]["force"].values()))): levels
        for levels, element in reversed(runs)
        if len(levels) > 1
    }
    for (rate, levels), style in zip(by_rate.items(), ("--", "-.", ":")):
        dofs = np.array([levels[0]["dofs"], levels[-1]["dofs"]])
        line = 1.5 * levels[-1]["estimator"]["total"] * (dofs / dofs[-1]) ** -rate
        axes.plot(dofs, line, style, color="gray", linewidth=1, label=f"slope −{rate:.2g}")


def _readings(levels: Sequence[Mapping[str, Any]], name: str | None) -> Floats:
    """The dofs, values and bars of a quantity or of the objective. What a level lacks is NaN."""

    def reading(level: Mapping[str, Any]) -> tuple[float | None, float | None]:
        if name is None:
            return level["objective"], level.get("objective_error") or 0
        figures = level.get("quantity", {}).get(name, {})
        return figures.get("value"), figures.get("error")

    return np.array([(level["dofs"], *reading(level)) for level in levels], dtype=float).T


def _draw_bars(axes: "Axes", runs: Sequence[Sequence[Mapping[str, Any]]], names: list[str]) -> None:
    """Draw each quantity's bars over its last size, or its greatest bar if that may be zero."""
    for (run, levels), (index, name) in product(enumerate(runs), enumerate(names)):
        dofs, values, bars = _readings(levels, name)
        size = abs(values[-1]) if abs(values[-1]) > bars[-1] else np.nan_to_num(bars).max()
        style = "os^v"[index // 10 % 4] + ("-", "--", ":", "-.")[run % 4]
        label = "" if run else name.replace("$", r"\$")
        axes.plot(dofs, bars / (size or 1), style, color=f"C{index}", markersize=3, label=label)
    is_positive = any((np.asarray(line.get_ydata()) > 0).any() for line in axes.lines)
    axes.set(yscale="log" if is_positive else "linear", ylabel="bars, relative")
    axes.legend(fontsize="x-small", ncols=1 + len(names) // 5)


def trade_off(rows: Sequence[Mapping[str, Any]], width: float | None = None) -> "Figure":
    """The chart of a sweep: what each ρ gains, and how much control that takes."""
    rows = sorted(rows, key=lambda row: row["rho"])
    columns = {key: np.array([row[key] for row in rows]) for key in rows[0]}
    rho, misfit, size = columns["rho"], columns["misfit"], columns["control_norm"]
    figure, (curve, by_rho) = panels(2, width)
    curve.plot(size, misfit, "o-", color="black", markersize=4)
    places = np.c_[size / (np.ptp(size) or 1), misfit / (np.ptp(misfit) or 1)]
    last = np.full(2, np.inf)
    for index in reversed(range(len(rows))):
        if (np.abs(places[index] - last) > (0.25, 0.07)).any():  # Or else the labels would overlap.
            style: dict[str, Any] = {"textcoords": "offset points", "fontsize": "small"}
            curve.annotate(f"ρ = {rho[index]:.2g}", (size[index], misfit[index]), (5, 5), **style)
            last = places[index]
    curve.margins(x=0.15, y=0.08)
    curve.set(xlabel="norm of the control", ylabel="objective less the penalty", title="Trade-off")
    by_rho.plot(rho, columns["objective"], "o-", color="black", markersize=4, label="objective")
    by_rho.plot(rho, misfit, "s-", color="tab:blue", markersize=4, label="less the penalty")
    by_rho.set(xscale="log", xlabel="ρ")
    scale = rows[0]["rho"] / rows[0]["relative"]
    top = by_rho.secondary_xaxis("top", (lambda rho: rho / scale, lambda share: share * scale))
    top.set_xlabel("relative")
    by_rho.legend()
    for axes in (curve, by_rho):
        axes.grid(alpha=0.3)
    return figure


def _history(source: Run) -> tuple[list[dict[str, Any]], str]:
    if isinstance(source, str | PathLike):
        summary = read_summary(Path(source))
        return summary["levels"], summary["element"]
    from ..results.files.records import level_figures

    entries = [(level_figures(level), level.solution.element) for level in source]
    if not entries:
        raise InputError("convergence got no levels. Keep them with list(adapt(...)).")
    return [figures for figures, _ in entries], entries[-1][1]
