"""The picture of measured vectors, the fitted flow and what it leaves unexplained."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..results.files.layout import CHECKPOINT, read_checkpoint, read_fit
from ..results.fit import Fit
from ..support.arrays import Floats, Indices
from ..support.errors import InputError
from .figures import new_figure
from .scene import Source, outer_corners, require_solution

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_ARROWS = 700  # About as many as can be told apart.
_LEAST_ARROWS = 10


def measurements(source: Source, *, width: float | None = None) -> "Figure":
    """The measured vectors, and what the flow leaves of them unexplained.

    In 3D, it looks along the axis in which the points spread least, at their middle layer.

    Args:
        source: A solution, or the folder of a run.
        width: In inches.
    """
    if isinstance(source, str | PathLike):
        header, records = read_checkpoint(checkpoint := Path(source) / CHECKPOINT)
        fit, facets = read_fit(checkpoint, header), outer_corners(records)
    else:
        require_solution(source)
        fit, facets = source.measurements, source.domain.outline.facets.corners
    if fit is None:
        raise InputError("The problem has no measurements to draw.")
    fit, when = _fastest_instant(fit)
    plane = np.sort(np.argsort(np.ptp(fit.points, axis=0), kind="stable")[-2:])
    shown, gap = _thinned(fit.points[~fit.dropped], plane)
    shown = np.flatnonzero(~fit.dropped)[shown]
    view = _view(fit.points[:, plane], facets[..., plane])
    span = view[1] - view[0]
    is_wide = span[0] > 1.3 * span[1]
    height = min(7 * span[1] / span[0], 2.8)  # Of a panel, in inches.
    size = (2.4 + height * span[0] / span[1], 2 + 3 * max(height, 0.8)) if is_wide else (12, 5)
    figure = new_figure(size, width)
    figure.set_layout_engine("compressed")
    panels = figure.subplots(*((3, 1) if is_wide else (1, 3)), sharex=True, sharey=True)
    is_measured = np.isfinite(fit.measured[shown])
    fields = np.where(is_measured, [v[shown] for v in (fit.measured, fit.fitted, fit.residuals)], 0)
    sizes = np.linalg.norm(fields, axis=-1)
    speed, miss = float(sizes[:2].max()) or 1.0, float(sizes[2].max()) or 1.0
    share = f" ({len(shown):,} of {fit.used:,} points shown)" if len(shown) < fit.used else ""
    residual = f"Residual: rms {fit.rms:.3g}, arrows × {speed / miss:.2g}"
    titles = [f"Measured{when}{share}", "Fitted flow", residual]
    side = "right" if is_wide else "bottom"
    for axes, field, top, title in zip(panels, fields, (speed, speed, miss), titles):
        _draw_walls(axes, facets, plane, np.median(fit.points, axis=0))
        arrows = _draw_arrows(axes, fit.points[shown][:, plane], field, plane, top, gap)
        figure.colorbar(arrows, ax=axes, label="speed", location=side, shrink=0.9)
        axes.set_title(title, fontsize="medium")
        axes.set(xlabel="xyz"[plane[0]], ylabel="xyz"[plane[1]], aspect="equal")
        axes.set(xlim=view[:, 0], ylim=view[:, 1])
        axes.label_outer()
    if fit.outliers:
        panels[0].set_title(f"{titles[0]}; {fit.outliers:,} dropped (×)", fontsize="medium")
        marked = fit.points[fit.dropped][:: 1 + fit.outliers // _ARROWS, plane]
        panels[0].plot(*marked.T, "x", color="tab:red", markersize=5)
    return figure


def _fastest_instant(fit: Fit) -> tuple[Fit, str]:
    """In time, the vectors of the one instant that has most motion, unless each has too few."""
    if fit.times is None:
        return fit, ""
    times, index = np.unique(fit.times, return_inverse=True)
    best = np.bincount(index, np.nansum(fit.measured**2, axis=1) * ~fit.dropped).argmax()
    if (rows := index == best).sum() < _LEAST_ARROWS or np.isnan(times[best]):
        return fit, " at all times"
    arrays = {name: own[rows] for name, own in vars(fit).items() if isinstance(own, np.ndarray)}
    return replace(fit, **arrays), f" at t = {times[best]:.4g}"


def _view(points: Floats, facets: Floats) -> Floats:
    """The lowest and highest corner of the part of the mesh around the points."""
    walls = facets.reshape(-1, 2)
    reach = 0.3 * np.ptp(points, axis=0).max() or np.inf
    low = np.maximum(points.min(axis=0) - reach, walls.min(axis=0))
    high = np.minimum(points.max(axis=0) + reach, walls.max(axis=0))
    return np.array([low, high]) + np.array([[-0.03], [0.03]]) * (high - low).max()


def _thinned(points: Floats, plane: Indices) -> tuple[Indices, float]:
    """One point for each square of a grid, the nearest to the middle layer; and a square's side."""
    places = points[:, plane] - points[:, plane].min(axis=0)
    width, height = places.max(axis=0)
    count = min(len(points), _ARROWS)
    gap = max(np.sqrt(width * height / count), max(width, height) / min(count, 80)) or 1.0
    if len(points) <= 1.5 * _ARROWS:  # Thinning so few would leave stripes.
        return np.arange(len(points)), gap
    depths = np.abs(np.delete(points - np.median(points, axis=0), plane, axis=1)).sum(axis=1)
    order = np.argsort(depths, kind="stable")
    squares = (places[order] // gap) @ [1, 2 * _ARROWS]
    return order[np.unique(squares, return_index=True)[1]], gap


def _draw_walls(axes: "Axes", facets: Floats, plane: Indices, middle: Floats) -> None:
    """Draw the boundary facets, or in 3D the lines in which the middle layer cuts them."""
    from matplotlib.collections import LineCollection

    if facets.shape[2] == 3:
        (across,) = np.setdiff1d(range(3), plane)
        heights = facets[..., across] - middle[across]
        above = heights > 0 if (heights > 0).any() else heights >= 0
        crosses = above != np.roll(above, 1, axis=1)
        ends, rises = np.roll(facets, 1, axis=1)[crosses], np.roll(heights, 1, axis=1)[crosses]
        shares = (heights[crosses] / (heights[crosses] - rises))[:, None]
        facets = (facets[crosses] + shares * (ends - facets[crosses])).reshape(-1, 2, 3)
    axes.add_collection(LineCollection(list(facets[..., plane]), colors="black", linewidths=1))


def _draw_arrows(
    axes: "Axes", places: Floats, vectors: Floats, plane: Indices, size: float, gap: float
) -> Any:
    """Draw vectors as arrows, on dots that still show those that are short in this plane."""
    speeds = np.linalg.norm(vectors, axis=1)
    colours: dict[str, Any] = {"cmap": "viridis", "clim": (0, size)}
    axes.scatter(places[:, 0], places[:, 1], s=3, c=speeds, linewidths=0, **colours)
    units: dict[str, Any] = dict.fromkeys(("angles", "scale_units", "units"), "xy")
    lengths: dict[str, Any] = {"scale": size / (2 * gap), "width": gap / 7}
    return axes.quiver(*places.T, *vectors[:, plane].T, speeds, **units, **lengths, **colours)
