"""The planes, spheres, cylinders and other quadrics that a surface's vertices lie on."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ...support.arrays import Floats, Indices, Mask, components
from ...support.constants import CORNER
from ..facets import Facets
from .quadric import CLEAR, FEWEST, STORED, Quadric, fit_quadric, level, surface_name

_SEED = 24  # Facets.


class Patches:
    """The surfaces over all facets: `bent` on a curved quadric, `unexplained` on other curves."""

    def __init__(self, facets: Facets) -> None:
        self._facets, self._rounding = facets, STORED * np.abs(facets.corners).max()
        self._centres, self._matrices = facets.centre.copy(), np.zeros((len(facets), 4, 4))
        self._matrices[:, :3, 3] = self._matrices[:, 3, :3] = facets.normal / 2
        self.uncertainty, pairs = np.zeros(len(facets)), neighbours(facets)  # A quadric is exact.
        cosines = np.vecdot(*facets.normal[pairs.T])
        self._planes = components(pairs[self._coplanar(pairs)], len(facets))
        self.bent, self._open = np.zeros(len(facets), dtype=bool), ~self._on_planes()
        smooth = pairs[self._open[pairs].all(axis=1) & (cosines > np.cos(CORNER))]
        self._graph = _graph(smooth, len(facets))
        left = np.inf
        while left > (left := int(self._open.sum())):  # What is left may be one quadric.
            for patch in self._patches(smooth):
                self._explain(patch)
        self.unexplained = np.zeros(len(facets), dtype=bool)
        for patch in self._patches(smooth):
            self.unexplained[patch] = self._strips(patch) >= _SEED

    def names(self, facets: Indices) -> list[str]:
        """The kinds of surface over these bent facets."""
        return sorted(
            {surface_name(matrix) for matrix in np.unique(self._matrices[facets], axis=0)}
        )

    def level(self, points: Floats, facets: Indices) -> tuple[Floats, Floats]:
        """A function that is zero on the facets' surfaces, and its gradient."""
        return level(points, self._centres[facets], self._matrices[facets])

    def _coplanar(self, pairs: Indices) -> Mask:
        (first, second), facets = pairs.T, self._facets
        offsets = facets.corners[second] - facets.centre[first, None]
        gaps = np.abs(np.vecdot(offsets, facets.normal[first, None])).max(axis=1)
        same_side = np.vecdot(facets.normal[first], facets.normal[second]) > 0
        return same_side & (gaps < np.minimum(self._rounding, CLEAR * facets.size[second]))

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
        for patch in np.flatnonzero(np.bincount(patches) >= FEWEST[3]):
            if self._strips(found := np.flatnonzero(patches == patch)) > 2:
                yield found

    def _strips(self, facets: Indices) -> int:
        """The number of flat areas that these facets lie in."""
        return len(np.unique(self._planes[facets]))

    def _explain(self, patch: Indices) -> None:
        """Fit one quadric to a patch, or else several that grow from seeds."""
        if quadric := fit_quadric(self._facets, patch):
            self._claim(patch, quadric)
        tried = ~self._open
        for start in patch:
            if self._open[start] and not tried[start]:
                seed = self._spread(np.array([start]), self._open, _SEED)
                tried[seed[: _SEED // 4]] = True
                if quadric := fit_quadric(self._facets, seed):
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

    def _grown(self, found: Indices, quadric: Quadric) -> tuple[Indices, Quadric]:
        while True:
            fits = self._open.copy()
            fits[fits] = quadric.holds(self._facets, np.flatnonzero(fits))
            wider = self._spread(found, fits)
            better = fit_quadric(self._facets, wider) if len(wider) > len(found) else None
            if better is None:
                return wider, quadric
            found, quadric = wider, better

    def _claim(self, found: Indices, quadric: Quadric) -> None:
        if self._is_evident(found, quadric):
            self._centres[found], self._matrices[found] = quadric.centre, quadric.matrix
            self._open[found], self.bent[found] = False, True

    def _is_evident(self, found: Indices, quadric: Quadric) -> bool:
        """Whether a fit is more than chance: five edges of any prism lie on some quadric."""
        strips = self._strips(found)
        return strips > 4 or (strips > 2 and surface_name(quadric.matrix) != "quadric")


def neighbours(facets: Facets) -> Indices:
    """The pairs of facets that share an edge, or in the plane a vertex."""
    sides = np.sort(facets.vertices[:, facets.shape.facets], axis=2).reshape(-1, facets.shape.dim)
    order = np.lexsort(sides.T)
    same = ~np.diff(sides[order], axis=0).any(axis=1)
    pairs = np.c_[order[:-1], order[1:]][same] // (facets.shape.dim + 1)
    return pairs[np.lexsort(pairs.T)]


def _graph(pairs: Indices, size: int) -> Any:
    links = np.r_[pairs, pairs[:, ::-1]].T
    return sparse.csr_array((np.ones(links.shape[1]), tuple(links)), (size, size))
