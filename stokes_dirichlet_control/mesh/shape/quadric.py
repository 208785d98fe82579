"""The conic or the quadric through the vertices of some facets."""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Floats, Indices, Mask
from ...support.constants import CORNER
from ..facets import Facets

STORED = 5e-6  # The rounding of coordinates of size 1 that were stored with six digits.
CLEAR = 1e-4  # Of a patch's depth. A quadric misses any other smooth surface by more.
FEWEST = {2: 7, 3: 12}  # Vertices. Five lie on some conic, and nine on some quadric.
_ROUND = 1e-3  # Principal curvatures that differ by less than this share are equal.


@dataclass(frozen=True)
class Quadric:
    """The zeros of pᵀ matrix p, for p = (x − centre, 1)."""

    centre: Floats
    matrix: Floats
    tolerance: float

    def holds(self, facets: Facets, chosen: Indices) -> Mask:
        """Which of these facets have their corners on the quadric, and face the same way."""
        values, slopes = level(facets.corners[chosen], self.centre, self.matrix)
        outwards = np.vecdot(slopes, facets.normal[chosen, None])
        lengths = np.linalg.norm(slopes, axis=2)
        close = np.abs(values) <= 3 * self.tolerance * lengths
        return (close & (outwards > np.cos(CORNER) * lengths)).all(axis=1)


def fit_quadric(facets: Facets, chosen: Indices) -> Quadric | None:
    """Of the quadrics through all their vertices, that which best has the facets' normals."""
    dim, rounding = facets.shape.dim + 1, STORED * np.abs(facets.box).max()
    points = np.unique(facets.corners[chosen].reshape(-1, dim), axis=0)
    centre, radius = points.mean(axis=0), np.ptp(points, axis=0).max()
    depth = np.linalg.svd(points - centre, compute_uv=False)[-1] / np.sqrt(len(points))
    tolerance = min(rounding, CLEAR * depth)
    if len(points) < FEWEST[dim] or depth < rounding:
        return None
    p, (i, j) = np.c_[(points - centre) / radius, np.ones(len(points))], np.triu_indices(dim + 1)
    _, misfits, rows = np.linalg.svd(p[:, i] * p[:, j], full_matrices=False)
    exact = rows[misfits < np.sqrt(len(points)) * tolerance / radius]
    if len(exact) == 0:
        return None
    matrices, units = np.zeros((len(exact), dim + 1, dim + 1)), np.r_[[1 / radius] * dim, 1]
    matrices[:, i, j] = exact * units[i] * units[j]
    matrices += matrices.transpose(0, 2, 1).copy()
    slopes = [level(facets.centre[chosen], centre, matrix)[1].ravel() for matrix in matrices]
    shares = np.linalg.lstsq(np.transpose(slopes), facets.normal[chosen].ravel())[0]
    quadric = Quadric(centre, np.tensordot(shares, matrices, 1), tolerance)
    return quadric if quadric.holds(facets, chosen).all() else None


def level(points: Floats, centres: Floats, matrices: Floats) -> tuple[Floats, Floats]:
    """pᵀ matrix p and its gradient, for arrays that broadcast."""
    offsets = points - centres
    p = np.concatenate([offsets, np.ones((*offsets.shape[:-1], 1))], axis=-1)
    halves = (matrices @ p[..., None])[..., 0]
    return np.vecdot(p, halves), 2 * halves[..., :-1]


def surface_name(matrix: Floats) -> str:
    """The kind of a quadric: "sphere", "cylinder", "cone" or else "quadric"."""
    values = np.linalg.eigvalsh(matrix[:3, :3])
    low, middle, high = np.sort(values * np.sign(np.median(values))) / np.abs(values).max()
    if high - middle > _ROUND or middle < _ROUND:
        return "quadric"
    if low < -_ROUND:
        return "cone"
    return "cylinder" if low < _ROUND else "sphere" if middle - low < _ROUND else "quadric"
