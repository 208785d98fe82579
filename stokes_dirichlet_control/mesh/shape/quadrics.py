"""The planes, spheres, cylinders and other quadrics that a surface's vertices lie on."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ...support.arrays import Floats, Indices, Mask, components
from ..facets import Facets
from .polygon import CORNER

_STORED = 5e-6  # The rounding of coordinates of size 1 that were stored with six digits.
_CLEAR = 1e-4  # Of a patch's depth. A quadric misses any other smooth surface by more.
_FEWEST = 12  # Vertices. Nine lie on some quadric, wherever they are.
_SEED = 24  # Facets.
_ROUND = 1e-3  # Principal curvatures that differ by less than this share are equal.
_ROWS, _COLUMNS = np.triu_indices(4)


@dataclass(frozen=True)
class _Quadric:
    """The zeros of pᵀ matrix p, for p = (x − centre, 1)."""

    centre: Floats
    matrix: Floats
    tolerance: float


class Quadrics:
    """`bent` are the facets on a curved quadric, and `unexplained` those on other curved shapes."""

    def __init__(self, facets: Facets) -> None:
        self._facets, self._rounding = facets, _STORED * np.abs(facets.corners).max()
        self._centres, self._matrices = facets.centre.copy(), np.zeros((len(facets), 4, 4))
        self._matrices[:, :3, 3] = self._matrices[:, 3, :3] = facets.normal / 2
        pairs = neighbours(facets)
        cosines = np.vecdot(*facets.normal[pairs.T])
        self._planes = components(pairs[self._coplanar(pairs)], len(facets))
        self.bent, self._open = np.zeros(len(facets), dtype=bool), ~self._on_planes()
        smooth = pairs[self._open[pairs].all(axis=1) & (cosines > np.cos(CORNER))]
        self._graph = _graph(smooth, len(facets))
        left = np.inf
        while left > (left := self._open.sum()):  # What is left may be one quadric, by itself.
            for patch in self._patches(smooth):
                self._explain(patch)
        self.unexplained = np.zeros(len(facets), dtype=bool)
        for patch in self._patches(smooth):
            self.unexplained[patch] = self._strips(patch) >= _SEED

    def names(self, facets: Indices) -> list[str]:
        """The kinds of surface over these bent facets."""
        return sorted({_name(matrix) for matrix in np.unique(self._matrices[facets], axis=0)})

    def level(self, points: Floats, facets: Indices) -> tuple[Floats, Floats]:
        """A function that is zero on the facets' surfaces, and its gradient."""
        return _level(points, self._centres[facets], self._matrices[facets])

    def _coplanar(self, pairs: Indices) -> Mask:
        (first, second), facets = pairs.T, self._facets
        offsets = facets.corners[second] - facets.centre[first, None]
        gaps = np.abs(np.vecdot(offsets, facets.normal[first, None])).max(axis=1)
        same_side = np.vecdot(facets.normal[first], facets.normal[second]) > 0
        return same_side & (gaps < np.minimum(self._rounding, _CLEAR * facets.size[second]))

    def _on_planes(self) -> Mask:
        """The flat areas that surround a vertex. The strips of a cylinder's mesh do not."""
        areas, vertices = self._planes, self._facets.vertices
        some_area = np.zeros(vertices.max() + 1, dtype=int)
        some_area[vertices] = areas[:, None]
        on_rim = np.isin(vertices, vertices[some_area[vertices] != areas[:, None]])
        return np.isin(areas, areas[~on_rim.all(axis=1)])

    def _patches(self, smooth: Indices) -> Iterator[Indices]:
        """The sets of open facets that these pairs join, and that may be curved."""
        patches = components(smooth[self._open[smooth].all(axis=1)], len(self._facets))
        for patch in np.flatnonzero(np.bincount(patches) >= _FEWEST):
            if self._strips(found := np.flatnonzero(patches == patch)) > 2:
                yield found

    def _strips(self, facets: Indices) -> int:
        """The number of flat areas that they lie in."""
        return len(np.unique(self._planes[facets]))

    def _explain(self, patch: Indices) -> None:
        """As one quadric, or else as those that grow from seeds."""
        if quadric := self._fit(patch):
            self._claim(patch, quadric)
        tried = ~self._open
        for start in patch:
            if self._open[start] and not tried[start]:
                seed = self._spread(np.array([start]), self._open, _SEED)
                tried[seed[: _SEED // 4]] = True
                if quadric := self._fit(seed):
                    self._claim(*self._grown(seed, quadric))

    def _spread(self, found: Indices, allowed: Mask, enough: float = np.inf) -> Indices:
        """These facets, and then ring after ring of their allowed neighbours."""
        seen, ring = dict.fromkeys(found.tolist()), found.tolist()
        starts, others = self._graph.indptr, self._graph.indices
        while ring and len(seen) < enough:
            beside = [
                n for facet in ring for n in others[starts[facet] : starts[facet + 1]].tolist()
            ]
            ring = [
                facet for facet in dict.fromkeys(beside) if allowed[facet] and facet not in seen
            ]
            seen.update(dict.fromkeys(ring))
        return np.array(list(seen))

    def _grown(self, found: Indices, quadric: _Quadric) -> tuple[Indices, _Quadric]:
        while True:
            fits = self._open.copy()
            fits[fits] = self._lie_on(np.flatnonzero(fits), quadric)
            wider = self._spread(found, fits)
            better = self._fit(wider) if len(wider) > len(found) else None
            if better is None:
                return wider, quadric
            found, quadric = wider, better

    def _claim(self, found: Indices, quadric: _Quadric) -> None:
        if self._is_evident(found, quadric):
            self._centres[found], self._matrices[found] = quadric.centre, quadric.matrix
            self._open[found], self.bent[found] = False, True

    def _is_evident(self, found: Indices, quadric: _Quadric) -> bool:
        """Any five points lie on a conic, and any three on a circle. So do a prism's edges."""
        strips = self._strips(found)
        return strips > 4 or (strips > 2 and _name(quadric.matrix) != "quadric")

    def _fit(self, chosen: Indices) -> _Quadric | None:
        """Of the quadrics through all their vertices, that which best has the facets' normals."""
        facets = self._facets
        points = np.unique(facets.corners[chosen].reshape(-1, 3), axis=0)
        centre, radius = points.mean(axis=0), np.ptp(points, axis=0).max()
        depth = np.linalg.svd(points - centre, compute_uv=False)[-1] / np.sqrt(len(points))
        tolerance = min(self._rounding, _CLEAR * depth)
        if len(points) < _FEWEST or depth < self._rounding:
            return None
        p = np.c_[(points - centre) / radius, np.ones(len(points))]
        _, misfits, rows = np.linalg.svd(p[:, _ROWS] * p[:, _COLUMNS], full_matrices=False)
        exact = rows[misfits < np.sqrt(len(points)) * tolerance / radius]
        if len(exact) == 0:
            return None
        matrices, units = np.zeros((len(exact), 4, 4)), np.r_[[1 / radius] * 3, 1]
        matrices[:, _ROWS, _COLUMNS] = exact * units[_ROWS] * units[_COLUMNS]
        matrices += matrices.transpose(0, 2, 1).copy()
        slopes = [_level(facets.centre[chosen], centre, matrix)[1].ravel() for matrix in matrices]
        shares = np.linalg.lstsq(np.transpose(slopes), facets.normal[chosen].ravel())[0]
        quadric = _Quadric(centre, np.tensordot(shares, matrices, 1), tolerance)
        return quadric if self._lie_on(chosen, quadric).all() else None

    def _lie_on(self, chosen: Indices, quadric: _Quadric) -> Mask:
        values, slopes = _level(self._facets.corners[chosen], quadric.centre, quadric.matrix)
        outwards = np.vecdot(slopes, self._facets.normal[chosen, None])
        lengths = np.linalg.norm(slopes, axis=2)
        close = np.abs(values) <= 3 * quadric.tolerance * lengths
        return (close & (outwards > np.cos(CORNER) * lengths)).all(axis=1)


def neighbours(facets: Facets) -> Indices:
    """The pairs of facets that share an edge, or in the plane a vertex."""
    sides = np.sort(facets.vertices[:, facets.shape.facets], axis=2).reshape(-1, facets.shape.dim)
    order = np.lexsort(sides.T)
    same = ~np.diff(sides[order], axis=0).any(axis=1)
    pairs = np.c_[order[:-1], order[1:]][same] // (facets.shape.dim + 1)
    return pairs[np.lexsort(pairs.T)]


def _name(matrix: Floats) -> str:
    """Only the round ones have names of their own."""
    values = np.linalg.eigvalsh(matrix[:3, :3])
    low, middle, high = np.sort(values * np.sign(np.median(values))) / np.abs(values).max()
    if high - middle > _ROUND or middle < _ROUND:
        return "quadric"
    if low < -_ROUND:
        return "cone"
    return "cylinder" if low < _ROUND else "sphere" if middle - low < _ROUND else "quadric"


def _graph(pairs: Indices, size: int) -> Any:
    links = np.r_[pairs, pairs[:, ::-1]].T
    return sparse.csr_array((np.ones(links.shape[1]), tuple(links)), (size, size))


def _level(points: Floats, centres: Floats, matrices: Floats) -> tuple[Floats, Floats]:
    offsets = points - centres
    p = np.concatenate([offsets, np.ones((*offsets.shape[:-1], 1))], axis=-1)
    halves = (matrices @ p[..., None])[..., 0]
    return np.vecdot(p, halves), 2 * halves[..., :3]
