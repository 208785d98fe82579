"""Interpolation between values that lie scattered on a curve or a surface.

Each point gets a cubic spline of its own, through the nearest rows in each direction along the
surface. SciPy's takes the nearest in any direction, which on a stretched grid all lie in one line,
and it fails for rows in one plane.
"""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats, Indices, Mask, outer, unit

_ROWS = {2: (2, 4), 3: (8, 2)}  # By dimension: the directions, and the rows to take in each.
_SEARCHED = 16  # Rows for each direction.
_CHUNK = 4000
_SAME_PLACE = 1e-9  # Of the size.


class Support(NamedTuple):
    """For each point: how far the nearest row is, how far it is beyond all, and their spacing."""

    gap: Floats
    overhang: Floats
    spacing: Floats


class Scattered:
    """Rows at distinct `points` of a surface of this `size`, which has these `normals` there."""

    def __init__(self, points: Floats, normals: Floats, values: Floats, size: float) -> None:
        from scipy.spatial import KDTree  # Slow to import.

        self.points, self.normals, self.values = points, normals, values
        self._tree, self._size = KDTree(points), size
        self._spacing = self._tree.query(points, [2])[0][:, 0]

    def has_row(self, points: Floats) -> Mask:
        """At each of these points."""
        return self._tree.query(points)[0] <= _SAME_PLACE * self._size

    def at(self, points: Floats, normals: Floats) -> Floats:
        """The values, which never pass those of the rows on all sides."""
        chunks = [slice(start, start + _CHUNK) for start in range(0, len(points), _CHUNK)]
        return np.concatenate([self._spline(points[c], normals[c]) for c in chunks])

    def support(self, points: Floats, normals: Floats) -> Support:
        """What the values at these points rest on."""
        rows, places, used = self._around(points, normals)
        inwards = unit((unit(places) * used[..., None]).sum(axis=1, keepdims=True))
        gap, overhang = (
            np.where(used, each, np.inf).min(axis=1) * ~self.has_row(points)
            for each in (np.linalg.norm(places, axis=2), np.vecdot(places, inwards))
        )
        return Support(gap, overhang, np.where(used, self._spacing[rows], 0).max(axis=1))

    def _spline(self, points: Floats, normals: Floats) -> Floats:
        rows, places, used = self._around(points, normals)
        values, directions = self.values[rows], _ROWS[points.shape[1]][0]
        nearest = np.where(used[..., None], values, np.nan)[:, :directions]
        found = np.einsum("pr,prc->pc", _spline_weights(places, used), values)
        found = np.fmin(np.fmax(found, np.fmin.reduce(nearest, 1)), np.fmax.reduce(nearest, 1))
        return np.where(
            self.has_row(points)[:, None], self.values[self._tree.query(points)[1]], found
        )

    def _around(self, points: Floats, normals: Floats) -> tuple[Indices, Floats, Mask]:
        """Rows, their places with the surface laid flat, and which are used; nearest first."""
        directions, each = _ROWS[points.shape[1]]
        count = min(_SEARCHED * directions, len(self.points))
        distances, rows = self._tree.query(points, range(1, count + 1))
        along = (self.points[rows] - points[:, None]) @ np.linalg.svd(normals[:, None])[2][:, 1:].mT
        # Rows around a corner, or on the wall opposite, belong to another surface.
        is_beside = 2 * np.vecdot(along, along) >= distances**2 * (1 + _SAME_PLACE)
        is_beside &= np.vecdot(self.normals[rows], normals[:, None]) > -0.5
        angles = np.arctan2(along[..., 1:].sum(axis=2), along[..., 0])
        direction = np.round(angles / (2 * np.pi) * directions) % directions
        is_in = is_beside[:, None] & (direction[:, None] == np.arange(directions)[:, None])
        ranks = is_in * is_in.cumsum(axis=2, dtype=np.int16)
        is_taken = np.concatenate([ranks == rank + 1 for rank in range(each)], axis=1)
        taken = np.arange(len(points))[:, None], is_taken.argmax(axis=2)
        used = is_taken.any(axis=2)
        used[:, 0] |= ~used.any(axis=1)  # The nearest row is better than none.
        return rows[taken], unit(along[taken]) * distances[taken][..., None], used


def _spline_weights(places: Floats, used: Mask) -> Floats:
    """Of each row in the value at the origin, for the kernel r³ and a quadratic."""
    (count, rows, dim), reach = places.shape, (np.linalg.norm(places, axis=2) * used).max(axis=1)
    places = places / np.where(reach > 0, reach, 1)[:, None, None]
    terms = [np.ones((count, rows, 1)), places, outer(places).reshape(count, rows, -1)]
    polynomials = np.concatenate(terms, axis=2) * used[..., None]
    kernel = np.linalg.norm(places[:, :, None] - places[:, None], axis=3) ** 3
    kernel = np.where(used[:, :, None] & used[:, None], kernel, np.eye(rows))
    # What the rows leave open of the polynomial is zero, and its curvature before its slope.
    slack = np.diag(np.repeat([0, -1e-12, -1e-6], [1, dim, dim**2])) * np.ones((count, 1, 1))
    matrix = np.block([[kernel + 1e-14 * np.eye(rows), polynomials], [polynomials.mT, slack]])
    load = np.zeros(matrix.shape[:2])
    load[:, :rows], load[:, rows] = np.linalg.norm(places, axis=2) ** 3 * used, 1
    return np.linalg.solve(matrix, load[..., None])[:, :rows, 0]
