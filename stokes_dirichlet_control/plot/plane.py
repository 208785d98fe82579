"""The views of a result in two dimensions."""

from collections.abc import Mapping

import numpy as np
import pyvista
from matplotlib import colormaps, colors
from matplotlib.figure import Figure

from ..results.control_nodes import ControlNodes
from ..support.arrays import Floats, in_space, turn_left
from .canvas import FLAT, Canvas
from .look import Look
from .sampling import sizes_on
from .scales import Scale, from_zero
from .scene import Scene

_SAMPLES = 400  # For streamlines, along the longer side of the domain.
_DARK = colors.ListedColormap(colormaps["inferno"](np.linspace(0.05, 0.62, 256)), "dark")


class Plane:
    """Draws a scene in two dimensions, as `Space` does in three."""

    def __init__(self, scene: Scene, look: Look) -> None:
        self._scene, self._width = scene, look.width

    def vector_view(self, titles: Mapping[str, str], label: str) -> pyvista.Plotter:
        """The size and the streamlines of each field that has a title."""
        scene, grid = self._scene, self._scene.grid
        cells = np.arange(grid.n_cells)
        triangles = np.asarray(grid.points)[grid.cell_connectivity.reshape(len(cells), -1)[:, :3]]
        surfaces = {name: sizes_on(grid, name, triangles, cells) for name in titles}
        scale = from_zero(label, max(surface["size"].max() for surface in surfaces.values()))
        canvas = Canvas(scene.box, list(titles.values()), scale, self._width)
        for plotter, (name, surface) in zip(canvas.panels(), surfaces.items(), strict=True):
            self._draw_outline(plotter)
            plotter.add_mesh(surface, scalars=surface["size"], **FLAT, **scale.style)
            if (lines := _streamlines(scene, name)).n_points:
                lifted = lines.translate((0, 0, 1e-3 * np.ptp(scene.box, axis=0).max()))
                plotter.add_mesh(lifted, color="white", line_width=1.3, **FLAT)
        return canvas.plotter

    def scalar_view(self, title: str, values: Floats, scale: Scale) -> pyvista.Plotter:
        """Values at the points or the cells of the grid, as colours."""
        canvas, grid = Canvas(self._scene.box, [title], scale, self._width), self._scene.grid
        for plotter in canvas.panels():
            self._draw_outline(plotter)
            plotter.add_mesh(grid.copy(deep=False), scalars=values, **FLAT, **scale.style)
        return canvas.plotter

    def mesh_view(self) -> pyvista.Plotter:
        """The edges of the mesh, and for two-grid elements those of the fine mesh too."""
        scene = self._scene
        cells = len(scene.records) // (1 if scene.flip is None else 2)
        titles = [f"Mesh, {cells:,} cells"]
        if scene.is_two_grid:
            titles = [f"Coarse mesh, {cells:,} cells", f"Fine mesh, {4 * cells:,} cells"]
        canvas = Canvas(scene.box, titles, None, self._width)
        for index, plotter in enumerate(canvas.panels()):
            edges = (scene.coarse, scene.grid)[index].extract_all_edges(clear_data=True)
            plotter.add_mesh(edges, color="#1f3a5f", line_width=1, opacity=1 - 0.4 * index, **FLAT)
        return canvas.plotter

    def control_view(self) -> pyvista.Plotter:
        """The control as evenly spaced arrows on its boundary."""
        scene, nodes = self._scene, self._scene.nodes
        reach = min(0.13 * np.sqrt(np.ptp(scene.box, axis=0).prod()), _room_for_arrows(nodes))
        intervals = np.c_[nodes.stretch, nodes.distance // (reach / 3)]
        shown = np.unique(intervals, axis=0, return_index=True)[1]
        sizes = np.linalg.norm(nodes.control, axis=1)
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
        scale = from_zero("size of the control", top, _DARK)
        canvas = Canvas(box, ["Optimal control"], scale, self._width)
        for plotter in canvas.panels():
            plotter.add_mesh(scene.coarse, color="#e8edf2", **FLAT)
            self._draw_outline(plotter)
            plotter.add_mesh(arrows, scalars="size", **scale.style, **FLAT)
        return canvas.plotter

    def _draw_outline(self, plotter: pyvista.Plotter) -> None:
        ends = np.asarray(self._scene.grid.points)[self._scene.outer_children.ravel()]
        outline = pyvista.line_segments_from_points(ends)
        plotter.add_mesh(outline, color="black", line_width=1.5, **FLAT)


def _room_for_arrows(nodes: ControlNodes) -> float:
    """The longest arrows that do not meet inside an obstacle: a stretch whose ends are close."""
    rows = np.flatnonzero(nodes.stretch == nodes.stretch[nodes.distance.argmax()])
    gap = np.linalg.norm(nodes.points[rows[0]] - nodes.points[rows[-1]])
    length = np.ptp(nodes.distance[rows])
    return length / 9 if gap < length / 2 else np.inf


def _streamlines(scene: Scene, name: str) -> pyvista.PolyData:
    """Evenly spaced streamlines with arrowheads, by Matplotlib: VTK's tracer can crash or hang."""
    (low, high), extent = scene.box, np.ptp(scene.box, axis=0)
    counts = np.maximum(_SAMPLES * extent / extent.max(), 60).astype(int)
    x, y = (np.linspace(*ends) for ends in zip(low, high, counts))
    samples = pyvista.RectilinearGrid(x, y, np.zeros(1)).sample(scene.grid, locator="static_cell")
    vectors = np.asarray(samples[name])  # pyvista's own arrays are slow to index.
    speeds = np.linalg.norm(vectors, axis=1)
    # On a wall the velocity is rounding, which has no direction.
    outside = np.asarray(samples["vtkValidPointMask"] == 0) | (speeds <= 1e-6 * speeds.max())
    u, v = (np.ma.array(vectors[:, axis], mask=outside).reshape(counts[::-1]) for axis in (0, 1))
    density = np.maximum(extent / np.sqrt(extent.prod()), 0.2).clip(max=3)
    traced = Figure().subplots().streamplot(x, y, u, v, density=tuple(density), minlength=0.15)
    lines = [np.asarray(line) for line in traced.lines.get_segments() if len(line) > 3]
    if not lines:
        return pyvista.PolyData()
    lines += [_arrowhead(line, np.sqrt(extent.prod()) / 90) for line in lines]
    ends = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])
    return pyvista.line_segments_from_points(in_space(ends.reshape(-1, 2)))


def _arrowhead(line: Floats, size: float) -> Floats:
    tip, behind = line[len(line) // 2], line[len(line) // 2 - 2]
    back = size * (behind - tip) / max(np.linalg.norm(behind - tip), np.finfo(float).tiny)
    return np.array([tip + back + turn_left(back) / 2, tip, tip + back - turn_left(back) / 2])
