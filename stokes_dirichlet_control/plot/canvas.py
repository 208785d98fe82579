"""The layout that all views share: titled panels in true proportions, above one colour bar."""

import functools
import os
import sys
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..support.arrays import Floats

_WIDTH, _TITLE, _BAR, _MARGIN = 1200, 46, 72, 24  # In pixels.
FLAT: dict[str, Any] = {"lighting": False, "show_scalar_bar": False}


class Canvas:
    """Panels stand side by side, or above each other if the domain is wide."""

    def __init__(self, box: Floats, titles: Sequence[str], bar: bool = True) -> None:
        import pyvista

        self._box, self._titles = box, titles
        width, height = box[1] - box[0]
        rows, columns = (len(titles), 1) if width > 1.5 * height else (1, len(titles))
        self._scale = min((_WIDTH / columns - 2 * _MARGIN) / width, 720 / height)
        self._height = round(self._scale * height) + _TITLE + _MARGIN
        window = (
            max(round(columns * (self._scale * width + 2 * _MARGIN)), 760),
            rows * self._height + _BAR * bar,
        )
        with pyvista.vtk_verbosity("error"):  # VTK warns that there is no screen, and goes on.
            self.plotter = _plotter_class()(
                shape=(rows + bar, columns),
                row_weights=[self._height] * rows + [_BAR] * bar,
                groups=[(rows, slice(None))] if bar and columns > 1 else None,
                window_size=list(window),
                border=False,
            )
        self.plotter.set_background("white")
        self._columns, self._rows = columns, rows

    def panels(self) -> Iterator[Any]:
        """The plotter, once for each panel with that panel active."""
        for index, title in enumerate(self._titles):
            self.plotter.subplot(*divmod(index, self._columns))
            yield self.plotter
            self.plotter.add_text(
                title, position=(_MARGIN, self._height - 36), font_size=11, color="black"
            )
            self._frame()

    def colour_bar(self, actor: Any, title: str) -> None:
        """Draw the scale of this actor's colours below the panels."""
        import pyvista

        ticks = "%.3g" if pyvista.vtk_version_info < (9, 6) else "{:.3g}"
        self.plotter.subplot(self._rows, 0)
        left = self.plotter.window_size[0] * 0.03
        self.plotter.add_text(title, position=(left, 14), font_size=10, color="black")
        layout = {"position_x": 0.29, "position_y": 0.15, "width": 0.63, "height": 0.6}
        fonts = {"label_font_size": 18, "color": "black", "unconstrained_font_size": True}
        self.plotter.add_scalar_bar(
            "", mapper=actor.mapper, fmt=ticks, vertical=False, **layout, **fonts
        )

    def _frame(self) -> None:
        x, y = self._box.mean(axis=0) + np.array([0, (_TITLE - _MARGIN) / 2 / self._scale])
        self.plotter.enable_parallel_projection()
        self.plotter.camera_position = [
            (x, y, 3 * np.ptp(self._box, axis=0).max()),
            (x, y, 0),
            (0, 1, 0),
        ]
        self.plotter.camera.parallel_scale = self._height / 2 / self._scale
        self.plotter.reset_camera_clipping_range()


@functools.cache
def _plotter_class() -> type:
    import pyvista

    class Plotter(pyvista.Plotter):
        """Takes a screenshot with no window, and can still be shown in one."""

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

    return Plotter
