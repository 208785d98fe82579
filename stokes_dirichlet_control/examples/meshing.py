"""Small mesh generators, so that the examples need no Gmsh."""

from collections.abc import Callable, Mapping, Sequence
from itertools import permutations

import numpy as np
from scipy.spatial import Delaunay, KDTree

from ..mesh.groups import Group
from ..mesh.simplex import signed_volumes
from ..mesh.triangulation import Triangulation, outer_facets
from ..support.arrays import Floats, Indices, Mask, sum_by

Test = Callable[..., Mask]  # Of an array for each coordinate.


def squares(n: int, low: int = 0, inside: Test | None = None) -> tuple[Floats, Indices]:
    """The square [low, 1]² in squares of side 1/n, each cut from lower left to upper right."""
    return boxes([np.arange(low * n, n + 1) / n] * 2, inside)


def boxes(ticks: Sequence[Floats], inside: Test | None = None) -> tuple[Floats, Indices]:
    """The grid with these coordinates on each axis, each box cut into simplices on its diagonal."""
    points = np.stack(np.meshgrid(*ticks[::-1], indexing="ij")[::-1], axis=-1)
    numbers = np.arange(points[..., 0].size).reshape(points.shape[:-1])
    strides = np.cumprod([1, *map(len, ticks[:-1])])
    paths = np.array([np.cumsum([0, *order]) for order in permutations(strides)])
    paths[1::2, -2:] = paths[1::2][:, [-1, -2]]
    origins = numbers[(slice(-1),) * len(ticks)].reshape(-1, 1, 1)
    cells = (origins + paths).reshape(-1, len(ticks) + 1)
    points = points.reshape(-1, len(ticks))
    return points, cells[inside(*points[cells].mean(axis=1).T)] if inside else cells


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
    areas = np.abs(signed_volumes(points[triangles]))
    return triangles[inside(*points[triangles].mean(axis=1).T) & (areas > 1e-8 * areas.max())]


def with_groups(
    points: Floats,
    cells: Indices,
    boundaries: Mapping[str, Test],
    regions: Mapping[str, Test] | None = None,
) -> Triangulation:
    """Name facets and cells by tests of their centres. A facet takes the first name that fits."""
    unnamed, facets = outer_facets(cells), {}
    for number, (name, test) in enumerate(boundaries.items(), 1):
        fits = np.broadcast_to(test(*points[unnamed].mean(axis=1).T), len(unnamed))
        facets[Group(name, number)], unnamed = unnamed[fits], unnamed[~fits]
    centres = points[cells].mean(axis=1).T
    members = {
        Group(name, number): np.flatnonzero(test(*centres))
        for number, (name, test) in enumerate((regions or {}).items(), 1)
    }
    return Triangulation(points, cells, facets, members)


def the_rest(x: Floats, *others: Floats) -> Mask:
    """The test that every facet passes."""
    return np.ones(len(x), dtype=bool)
