"""Evenly spaced streamlines, with arrowheads for their direction."""

from typing import TYPE_CHECKING

import numpy as np

from ..support.arrays import Floats, in_space, turn_left
from .scene import Scene

if TYPE_CHECKING:
    import pyvista

_SAMPLES = 400  # Along the longer side of the domain.


def streamlines(scene: Scene, name: str) -> "pyvista.PolyData":
    """Traced by Matplotlib on a grid of samples: VTK's evenly spaced tracer can crash or hang."""
    import pyvista
    from matplotlib.figure import Figure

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
