"""The film of a flow in time, from its frames."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..results.files.layout import FRAME_SERIES
from ..support.arrays import Floats, Indices
from .look import Look
from .scales import from_zero
from .scene import Scene
from .views import viewer_of

_MILLISECONDS = 80
_MOST_FRAMES = 100  # A GIF holds each whole.


def draw_film(folder: Path, scene: Scene, look: Look, path: Path) -> None:
    """Write a GIF of the speed in each frame: in the plane, or on a slice."""
    import pyvista
    from PIL import Image

    frames = list(ElementTree.parse(folder / FRAME_SERIES).iter("DataSet"))
    frames = frames[:: -(-len(frames) // _MOST_FRAMES)]
    speeds, rows = [], None
    for frame in frames:
        grid = pyvista.read(folder / frame.attrib["file"])
        rows = _rows_of(scene, grid.points) if rows is None else rows
        speeds.append(np.linalg.norm(grid["velocity"], axis=1)[rows])
    scale, viewer, images = from_zero("speed", np.max(speeds)), viewer_of(scene, look), []
    for frame, values in zip(frames, speeds):
        plotter = viewer.scalar_view(f"t = {float(frame.attrib['timestep']):.4g}", values, scale)
        images.append(Image.fromarray(plotter.screenshot()))
        plotter.close()
    images[0].save(path, save_all=True, append_images=images[1:], duration=_MILLISECONDS, loop=0)


def _rows_of(scene: Scene, points: Floats) -> Indices:
    """For each point of the scene, which of these it is, or is the mirror image of."""
    from scipy.spatial import KDTree

    images = [points] if scene.flip is None else [points, points * np.r_[scene.flip, 1]]
    return KDTree(np.concatenate(images)).query(scene.grid.points)[1] % len(points)
