"""The chart of a control against time."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..results.control_nodes import ControlNodes
from ..support.arrays import Floats, Mask, largest
from .figures import is_narrow, legend_below, new_figure

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 12


class _Component(NamedTuple):
    """One component of a part's control. Arrays are as (instant, node)."""

    title: str
    values: Floats
    lower: Floats
    upper: Floats
    at_bound: Mask
    places: Floats | None  # Along the part, if it is one stretch of a curve.


def control_history(nodes: ControlNodes, width: float | None) -> "Figure":
    """A row for each part and component: its range and its bounds, and if it varies a map."""
    components, times = list(_components(nodes))[:_MOST_ROWS], nodes.times
    has_maps = any(own.places is not None for own in components) and not is_narrow(width)
    figure = new_figure((4 if is_narrow(width) else 10.5, 0.9 + 2.4 * len(components)), width)
    grid = figure.add_gridspec(len(components), 2)
    for row, own in enumerate(components):
        has_map = has_maps and own.places is not None
        _draw_range(figure.add_subplot(grid[row, 0] if has_map else grid[row, :]), times, own)
        if has_map:
            _draw_map(figure.add_subplot(grid[row, 1]), times, own)
    legend_below(figure)
    return figure


def _components(nodes: ControlNodes) -> Iterator[_Component]:
    first, count = nodes.instant(0), len(nodes.times)
    values, lower, upper, contact = (
        own.reshape(count, len(first.points), -1)
        for own in (np.c_[nodes.control, nodes.scalar], nodes.lower, nodes.upper, nodes.contact)
    )
    titles = [f"{axis} component" for axis in "xyz"[: first.points.shape[1]]] + [
        "along its direction"
    ]
    for name in dict.fromkeys(first.boundary):
        for slot, title in enumerate(titles):
            if not (rows := (first.boundary == name) & (first.contact[:, slot] != "")).any():
                continue
            own: list[Any] = [
                array[:, rows, slot] for array in (values, lower, upper, contact != "free")
            ]
            is_even = not np.ptp(own[0], axis=1).any()
            is_curve = len(titles) == 3 and len(set(first.stretch[rows])) == 1
            title = "amplitude" if is_even and slot == len(titles) - 1 else title
            places = first.distance[rows] if is_curve and not is_even else None
            yield _Component(f"{name}: {title}", own[0], own[1], own[2], own[3], places)


def _draw_range(axes: "Axes", times: Floats, own: _Component) -> None:
    low, high = own.values.min(axis=1), own.values.max(axis=1)
    if (low < high).any():
        axes.fill_between(times, low, high, color="black", alpha=0.15, label="range along the part")
        axes.plot(times, own.values.mean(axis=1), color="black", label="mean of the nodes")
    else:
        axes.plot(times, low, color="black", label="control")
    # A bound far from the control would flatten the curve.
    margin = 2 * max(high.max() - low.min(), largest(own.values)) or np.inf
    bounds = (
        (own.lower.min(axis=1), "tab:blue", "lower"),
        (own.upper.max(axis=1), "tab:red", "upper"),
    )
    for bound, colour, side in bounds:
        if (near := (bound > low.min() - margin) & (bound < high.max() + margin)).any():
            axes.plot(
                times, np.where(near, bound, np.nan), "--", color=colour, label=f"{side} bound"
            )
    axes.set_title(own.title, parse_math=False, fontsize="medium")
    axes.set(xlabel="t", xlim=(times[0], times[-1]))
    axes.ticklabel_format(scilimits=(-3, 4), useOffset=False)
    axes.grid(alpha=0.3)


def _draw_map(axes: "Axes", times: Floats, own: _Component) -> None:
    assert own.places is not None
    size = largest(own.values)
    style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -size, "vmax": size, "rasterized": True}
    image = axes.pcolormesh(times, own.places, own.values.T, shading="gouraud", **style)
    if own.at_bound.any() and not own.at_bound.all():
        axes.contour(times, own.places, 1.0 * own.at_bound.T, [0.5], colors="black", linewidths=0.7)
        axes.plot([], [], color="black", linewidth=0.7, label="edge of contact")
    axes.figure.colorbar(image, ax=axes, label="velocity")
    axes.set(xlabel="t", ylabel="distance along the part")
