"""Interpolation between values that lie scattered on a curve or a surface, with its uncertainty.

Each point gets a cubic polyharmonic spline of its own, through the nearest rows in each direction
along the surface. SciPy's takes the nearest in any direction, which on a stretched grid all lie in
one line, and it fails for rows in one plane.
"""

from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats, Indices, Mask, outer, unit

# By dimension: the rows to take in each direction, and how many times further than the last each
# must be. On a surface, that passes over the rest of a dense line of rows to the next line.
_ROWS = {2: (4, 1.0), 3: (2, 1.5)}
_SEARCHED = 16  # Rows for each direction; and as many again among one in so many of all rows.
_CHUNK = 2000
_SAME_PLACE = 1e-9  # Of the size.
_FEW = {2: 4, 3: 7}  # By dimension. A quadratic may fit so many rows by their symmetry alone.
_DIRECTIONS = {2: 2, 3: 8}  # By the dimension of the mesh.
_SAFETY = 3  # An uncertainty is this many times the difference between two interpolants.
_JUMP = 0.6  # At a jump, a row differs from the others' quadratic by over this share of it.


class Support(NamedTuple):
    """For each point: the distance to the nearest row, that beyond all rows, and their spacing."""

    gap: Floats
    overhang: Floats
    spacing: Floats


class Scattered:
    """The interpolant of rows at distinct `points`, with `normals`, of a surface of this `size`."""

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
        is_row = distances <= _SAME_PLACE * self.size
        return is_row if among is None else is_row & among[rows]

    def at(self, points: Floats, normals: Floats) -> Floats:
        """The interpolated values at these points."""
        return self._estimates(points, normals)[0]

    def uncertainty(self, points: Floats, normals: Floats) -> Floats:
        """How far each component of the values at these points may be from the truth."""
        return self._estimates(points, normals)[1]

    def support(self, points: Floats, normals: Floats) -> Support:
        """How well the rows surround each of these points."""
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
        found, uncertainty = _interpolate(places, self.values[rows], used, are_few)
        is_row, nearest = self.has_row(points)[:, None], self._tree.query(points)[1]
        return np.stack([np.where(is_row, self.values[nearest], found), uncertainty * ~is_row])

    def _around(self, points: Floats, normals: Floats) -> tuple[Indices, Floats, Mask]:
        """Rows, their places with the surface laid flat, and which are used.

        The nearest in each direction come first, then the second in each, and so on.
        """
        directions, (each, further) = _DIRECTIONS[points.shape[1]], _ROWS[points.shape[1]]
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


def _interpolate(
    places: Floats, values: Floats, used: Mask, are_few: bool
) -> tuple[Floats, Floats]:
    """The value of a cubic spline that is kept from ringing, and its uncertainty.

    Where the rows are smooth, that is what a spline of higher order would change. Where they jump,
    any value between them may be true. If they `are_few`, all their curvature is uncertain.

    Here and below, arrays are as (point, row, component), with the rows in the order of `_around`.
    `places` are those of the rows as seen from the point. Only those that are `used` exist.
    """
    reach = (np.linalg.norm(places, axis=2) * used).max(axis=1)
    places = places / np.where(reach > 0, reach, 1)[:, None, None]
    directions = _DIRECTIONS[values.shape[2]]
    first, second = np.split(np.where(used[..., None], values, np.nan)[:, : 2 * directions], 2, 1)
    low, high = np.fmin.reduce(first, axis=1), np.fmax.reduce(first, axis=1)
    cubic = _spline(places, values, used, 3)
    other = _linear(places, values, used) if are_few else _spline(places, values, used, 5)
    is_near = used & (used.cumsum(axis=1) <= 2 * directions)
    near = np.where(is_near[..., None], values, np.nan)
    (parabola, misfit), (_, roughness) = (_fit(places, values, rows) for rows in (used, is_near))
    # A peak may lie between rows that rise to it on all sides, or that a quadratic explains.
    # Anything more is ringing, as on a flat stretch beside a steep one.
    margin = np.nan_to_num(np.fmin.reduce(np.abs(first - second), axis=1)) / 2
    excess = cubic - cubic.clip(low - margin, high + margin)
    ringing = excess * _share(misfit + np.abs(cubic - parabola), np.abs(excess)) ** 2
    found = cubic - ringing
    widest = np.maximum(found - low, high - found)
    uncertainty = _SAFETY * np.abs(cubic - other) + np.abs(ringing)
    spread = np.nanmax(near, 1) - np.nanmin(near, 1)
    uncertainty += widest * _share(roughness, _JUMP * spread) ** 4
    return found, np.minimum(uncertainty, widest + margin)


def _share(part: Floats, whole: Floats) -> Floats:
    """part/whole, but at most 1."""
    return np.divide(part, whole, out=np.ones_like(part), where=part < whole)


def _quadratics(places: Floats, used: Mask) -> Floats:
    """The monomials up to degree 2, at the rows that are used."""
    terms = [np.ones((*used.shape, 1)), places, outer(places).reshape(*used.shape, -1)]
    return np.concatenate(terms, axis=2) * used[..., None]


def _fit(places: Floats, values: Floats, used: Mask) -> tuple[Floats, Floats]:
    """The least-squares quadratic at the origin, and its worst leave-one-out residual."""
    terms, values = _quadratics(places, used), values * used[..., None]
    inverse = np.linalg.pinv(terms, 1e-8)
    freedom = 1 - np.vecdot(terms, inverse.mT)  # It is zero for a row that no others can judge.
    coefficients = inverse @ values
    misfits = np.abs(values - terms @ coefficients) / freedom.clip(1e-6)[..., None]
    return coefficients[:, 0], misfits.max(axis=1)


def _linear(places: Floats, values: Floats, used: Mask) -> Floats:
    """The inverse-distance mean of the nearest rows, which between two is the straight line."""
    nearest = slice(_DIRECTIONS[values.shape[2]])
    closeness = (used / np.linalg.norm(places, axis=2).clip(1e-12))[:, None, nearest]
    return (closeness @ values[:, nearest])[:, 0] / closeness.sum(axis=2)


def _spline(places: Floats, values: Floats, used: Mask, power: int) -> Floats:
    """The polyharmonic spline with the kernel r^power and a quadratic, at the origin."""
    (count, rows, dim), polynomials = places.shape, _quadratics(places, used)
    sign = (-1) ** (power // 2 + 1)  # It makes the kernel positive on what the quadratic leaves.
    kernel = sign * np.linalg.norm(places[:, :, None] - places[:, None], axis=3) ** power
    kernel = np.where(used[:, :, None] & used[:, None], kernel, np.eye(rows))
    # What the rows leave open of the polynomial is zero, and its curvature before its gradient.
    slack = np.diag(np.repeat([0, -1e-12, -1e-6], [1, dim, dim**2])) * np.ones((count, 1, 1))
    matrix = np.block([[kernel + 1e-14 * np.eye(rows), polynomials], [polynomials.mT, slack]])
    load = np.zeros(matrix.shape[:2])
    load[:, :rows], load[:, rows] = sign * np.linalg.norm(places, axis=2) ** power * used, 1
    return (np.linalg.solve(matrix, load[..., None])[:, :rows].mT @ values)[:, 0]
