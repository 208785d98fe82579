"""The value at a point, and its doubt, from the rows of a table around it.

Arrays have the axes (point, row, component). `places` are those of the rows as seen from the point,
in a plane or on a line. The nearest row in each direction comes first, then the second in each,
and so on. Only those that are `used` exist.
"""

import numpy as np

from ...support.arrays import Floats, Mask, outer

DIRECTIONS = {2: 2, 3: 8}  # By the dimension of the mesh.
_SAFETY = 3  # A doubt is this many times the difference between two interpolants.
_JUMP = 0.6  # At a jump, a row differs from the others' quadratic by over this share of it.


def interpolate(places: Floats, values: Floats, used: Mask, are_few: bool) -> tuple[Floats, Floats]:
    """A cubic spline that is kept from ringing, and how far the truth may be from it.

    Where the rows are smooth, the doubt is what a spline of higher order would change. Where they
    jump, any value between them may be true. If they `are_few`, all their curvature is in doubt.
    """
    reach = (np.linalg.norm(places, axis=2) * used).max(axis=1)
    places, directions = (
        places / np.where(reach > 0, reach, 1)[:, None, None],
        DIRECTIONS[values.shape[2]],
    )
    first, second = np.split(np.where(used[..., None], values, np.nan)[:, : 2 * directions], 2, 1)
    low, high = np.fmin.reduce(first, axis=1), np.fmax.reduce(first, axis=1)
    cubic = _spline(places, values, used, 3)
    rival = _linear(places, values, used) if are_few else _spline(places, values, used, 5)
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
    uncertainty = _SAFETY * np.abs(cubic - rival) + np.abs(ringing)
    uncertainty += (
        widest * _share(roughness, _JUMP * (np.nanmax(near, 1) - np.nanmin(near, 1))) ** 4
    )
    return found, np.minimum(uncertainty, widest + margin)


def _share(part: Floats, whole: Floats) -> Floats:
    """part/whole, but at most 1."""
    return np.divide(part, whole, out=np.ones_like(part), where=part < whole)


def _quadratics(places: Floats, used: Mask) -> Floats:
    """The monomials up to degree 2, at the rows that are used."""
    terms = [np.ones((*used.shape, 1)), places, outer(places).reshape(*used.shape, -1)]
    return np.concatenate(terms, axis=2) * used[..., None]


def _fit(places: Floats, values: Floats, used: Mask) -> tuple[Floats, Floats]:
    """The best quadratic at the origin, and the worst miss of a row that is left out of it."""
    terms, values = _quadratics(places, used), values * used[..., None]
    inverse = np.linalg.pinv(terms, 1e-8)
    freedom = 1 - np.vecdot(terms, inverse.mT)  # It is zero for a row that no others can judge.
    coefficients = inverse @ values
    misfits = np.abs(values - terms @ coefficients) / freedom.clip(1e-6)[..., None]
    return coefficients[:, 0], misfits.max(axis=1)


def _linear(places: Floats, values: Floats, used: Mask) -> Floats:
    """The mean of the nearest rows by their closeness, which between two is the straight line."""
    nearest = slice(DIRECTIONS[values.shape[2]])
    closeness = (used / np.linalg.norm(places, axis=2).clip(1e-12))[:, None, nearest]
    return (closeness @ values[:, nearest])[:, 0] / closeness.sum(axis=2)


def _spline(places: Floats, values: Floats, used: Mask, power: int) -> Floats:
    """The value at the origin, for the kernel r^power and a quadratic."""
    (count, rows, dim), polynomials = places.shape, _quadratics(places, used)
    sign = (-1) ** (power // 2 + 1)  # It makes the kernel positive on what the quadratic leaves.
    kernel = sign * np.linalg.norm(places[:, :, None] - places[:, None], axis=3) ** power
    kernel = np.where(used[:, :, None] & used[:, None], kernel, np.eye(rows))
    # What the rows leave open of the polynomial is zero, and its curvature before its slope.
    slack = np.diag(np.repeat([0, -1e-12, -1e-6], [1, dim, dim**2])) * np.ones((count, 1, 1))
    matrix = np.block([[kernel + 1e-14 * np.eye(rows), polynomials], [polynomials.mT, slack]])
    load = np.zeros(matrix.shape[:2])
    load[:, :rows], load[:, rows] = sign * np.linalg.norm(places, axis=2) ** power * used, 1
    return (np.linalg.solve(matrix, load[..., None])[:, :rows].mT @ values)[:, 0]
