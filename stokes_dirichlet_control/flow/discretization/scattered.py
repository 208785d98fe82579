"""Interpolation between values that lie scattered on a curve or a surface.

Each point gets a cubic spline of its own, through the nearest rows in each direction along the
surface. SciPy's takes the nearest in any direction, which on a stretched grid all lie in one line,
and it fails for rows in one plane.
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats, Indices, Mask, unit
from .splines import DIRECTIONS, interpolate

# By dimension: the rows to take in each direction, and how many times further than the last each
# must be. On a surface, that passes over the rest of a dense line of rows to the next line.
_ROWS = {2: (4, 1.0), 3: (2, 1.5)}
_SEARCHED = 16  # Rows for each direction; and as many again among one in so many of all rows.
_CHUNK = 2000
_SAME_PLACE = 1e-9  # Of the size.
_FEW = {2: 4, 3: 7}  # By dimension. A quadratic may fit so many rows by their symmetry alone.


class Support(NamedTuple):
    """For each point: how far the nearest row is, how far it is beyond all, and their spacing."""

    gap: Floats
    overhang: Floats
    spacing: Floats


class Scattered:
    """Rows at distinct `points` of a surface of this `size`, which has these `normals` there."""

    def __init__(self, points: Floats, normals: Floats, values: Floats, size: float) -> None:
        from scipy.spatial import KDTree  # Slow to import.

        self.points, self.normals, self.values, self.size = points, normals, values, size
        self._tree = KDTree(points)
        self._some = np.random.default_rng(0).permutation(len(points))[::_SEARCHED]
        self._some_tree = KDTree(points[self._some])
        self.spacing = self._tree.query(points, [2])[0][:, 0].clip(max=size)

    def has_row(self, points: Floats, among: Mask | None = None) -> Mask:
        """Whether there is a row at each of these points, or one `among` some rows."""
        distances, rows = self._tree.query(points)
        return (distances <= _SAME_PLACE * self.size) & (among is None or among[rows])

    def at(self, points: Floats, normals: Floats) -> Floats:
        """The values at these points."""
        return self._estimates(points, normals)[0]

    def uncertainty(self, points: Floats, normals: Floats) -> Floats:
        """How far each component of the values at these points may be from the truth."""
        return self._estimates(points, normals)[1]

    def support(self, points: Floats, normals: Floats) -> Support:
        """What the values at these points rest on."""
        rows, places, used = self._around(points, normals)
        inwards = unit((unit(places) * used[..., None]).sum(axis=1, keepdims=True))
        gap, overhang = (
            np.where(used, each, np.inf).min(axis=1) * ~self.has_row(points)
            for each in (np.linalg.norm(places, axis=2), np.vecdot(places, inwards))
        )
        return Support(gap, overhang, np.where(used, self.spacing[rows], 0).max(axis=1))

    def _estimates(self, points: Floats, normals: Floats) -> Floats:
        chunks = [slice(start, start + _CHUNK) for start in range(0, len(points), _CHUNK)]
        return np.concatenate([self._chunk(points[c], normals[c]) for c in chunks], axis=1)

    def _chunk(self, points: Floats, normals: Floats) -> Floats:
        rows, places, used = self._around(points, normals)
        are_few = len(self.points) <= _FEW[points.shape[1]]
        found, uncertainty = interpolate(places, self.values[rows], used, are_few)
        is_row, nearest = self.has_row(points)[:, None], self._tree.query(points)[1]
        return np.stack([np.where(is_row, self.values[nearest], found), uncertainty * ~is_row])

    def _around(self, points: Floats, normals: Floats) -> tuple[Indices, Floats, Mask]:
        """Rows, their places with the surface laid flat, and which are used.

        The nearest in each direction come first, then the second in each, and so on.
        """
        directions, (each, further) = DIRECTIONS[points.shape[1]], _ROWS[points.shape[1]]
        distances, rows = self._candidates(points, _SEARCHED * directions)
        along = (self.points[rows] - points[:, None]) @ np.linalg.svd(normals[:, None])[2][:, 1:].mT
        # Rows around a corner, or on the wall opposite, belong to another surface.
        is_beside = 2 * np.vecdot(along, along) >= distances**2 * (1 + _SAME_PLACE)
        is_beside &= np.vecdot(self.normals[rows], normals[:, None]) > -0.5
        angles = np.arctan2(along[..., 1:].sum(axis=2), along[..., 0])
        direction = np.round(angles / (2 * np.pi) * directions) % directions
        is_open = is_beside[:, None] & (direction[:, None] == np.arange(directions)[:, None])
        firsts, found = [], []
        for _ in range(each):
            firsts.append(is_open.argmax(axis=2))
            found.append(is_open.any(axis=2))
            reach = further * np.take_along_axis(distances, firsts[-1], axis=1)
            is_open &= distances[:, None] > reach[..., None] + _SAME_PLACE * self.size
        taken, used = (np.arange(len(points))[:, None], np.hstack(firsts)), np.hstack(found)
        used[:, 0] |= ~used.any(axis=1)  # The nearest row is better than none.
        return rows[taken], unit(along[taken]) * distances[taken][..., None], used

    def _candidates(self, points: Floats, count: int) -> tuple[Floats, Indices]:
        """The distances and the numbers of the nearest rows, and then of a few that lie further."""
        distances, rows = self._tree.query(points, range(1, min(count, self._tree.n) + 1))
        if count >= self._tree.n:
            return distances, rows
        far, others = self._some_tree.query(points, range(1, min(count, len(self._some)) + 1))
        return np.c_[distances, far], np.c_[rows, self._some[others]]
