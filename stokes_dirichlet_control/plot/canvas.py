"""The layout that all views share: titled panels in true proportions, above one colour bar."""

import os
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyvista

from ..support.arrays import Floats, in_space
from .figures import checked_width
from .scales import Scale, round_ticks

# Lengths in dots. An inch has so many dots that the letters are nine points high.
_INCH, _WIDTH, _BAR, _TICK, _LETTER = 130, 1200, 84, 6, 17
_LEFT, _RIGHT, _TITLE, _BELOW = 92, 36, 42, 44
_PRINT = 300  # Pixels to an inch, if a width is given.
FLAT: dict[str, Any] = {"lighting": False, "show_scalar_bar": False}


class Canvas:
    """A plotter whose panels stand side by side, or above each other if the domain is wide.

    The panels have axes. A 3D view has a scale bar instead, for which `space` has the true length
    of its unit, and the directions of x, y and z in the picture.
    """

    def __init__(
        self,
        box: Floats,
        titles: Sequence[str],
        scale: Scale | None,
        width: float | None,
        space: tuple[float, Floats] | None = None,
    ) -> None:
        self._box, self._titles, self._space = box, titles, space
        dots = _WIDTH if width is None else _INCH * checked_width(width)
        self._zoom = 1.0 if width is None else _PRINT / _INCH
        across, up = box[1] - box[0]
        is_stacked = across > 1.5 * up or dots / len(titles) < 330
        rows, self._columns = (len(titles), 1) if is_stacked else (1, len(titles))
        self._dots = min((dots / self._columns - _LEFT - _RIGHT) / across, 0.6 * dots / up)
        if width is None:
            dots = max(self._columns * (self._dots * across + _LEFT + _RIGHT), 760)
        self._panel = np.array([dots / self._columns, round(self._dots * up) + _TITLE + _BELOW])
        heights = [self._panel[1]] * rows + ([_BAR] if scale else [])
        window = self._zoom * np.array([dots, sum(heights)])
        with pyvista.vtk_verbosity("error"):  # VTK warns that there is no screen, and goes on.
            self.plotter = Plotter(
                shape=(len(heights), self._columns),
                row_weights=heights,
                groups=[(rows, slice(None))] if scale and self._columns > 1 else None,
                window_size=window.round().astype(int).tolist(),
                border=False,
            )
        self.plotter.set_background("white")
        if scale:
            self.plotter.subplot(rows, 0)
            self._colour_bar(scale, dots)

    def panels(self) -> Iterator[Any]:
        """The plotter, once for each panel with that panel active."""
        for index, title in enumerate(self._titles):
            self.plotter.subplot(*divmod(index, self._columns))
            yield self.plotter
            text = self._write(title, (_LEFT, self._panel[1] - _TITLE / 2), "left", size=1.2)
            self._keep_within(text, self._panel[0])
            self._draw_lines(self._scale_bar(*self._space) if self._space else self._axes())
            for actor in self.plotter.renderer.GetActors():
                actor.GetProperty().SetLineWidth(self._zoom * actor.GetProperty().GetLineWidth())
            centre = (self._panel / 2 - self._place(np.zeros(2))) / self._dots
            self._look_at(centre, self._panel[1] / self._dots, 3 * np.ptp(self._box, axis=0).max())

    def _place(self, points: Floats) -> Floats:
        """The positions of points, in dots from the panel's lower left corner."""
        middle = (self._panel + np.array([_LEFT - _RIGHT, _BELOW - _TITLE])) / 2
        return middle + self._dots * (points - self._box.mean(axis=0))

    def _axes(self) -> list[Any]:
        """Write the numbers of the axes, and return their lines."""
        (left, bottom), (right, top) = self._place(self._box) + np.array([[-_TICK], [0]])
        lines = [[(left + _TICK, bottom), (right, bottom)], [(left, bottom + _TICK), (left, top)]]
        for axis, (low, high) in enumerate(self._box.T):
            ticks = round_ticks(low, high, int(self._dots * (high - low) / (110, 50)[axis]))
            slack = 1e-6 * (high - low)
            for tick in ticks[(ticks >= low - slack) & (ticks <= high + slack)]:
                x, y = self._place(np.array([tick, tick]))
                number = f"{tick if abs(tick) > slack else 0:.10g}"
                if axis == 0:
                    lines.append([(x, bottom), (x, bottom - _TICK)])
                    self._write(number, (x, bottom - _TICK - 0.7 * _LETTER), "center")
                else:
                    lines.append([(left, y), (left - _TICK, y)])
                    self._write(number, (left - _TICK - 3, y), "right")
        return lines

    def _scale_bar(self, unit: float, directions: Floats) -> list[Any]:
        """Write the labels of the scale bar and of the three directions, and return their lines."""
        length = round_ticks(0, unit * 0.6 * self._panel[0] / self._dots, 4)[1]
        right, height, origin = self._panel[0] - _RIGHT, _BELOW / 2, np.array([0.45 * _LEFT, 30])
        left = right - self._dots * length / unit
        self._write(f"{length:.3g}", (left - _TICK, height), "right")
        for name, direction in zip("xyz", directions):
            tip = origin + 24 * direction
            self._write(name, tip + 9 * direction / np.linalg.norm(direction), "center")
        ends = [[(x, height - _TICK), (x, height + _TICK)] for x in (left, right)]
        arms = [[origin, origin + 24 * direction] for direction in directions]
        return [[(left, height), (right, height)], *ends, *arms]

    def _draw_lines(self, lines: list[Any]) -> None:
        points = (np.reshape(lines, (-1, 2)) - self._place(np.zeros(2))) / self._dots
        segments = pyvista.line_segments_from_points(in_space(points))
        self.plotter.add_mesh(segments, color="black", line_width=1.2, **FLAT)

    def _write(self, text: str, place: Any, side: str, size: float = 1.0) -> Any:
        position = tuple(round(self._zoom * coordinate) for coordinate in place)
        actor = self.plotter.add_text(text, position=position, color="black", render=False)
        font = actor.prop
        font.font_size = round(self._zoom * size * _LETTER)
        font.justification_horizontal, font.justification_vertical = side, "center"
        return actor

    def _keep_within(self, text: Any, dots: float) -> None:
        """Centre a text that would pass the panel's edge, and shrink it if that is not enough."""
        text.GetBoundingBox(self.plotter.renderer, box := [0.0] * 4)
        (x, y), width, margin = text.position, self._zoom * dots, self._zoom * _TICK
        if x + box[1] > width - margin:
            text.position, text.prop.justification_horizontal = (width / 2, y), "center"
            share = (width - 2 * margin) / (box[1] - box[0])
            text.prop.font_size = int(min(share, 1) * text.prop.font_size)

    def _colour_bar(self, scale: Scale, dots: float) -> None:
        """Draw the colour bar, in a panel whose units are dots."""
        left, right = max(_LEFT / 2, dots / 2 - 380), min(dots - _LEFT / 2, dots / 2 + 380)
        strip = pyvista.RectilinearGrid([left, right], [48.0, 68.0], [0.0])
        self.plotter.add_mesh(strip, scalars=np.array([0.0, 1, 0, 1]), cmap=scale.colours, **FLAT)
        places = np.linspace(left, right, len(scale.ticks))
        stride = 2 if right - left < 70 * len(scale.ticks) else 1
        for x, tick in list(zip(places, scale.ticks))[::stride]:
            is_zero = not scale.logarithmic and abs(tick) < 1e-9 * np.ptp(scale.ticks)
            self._write(f"{0 if is_zero else tick:.10g}", (x, 34), "center")
        self._keep_within(self._write(scale.label, (dots / 2, 13), "center"), dots)
        marks = np.array([[x, y, 1.0] for x in places for y in (44.0, 52.0)])
        segments = pyvista.line_segments_from_points(marks)
        self.plotter.add_mesh(segments, color="black", line_width=self._zoom, **FLAT)
        self._look_at(np.array([dots, _BAR]) / 2, _BAR, dots)

    def _look_at(self, centre: Floats, height: float, distance: float) -> None:
        self.plotter.enable_parallel_projection()
        self.plotter.camera_position = [(*centre, distance), (*centre, 0), (0, 1, 0)]
        self.plotter.camera.parallel_scale = height / 2
        self.plotter.reset_camera_clipping_range()


class Plotter(pyvista.Plotter):
    """A plotter that takes a screenshot with no window, and can still be shown in one."""

    off_screen: bool
    _first_time: bool

    def __init__(self, **layout: Any) -> None:
        has_screen = sys.platform != "linux" or {"DISPLAY", "WAYLAND_DISPLAY"} & set(os.environ)
        super().__init__(off_screen=None if has_screen else True, **layout)

    def screenshot(self, *arguments: Any, **options: Any) -> Any:
        if self.off_screen or not self._first_time or self.render_window is None:
            return super().screenshot(*arguments, **options)
        self.off_screen = True
        self.render_window.SetOffScreenRendering(True)
        try:
            return super().screenshot(*arguments, **options)
        finally:
            self.render_window.Finalize()
            self.render_window.SetOffScreenRendering(False)
            self.off_screen, self._first_time = False, True
