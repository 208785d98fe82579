"""The lines along which a surface of triangles is creased."""

import numpy as np

from ..mesh.simplex import area_vectors, simplex
from ..support.arrays import Floats, Indices, Mask, distinct_rows, sum_by, unit

_SHARP, _BLUNT = np.cos(np.radians([40, 10]))


def creases(points: Floats, faces: Indices) -> Indices:
    """Pairs of points. The faces all run the same way round, and a rim counts as a crease.

    Where two pipes meet, a crease grows blunt in places. So it is followed on along the sharpest
    edge ahead, and one that leads nowhere is no crease.
    """
    sides = np.sort(faces[:, simplex(2).facets], axis=2).reshape(-1, 2)
    first, index = distinct_rows(sides)
    edges = sides[first]
    sums = sum_by(index, np.repeat(unit(area_vectors(points[faces])), 3, axis=0), len(edges))
    cosines = np.where(np.bincount(index) == 2, np.vecdot(sums, sums) / 2 - 1, -1)
    is_drawn = cosines < _SHARP
    for start in _loose_ends(edges[is_drawn]):
        end = start
        while (edge := _ahead(points, edges, cosines, is_drawn, end)) is not None:
            is_drawn[edge], end = True, edges[edge].sum() - end
    drawn = edges[is_drawn]
    while len(ends := _loose_ends(drawn)):
        drawn = drawn[~np.isin(drawn, ends).any(axis=1)]
    return drawn


def _loose_ends(edges: Indices) -> Indices:
    return np.flatnonzero(np.bincount(edges.ravel()) == 1)


def _ahead(points: Floats, edges: Indices, cosines: Floats, is_drawn: Mask, end: int) -> int | None:
    """The edge that carries a crease on, if it ends at this point."""
    around = np.flatnonzero((edges == end).any(axis=1))
    if is_drawn[around].sum() != 1:
        return None
    ways = unit(points[edges[around].sum(axis=1) - end] - points[end])
    around = around[(ways @ ways[is_drawn[around]][0] < -0.5) & (cosines[around] < _BLUNT)]
    return int(around[cosines[around].argmin()]) if len(around) else None
