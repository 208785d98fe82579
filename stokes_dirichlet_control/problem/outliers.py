"""Wild vectors, as far as the data alone show them. A fit then judges them again.

A vector is *odd* if it is far from the quadratic that fits its other neighbours. It is wild unless
two of those, in a line with it, stand out in the same way, as the vectors along a thin jet are.
"""

import numpy as np

from ..support.arrays import Floats, Indices, Mask, unit
from ..support.constants import WILD_DEVIATIONS

NEIGHBOURS = {2: 20, 3: 40}  # By dimension: three or four for each term of a quadratic.
_LEAST = 0.01  # Of the speed. The quadratic itself is no better, even for data with no noise.
_ALIKE, _PARALLEL = 0.3, 0.9  # The least ratio of two sizes, and the least cosine of an angle.
_ROUNDS = 5
_CHUNK = 10_000


def find_wild(points: Floats, values: Floats) -> Mask:
    """Which vectors are wild. `values` has a column for each component that was measured."""
    from scipy.spatial import KDTree  # Slow to import.

    if len(points) <= (count := NEIGHBOURS[points.shape[1]]) or not values.any():
        return np.zeros(len(points), dtype=bool)
    near = KDTree(points).query(points, count + 1)[1]
    itself = near == np.arange(len(points))[:, None]  # Not the first, if rows share a place.
    near = np.take_along_axis(near, np.argsort(itself, axis=1, kind="stable")[:, :-1], axis=1)
    # Medians give a start that no wild vector can spoil.
    excess = values - np.median(values[near], axis=1)
    is_odd, stale = _is_odd(excess, values, near), np.arange(len(points))
    for _ in range(_ROUNDS):
        for rows in np.split(stale, range(_CHUNK, len(stale), _CHUNK)):
            excess[rows] = _excess(points, values, rows, near[rows], ~is_odd[near[rows]])
        before, is_odd = is_odd, _is_odd(excess, values, near)
        stale = np.flatnonzero((is_odd != before)[near].any(axis=1))
    is_wild, odd = is_odd.copy(), np.flatnonzero(is_odd)
    ways = unit(points[near[odd]] - points[odd, None])
    is_wild[odd] = ~_is_in_a_streak(excess[odd], excess[near[odd]], ways)
    return is_wild


def noise_of(median: Floats, components: int) -> Floats:
    """The standard deviation of normal noise whose vectors have this median length."""
    return median / (0.674, 1.177, 1.538)[components - 1]  # The medians of χ.


def _is_odd(excess: Floats, values: Floats, near: Indices) -> Mask:
    """Which residuals exceed the noise of the whole field, and that of their neighbourhood."""
    sizes = np.linalg.norm(excess, axis=1)
    usual = np.maximum(np.median(sizes[near], axis=1), np.median(sizes))
    noise = noise_of(usual, values.shape[1])
    speed = np.quantile(np.linalg.norm(values, axis=1), 0.9)
    return sizes > WILD_DEVIATIONS * np.maximum(noise, _LEAST * speed)


def _excess(points: Floats, values: Floats, rows: Indices, near: Indices, used: Mask) -> Floats:
    """The studentised residuals of these rows from a quadratic fit to their neighbours."""
    places = points[near] - points[rows, None]
    reach = np.linalg.norm(places, axis=2).max(axis=1)
    places /= np.where(reach > 0, reach, 1)[:, None, None]
    first, second = np.triu_indices(points.shape[1] + 1)
    linear = np.concatenate([np.ones((*near.shape, 1)), places], axis=2)
    terms = linear[..., first] * linear[..., second] * used[..., None]
    gram = terms.mT @ terms + 1e-6 * np.eye(len(first))  # Rows in a plane leave terms open.
    constant = np.linalg.solve(gram, np.eye(len(first), 1))
    fitted = ((terms @ constant).mT @ values[near])[:, 0]
    return (values[rows] - fitted) / np.sqrt(1 + constant[:, 0])


def _is_in_a_streak(own: Floats, others: Floats, ways: Floats) -> Mask:
    """Whether two neighbours in one line with a vector have about its excess."""
    along = np.vecdot(others, own[:, None])
    sizes = np.vecdot(own, own)[:, None], np.vecdot(others, others)
    is_alike = along > np.maximum(
        _PARALLEL * np.sqrt(sizes[0] * sizes[1]), _ALIKE * np.maximum(*sizes)
    )
    ways = ways * is_alike[..., None]
    return np.triu(np.abs(ways @ ways.mT) > _PARALLEL, 1).any(axis=(1, 2))
