"""The views of a result in three dimensions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pyvista
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ..mesh.simplex import area_vectors, signed_volumes, simplex
from ..results.walls import Walls
from ..support.arrays import Floats, Indices, Mask, distinct_rows, sum_by, unit
from .canvas import FLAT, Canvas
from .look import Look
from .sampling import sizes_on
from .scales import Scale, from_zero
from .scene import Scene

_STREAMLINES = 90
_ARROWS = 14  # Along the control's longest side.
_ZONES = ["#e8edf2", "#1f77b4", "#d62728", "#9467bd"]
# Steps are in cells, and short, since a line ends at its last step inside the fluid.
_TRACING = {
    "initial_step_length": 0.1,
    "max_step_length": 0.1,
    "max_steps": 3000,
    "max_length": 3.0,
    "terminal_speed": 1e-4,
}
_SHARP, _BLUNT = np.cos(np.radians([40, 10]))  # A crease starts where sharp, and ends where blunt.


class Space:
    """Draws a scene in three dimensions, scaled to size 1 and turned to face the z axis.

    In space the elements are quadratic, so the cells of its grid are those of its coarse mesh.
    """

    def __init__(self, scene: Scene, look: Look) -> None:
        self._scene, self._width, self._rotation = scene, look.width, look.rotation(scene.box)
        self._section = look.plane(scene.box)
        self._grid, self._coarse = scene.grid.copy(), scene.coarse.copy()
        self._grid.points = self._coarse.points = self._placed(scene.grid.points)
        self._wall = self._surface(scene.outer_children)
        self._creases = _outline(self._wall)
        self._box = np.array([self._grid.points.min(axis=0), self._grid.points.max(axis=0)])[:, :2]

    def vector_view(self, titles: Mapping[str, str], label: str) -> pyvista.Plotter:
        """Streamlines for each field, and a slice of the last."""
        section = self._slice(np.arange(self._coarse.n_cells))
        triangles = np.asarray(section.points, dtype=float)[section.regular_faces]
        meshes = [self._streamlines(name) for name in titles]
        meshes.append(sizes_on(self._grid, list(titles)[-1], triangles, section["values"]))
        sizes = [np.linalg.norm(self._grid[name], axis=1) for name in titles]
        sizes += [mesh["size"] for mesh in meshes if mesh.n_points]
        scale = from_zero(label, max(size.max() for size in sizes))
        canvas = self._canvas([*titles.values(), "The same, in a slice"], scale)
        for plotter, mesh in zip(canvas.panels(), meshes, strict=True):
            self._draw_wall(plotter)
            if mesh.n_points:
                plotter.add_mesh(mesh, scalars="size", line_width=2, **scale.style, **FLAT)
        return canvas.plotter

    def scalar_view(self, title: str, values: Floats, scale: Scale) -> pyvista.Plotter:
        """A slice of values at the points or the cells of the grid, linear in a cell."""
        canvas = self._canvas([f"{title}: a slice"], scale)
        for plotter in canvas.panels():
            self._draw_wall(plotter)
            plotter.add_mesh(self._slice(values), scalars="values", **scale.style, **FLAT)
        return canvas.plotter

    def mesh_view(self) -> pyvista.Plotter:
        """The cells behind the slice."""
        coarse, (origin, normal) = self._coarse, self._plane()
        behind = coarse.extract_cells((coarse.cell_centers().points - origin) @ normal <= 0)
        canvas = self._canvas([f"Mesh, {coarse.n_cells:,} cells, cut open"], None)
        for plotter in canvas.panels():
            self._draw_creases(plotter)
            plotter.add_mesh(
                behind, color="#dce6f2", show_edges=True, edge_color="#1f3a5f", ambient=0.3
            )
        return canvas.plotter

    def control_view(self) -> pyvista.Plotter:
        """The control on its surface, and where it touches its bounds."""
        nodes, faces = self._scene.nodes, self._scene.outer_children
        gaps, rows = KDTree(self._placed(nodes.points)).query(self._grid.points[faces])
        is_node = gaps < 1e-12
        on_control = is_node.any(axis=1)
        surface = self._surface(faces[on_control])
        sides = [np.char.endswith(nodes.contact, side).any(axis=1) for side in ("lower", "upper")]
        touches = [(is_node & at_bound[rows])[on_control].sum(axis=1) >= 2 for at_bound in sides]
        corners, cells = self._grid.points[faces[on_control]], self._scene.outer_cells[on_control]
        sizes = sizes_on(self._grid, "control", np.asarray(corners), cells)
        top = sizes["size"].max() or 1.0
        titles = ["Optimal control", "At a bound: lower blue, upper red, both purple"]
        canvas = self._canvas(titles, scale := from_zero("size of the control", top))
        for index, plotter in enumerate(canvas.panels()):
            self._draw_wall(plotter)
            if index == 0:
                plotter.add_mesh(sizes, scalars="size", **scale.style, **FLAT)
                plotter.add_mesh(self._arrows(top), color="#d9480f", ambient=0.5)
            else:
                surface.cell_data["zone"] = touches[0] + 2 * touches[1]
                plotter.add_mesh(surface, scalars="zone", cmap=_ZONES, clim=(-0.5, 3.5), **FLAT)
        return canvas.plotter

    def shear_view(self, walls: Walls, scale: Scale) -> pyvista.Plotter:
        """The walls whose wet side faces the camera, which shows obstacles, and then the others."""
        corners, shear = (
            self._placed(walls.facets["corners"]),
            walls.facets["shear"] @ self._rotation,
        )
        faces = np.arange(corners[..., 0].size).reshape(-1, 3)
        surface = pyvista.PolyData.from_regular_faces(corners.reshape(-1, 3), faces)
        outline = _outline(surface.clean())
        surface.point_data["size"] = walls.shown.ravel()
        is_wet = area_vectors(walls.facets["corners"]) @ self._rotation[:, 2] < 0
        wet = "Wall shear stress, seen through the fluid"
        dry = "The other walls, from their dry side"
        sides = {title: side for title, side in ((wet, is_wet), (dry, ~is_wet)) if side.any()}
        panels = [(title, side, "size") for title, side in sides.items()]
        if walls.means:  # Its colours are those of the same bar.
            surface.point_data["osi"] = 2 * scale.ticks[-1] * walls.means["osi"].ravel()
            panels.append(("The osi of the first, from 0 to 0.5", panels[0][1], "osi"))
        box = np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])[:, :2]
        canvas = self._canvas([title for title, *_ in panels], scale, box)
        for plotter, (_, side, name) in zip(canvas.panels(), panels, strict=True):
            plotter.add_mesh(surface.extract_cells(side), scalars=name, **scale.style, **FLAT)
            if outline.n_points:
                plotter.add_mesh(outline, color="black", line_width=1.5, **FLAT)
            if not walls.means:
                arrows = _directions(corners[side].mean(axis=1), shear[side].mean(axis=1))
                plotter.add_mesh(arrows, color="white", ambient=0.5)
        return canvas.plotter

    def _canvas(self, titles: list[str], scale: Scale | None, box: Floats | None = None) -> Canvas:
        length = np.ptp(self._scene.box, axis=0).max()
        box = self._box if box is None else box
        return Canvas(box, titles, scale, self._width, (length, self._rotation[:, :2]))

    def _placed(self, points: Floats) -> Floats:
        box = self._scene.box
        return (points - box.mean(axis=0)) / np.ptp(box, axis=0).max() @ self._rotation

    def _surface(self, faces: Indices) -> pyvista.PolyData:
        return pyvista.PolyData.from_regular_faces(self._grid.points, faces)

    def _draw_wall(self, plotter: pyvista.Plotter) -> None:
        plotter.add_mesh(self._wall, color="#8fa3b8", opacity=0.12)
        self._draw_creases(plotter)

    def _draw_creases(self, plotter: pyvista.Plotter) -> None:
        if self._creases.n_points:
            plotter.add_mesh(self._creases, color="black", line_width=1.5, **FLAT)

    def _plane(self) -> tuple[Floats, Floats]:
        """A point of the slice, which by default halves the fluid, and its normal to the camera."""
        (axis, place), corners = self._section, self._scene.records["corners"]
        if place is None:
            volumes, depths = np.abs(signed_volumes(corners)), corners.mean(axis=1) @ axis
            place = np.quantile(depths, 0.5, weights=volumes, method="inverted_cdf")
        normal = axis @ self._rotation
        return self._placed(place * axis), np.copysign(1, normal[2]) * normal

    def _slice(self, values: NDArray[Any]) -> pyvista.PolyData:
        """The slice as triangles, with "values" that are given for each point or each cell."""
        grid, (origin, normal) = self._coarse.copy(deep=False), self._plane()
        grid["values"] = values
        return grid.slice(normal=normal, origin=origin, generate_triangles=True)

    def _streamlines(self, name: str) -> pyvista.PolyData:
        """Streamlines of a field, seeded in cells that are sampled by their momentum."""
        records, grid = self._scene.records, self._grid.copy(deep=False)
        speeds = np.linalg.norm(records[name], axis=2).mean(axis=1)
        momenta = np.cumsum(np.abs(signed_volumes(records["corners"])) * speeds)
        if momenta[-1] == 0:
            return pyvista.PolyData()
        quantiles = momenta[-1] * (np.arange(_STREAMLINES) + 0.5) / _STREAMLINES
        cells = np.searchsorted(momenta, quantiles)
        weights = np.random.default_rng(0).dirichlet(np.ones(4), (_STREAMLINES, 1))
        seeds = pyvista.PolyData(self._placed((weights @ records["corners"][cells])[:, 0]))
        grid.clear_data()
        top = np.linalg.norm(self._grid[name], axis=1).max()
        grid["along"] = self._grid[name] @ self._rotation / top
        lines = grid.streamlines_from_source(seeds, "along", compute_vorticity=False, **_TRACING)
        if lines.n_points:
            lines.point_data["size"] = top * np.linalg.norm(lines["along"], axis=1)
        return lines

    def _arrows(self, top: float) -> pyvista.PolyData:
        points = self._placed(self._scene.nodes.points)
        vectors = self._scene.nodes.control @ self._rotation
        spacing = np.ptp(points, axis=0).max() / _ARROWS or 0.05
        shown = np.unique(points // spacing, axis=0, return_index=True)[1]
        factor = 1.3 * spacing
        # An arrow that points away from the camera ends on the surface, which would hide it.
        away = vectors[:, 2:] < -0.1 * np.linalg.norm(vectors, axis=1, keepdims=True)
        roots = pyvista.PolyData((points - away * factor / top * vectors)[shown])
        roots["control"] = vectors[shown]
        roots["size"] = np.linalg.norm(vectors[shown], axis=1) / top
        arrow = pyvista.Arrow(tip_length=0.3, tip_radius=0.1, shaft_radius=0.035)
        return roots.glyph(orient="control", scale="size", factor=factor, geom=arrow)


def _outline(surface: pyvista.PolyData) -> pyvista.PolyData:
    """The creases of a surface, a little nearer to the camera so that it does not hide them."""
    ends = creases(points := np.asarray(surface.points, dtype=float), surface.regular_faces)
    lines = points[ends.ravel()] + (0, 0, 3e-3)
    return pyvista.line_segments_from_points(lines) if len(lines) else pyvista.PolyData()


def _directions(points: Floats, vectors: Floats) -> pyvista.PolyData:
    """Evenly spaced arrows of one length, a little in front of these points."""
    spacing = np.ptp(points, axis=0).max() / _ARROWS or 0.05
    shown = np.unique(points // spacing, axis=0, return_index=True)[1]
    along = 0.6 * spacing * unit(vectors[shown])
    roots = pyvista.PolyData(points[shown] - along / 2 + (0, 0, spacing / 8))
    roots["along"] = along
    arrow = pyvista.Arrow(tip_length=0.35, tip_radius=0.1, shaft_radius=0.025)
    return roots.glyph(orient="along", scale="along", geom=arrow)


def creases(points: Floats, faces: Indices) -> Indices:
    """The creases and rims of a surface of consistently oriented triangles, as pairs of points.

    Where two pipes meet, a crease grows blunt in places. So it is followed on along the sharpest
    edge ahead, and one that leads nowhere is no crease.
    """
    sides = np.sort(faces[:, simplex(2).facets], axis=2).reshape(-1, 2)
    first, index = distinct_rows(sides)
    edges = sides[first]
    sums = sum_by(index, np.repeat(unit(area_vectors(points[faces])), 3, axis=0), len(edges))
    cosines = np.where(np.bincount(index) == 2, np.vecdot(sums, sums) / 2 - 1, -1)
    is_drawn = cosines < _SHARP
    for start in _loose_ends(edges[is_drawn]):
        end = start
        while (edge := _ahead(points, edges, cosines, is_drawn, end)) is not None:
            is_drawn[edge], end = True, edges[edge].sum() - end
    drawn = edges[is_drawn]
    while len(ends := _loose_ends(drawn)):
        drawn = drawn[~np.isin(drawn, ends).any(axis=1)]
    return drawn


def _loose_ends(edges: Indices) -> Indices:
    return np.flatnonzero(np.bincount(edges.ravel()) == 1)


def _ahead(points: Floats, edges: Indices, cosines: Floats, is_drawn: Mask, end: int) -> int | None:
    """The edge that carries a crease on, if it ends at this point."""
    around = np.flatnonzero((edges == end).any(axis=1))
    if is_drawn[around].sum() != 1:
        return None
    ways = unit(points[edges[around].sum(axis=1) - end] - points[end])
    around = around[(ways @ ways[is_drawn[around]][0] < -0.5) & (cosines[around] < _BLUNT)]
    return int(around[cosines[around].argmin()]) if len(around) else None
