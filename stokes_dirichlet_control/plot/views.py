"""The public views, each of which takes a solution or the folder of a run."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Protocol

import numpy as np

from ..mesh.simplex import signed_volumes
from ..results.control_nodes import ControlNodes
from ..support.arrays import Floats, Indices, in_space
from ..support.errors import InputError
from .canvas import FLAT, Canvas
from .look import Look
from .sampling import sizes_on
from .scales import Scale, clipped, dark_colours, from_zero, round_ticks
from .scene import Scene, Source, require_control
from .space import Space
from .streamlines import streamlines

if TYPE_CHECKING:
    from pyvista import DataSet, Plotter
_ARGUMENTS = """

    Args:
        source: A solution, or the folder of a run.
        width: In inches.
        view: In 3D, the direction from the flow to the camera, such as (1, -2, 1).
        section: In 3D, the plane of a slice, such as "y = 0.5", or "y" for the middle.
    """


class View[Picture](Protocol):
    """All ranks call it, and the first one gets the picture."""

    def __call__(
        self,
        source: Source,
        *,
        width: float | None = None,
        view: Sequence[float] | None = None,
        section: str | None = None,
    ) -> Picture | None: ...


def public_view[Picture](
    with_indicators: bool = False, with_walls: bool = False
) -> Callable[[Callable[[Scene, Look], Picture]], View[Picture]]:
    """Turns a function that draws a scene into one that users call."""

    def decorate(draw: Callable[[Scene, Look], Picture]) -> View[Picture]:
        def public(
            source: Source,
            *,
            width: float | None = None,
            view: Sequence[float] | None = None,
            section: str | None = None,
        ) -> Picture | None:
            scene = Scene.of(source, with_indicators, with_walls)
            with _refusing_on_all_ranks(source):
                return draw(scene, Look(width, view, section).checked(scene.box)) if scene else None

        public.__name__, public.__qualname__ = draw.__name__, draw.__qualname__
        public.__module__, public.__doc__ = draw.__module__, f"{draw.__doc__}".rstrip() + _ARGUMENTS
        return public

    return decorate


def _refusing_on_all_ranks(source: Source) -> AbstractContextManager[None]:
    if not hasattr(source, "domain"):  # A folder is drawn without MPI.
        return nullcontext()
    from ..support import parallel

    return parallel.together(source.domain.comm)


@public_view()
def flow(scene: Scene, look: Look) -> "Plotter":
    """Speed and streamlines, without and with control."""
    if len(scene.nodes.points) == 0:
        return _vector_view(scene, {"velocity": "Flow"}, "speed", look)
    # A flow at rest would be an empty panel.
    moves = scene.records["uncontrolled_velocity"].any()
    without = {"uncontrolled_velocity": "Flow without control"} if moves else {}
    return _vector_view(
        scene, without | {"velocity": "Flow with the optimal control"}, "speed", look
    )


@public_view()
def mode(scene: Scene, look: Look) -> "Plotter":
    """The leading disturbance of each flow that a run has checked: its speed and streamlines."""
    if not scene.modes:
        raise InputError("The result has no mode to draw, as no run has checked its stability.")
    of = {"uncontrolled_mode": " without control", "mode": " with control" * (len(scene.modes) > 1)}
    titles = {
        name: f"Leading mode{words}: growth {own['growth']:.3g}, "
        f"{own['frequency']:.3g} cycles per unit of time"
        for name, words in of.items()
        if (own := scene.modes.get(name))
    }
    return _vector_view(scene, titles, "speed of the disturbance", look)


@public_view()
def adjoint(scene: Scene, look: Look) -> "Plotter":
    """The adjoint velocity, which shows where a force would change the objective most.

    Where it vanishes, as for the dissipation of the whole domain, this is the adjoint pressure.
    """
    phi, r = (np.abs(scene.records[f"adjoint_{name}"]).max() for name in ("velocity", "pressure"))
    if phi < 1e-10 * r * np.ptp(scene.box, axis=0).max():
        return _pressure_view(
            scene, "adjoint_pressure", "Adjoint pressure (its velocity is zero)", look
        )
    return _vector_view(scene, {"adjoint_velocity": "Adjoint velocity"}, "magnitude", look)


@public_view()
def pressure(scene: Scene, look: Look) -> "Plotter":
    """The pressure. It is infinite at corners, so the scale may leave out 1% by volume."""
    return _pressure_view(scene, "pressure", "Pressure", look)


@public_view(with_indicators=True)
def indicators(scene: Scene, look: Look) -> "Plotter":
    """The error indicator of each coarse cell, on a logarithmic scale."""
    values = np.sqrt(scene.grid["indicators"])
    top = values.max() or 1.0
    least = np.clip(np.quantile(values, 0.01), 1e-4 * top, top / 10)
    ticks = 10 ** np.arange(np.floor(np.log10(least)), np.ceil(np.log10(top)) + 1)
    scale = clipped("indicator", values, ticks, "magma", logarithmic=True)
    return _scalar_view(scene, "Error indicators", values.clip(ticks[0]), scale, look)


@public_view()
def mesh(scene: Scene, look: Look) -> "Plotter":
    """The mesh; for two-grid elements also the fine one, on which the velocity is linear."""
    if scene.cell.dim > 2:
        return Space(scene, look).mesh_view()
    cells = len(scene.records) // (1 if scene.flip is None else 2)
    titles = [f"Coarse mesh, {cells:,} cells", f"Fine mesh, {4 * cells:,} cells"]
    canvas = Canvas(
        scene.box, titles if scene.is_two_grid else [f"Mesh, {cells:,} cells"], None, look.width
    )
    for index, plotter in enumerate(canvas.panels()):
        edges = (scene.coarse, scene.grid)[index].extract_all_edges(clear_data=True)
        plotter.add_mesh(edges, color="#1f3a5f", line_width=1, opacity=1 - 0.4 * index, **FLAT)
    return canvas.plotter


@public_view()
def control(scene: Scene, look: Look) -> "Plotter":
    """The control as arrows on its boundary. On a surface, its contact zones too."""
    import pyvista

    require_control(scene.nodes)
    if scene.cell.dim > 2:
        return Space(scene, look).control_view()
    nodes, reach = scene.nodes, 0.13 * np.sqrt(np.ptp(scene.box, axis=0).prod())
    reach = min(reach, _room_for_arrows(nodes))
    sizes, shown = np.linalg.norm(nodes.control, axis=1), _evenly_spaced(scene, reach / 3)
    top = sizes.max() or 1.0
    roots = pyvista.PolyData(in_space(nodes.points[shown]))
    roots["control"], roots["size"] = in_space(nodes.control[shown]), sizes[shown]
    arrow = pyvista.Arrow(tip_length=0.3, tip_radius=0.09, shaft_radius=0.03)
    arrows = roots.glyph(orient="control", scale="size", factor=reach / top, geom=arrow)
    tips = np.concatenate([scene.box, nodes.points + reach / top * nodes.control])
    if scene.flip is not None:
        arrows += arrows.scale([*scene.flip, 1])
        tips = np.concatenate([tips, tips * scene.flip])
    box = np.array([tips.min(axis=0), tips.max(axis=0)])
    scale = from_zero("size of the control", top, dark_colours())
    canvas = Canvas(box, ["Optimal control"], scale, look.width)
    for plotter in canvas.panels():
        plotter.add_mesh(scene.coarse, color="#e8edf2", **FLAT)
        plotter.add_mesh(scene.outline, color="black", line_width=1.5, **FLAT)
        plotter.add_mesh(arrows, scalars="size", **scale.style, **FLAT)
    return canvas.plotter


def _room_for_arrows(nodes: ControlNodes) -> float:
    """Inside an obstacle, they must not meet. It is a stretch whose ends are close together."""
    rows = np.flatnonzero(nodes.stretch == nodes.stretch[nodes.distance.argmax()])
    gap = np.linalg.norm(nodes.points[rows[0]] - nodes.points[rows[-1]])
    length = np.ptp(nodes.distance[rows])
    return length / 9 if gap < length / 2 else np.inf


def _evenly_spaced(scene: Scene, spacing: float) -> Indices:
    """The first control node in each interval of about this length."""
    nodes = scene.nodes
    return np.unique(np.c_[nodes.stretch, nodes.distance // spacing], axis=0, return_index=True)[1]


def _pressure_view(scene: Scene, name: str, title: str, look: Look) -> "Plotter":
    areas = np.abs(signed_volumes(scene.records["corners"]))
    means = scene.records[name].mean(axis=1)
    low, high = np.quantile(means, [0.005, 0.995], weights=areas, method="inverted_cdf")
    centred = low < 0 < high and min(-low, high) > max(-low, high) / 4
    limits = (-max(-low, high), max(-low, high)) if centred else (low, high)
    values, colours = scene.grid[name], "RdBu_r" if centred else "viridis"
    scale = clipped(name.replace("_", " "), values, round_ticks(*limits, 7), colours)
    return _scalar_view(scene, title, values, scale, look)


def _scalar_view(scene: Scene, title: str, values: Floats, scale: Scale, look: Look) -> "Plotter":
    if scene.cell.dim > 2:
        return Space(scene, look).scalar_view(title, values, scale)
    canvas = Canvas(scene.box, [title], scale, look.width)
    for plotter in canvas.panels():
        _fill(plotter, scene, scene.grid.copy(deep=False), values, scale)
    return canvas.plotter


def _vector_view(scene: Scene, titles: Mapping[str, str], label: str, look: Look) -> "Plotter":
    if scene.cell.dim > 2:
        return Space(scene, look).vector_view(titles, label)
    grid, cells = scene.grid, np.arange(scene.grid.n_cells)
    triangles = np.asarray(grid.points)[grid.cell_connectivity.reshape(len(cells), -1)[:, :3]]
    surfaces = {name: sizes_on(grid, name, triangles, cells) for name in titles}
    scale = from_zero(label, max(surface["size"].max() for surface in surfaces.values()))
    canvas = Canvas(scene.box, list(titles.values()), scale, look.width)
    for plotter, (name, surface) in zip(canvas.panels(), surfaces.items(), strict=True):
        _fill(plotter, scene, surface, surface["size"], scale)
        lines = streamlines(scene, name)
        if lines.n_points:
            lift = 1e-3 * np.ptp(scene.box, axis=0).max()
            plotter.add_mesh(lines.translate((0, 0, lift)), color="white", line_width=1.3, **FLAT)
    return canvas.plotter


def _fill(plotter: "Plotter", scene: Scene, mesh: "DataSet", values: Floats, scale: Scale) -> None:
    plotter.add_mesh(scene.outline, color="black", line_width=1.5, **FLAT)
    plotter.add_mesh(mesh, scalars=values, **FLAT, **scale.style)
