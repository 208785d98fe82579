"""Small mesh generators, so that the examples need no Gmsh."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.spatial import Delaunay, KDTree

from ..mesh.groups import Group
from ..mesh.triangulation import Triangulation
from ..support.arrays import EDGE_VERTICES, Floats, Indices, Mask, signed_areas, sum_by

Test = Callable[[Floats, Floats], Mask]  # Of the coordinates x and y.


def squares(n: int, low: int = 0, inside: Test | None = None) -> tuple[Floats, Indices]:
    """The square [low, 1]² in squares of side 1/n, each cut from lower left to upper right."""
    ticks = np.arange(low * n, n + 1) / n
    points = np.stack(np.meshgrid(ticks, ticks), axis=-1).reshape(-1, 2)
    row = len(ticks)
    lower_left = np.arange(row * row).reshape(row, row)[:-1, :-1].reshape(-1, 1, 1)
    triangles = (lower_left + np.array([[0, 1, row + 1], [0, row + 1, row]])).reshape(-1, 3)
    return points, triangles[inside(*points[triangles].mean(axis=1).T)] if inside else triangles


def polyline(corners: Sequence[Sequence[float]], size: float) -> Floats:
    """Points about `size` apart along straight lines, corners included."""
    ends = np.array(corners, dtype=float)
    counts = np.ceil(np.linalg.norm(np.diff(ends, axis=0), axis=1) / size - 1e-9).astype(int)
    return np.concatenate([np.linspace(a, b, n + 1) for a, b, n in zip(ends, ends[1:], counts)])


def arc(centre: Sequence[float], radius: float, angles: tuple[float, float], size: float) -> Floats:
    """Points about `size` apart along a circle."""
    steps = np.linspace(*angles, max(int(np.ceil(radius * abs(np.ptp(angles)) / size)), 4) + 1)
    return np.asarray(centre) + radius * np.column_stack([np.cos(steps), np.sin(steps)])


def unstructured(lines: Sequence[Floats], inside: Test, size: float) -> tuple[Floats, Indices]:
    """A nearly equilateral mesh whose edges follow the lines, given as points `size` apart."""
    fixed = np.concatenate(lines)
    fixed = fixed[np.unique(np.round(fixed / size, 6) + 0.0, axis=0, return_index=True)[1]]
    (left, bottom), (right, top) = fixed.min(axis=0), fixed.max(axis=0)
    x, y = np.meshgrid(np.arange(left, right, size), np.arange(bottom, top, size * np.sqrt(0.75)))
    x[1::2] += size / 2
    lattice = np.column_stack([x.ravel(), y.ravel()])
    # Points keep clear of the lines, so that the Delaunay triangulation contains them.
    clear = inside(*lattice.T) & (KDTree(fixed).query(lattice)[0] > 0.75 * size)
    points = np.concatenate([fixed, lattice[clear]])
    for _ in range(5):
        triangles = _delaunay(points, inside)
        neighbours = points[triangles].sum(axis=1, keepdims=True) - points[triangles]
        counts = 2 * np.bincount(triangles.ravel())[:, None]
        points[len(fixed) :] = (sum_by(triangles, neighbours, len(points)) / counts)[len(fixed) :]
    return points, _delaunay(points, inside)


def _delaunay(points: Floats, inside: Test) -> Indices:
    triangles = Delaunay(points).simplices.astype(np.int64)
    areas = np.abs(signed_areas(points[triangles]))
    return triangles[inside(*points[triangles].mean(axis=1).T) & (areas > 1e-8 * areas.max())]


def with_groups(
    points: Floats,
    triangles: Indices,
    boundaries: Mapping[str, Test],
    regions: Mapping[str, Test] | None = None,
) -> Triangulation:
    """Name edges and cells by tests of their midpoints. An edge takes the first name that fits."""
    pairs = np.sort(triangles[:, EDGE_VERTICES], axis=2).reshape(-1, 2)
    _, first, counts = np.unique(pairs @ [len(points), 1], return_index=True, return_counts=True)
    unnamed, curves = pairs[first[counts == 1]], {}
    for number, (name, test) in enumerate(boundaries.items(), 1):
        fits = np.broadcast_to(test(*points[unnamed].mean(axis=1).T), len(unnamed))
        curves[Group(name, number)], unnamed = unnamed[fits], unnamed[~fits]
    centres = points[triangles].mean(axis=1).T
    cells = {
        Group(name, number): np.flatnonzero(test(*centres))
        for number, (name, test) in enumerate((regions or {}).items(), 1)
    }
    return Triangulation(points, triangles, curves, cells)


def the_rest(x: Floats, y: Floats) -> Mask:
    """The test that every edge passes."""
    return np.ones(len(x), dtype=bool)
