"""The curve over each edge of a plane boundary: a conic, or an arc of a circle plus a cubic."""

import numpy as np

from ...support.arrays import Floats, Indices, turn_left
from ..facets import Facets
from .polygon import end_angles
from .quadric import fit_quadric, level


class Arcs:
    """The curves over all edges. Those that are `bent` are not straight, and none is `unexplained`.

    The true curve may be off a spline by the edge's `uncertainty`, which is a signed length.
    """

    def __init__(self, edges: Facets) -> None:
        self._edges, count = edges, len(edges)
        angles, splines = np.empty((count, 2)), []
        self._centres, self._conics = np.zeros((count, 2)), np.zeros((count, 3, 3))
        for loop in loops(edges):
            angles[loop], found = end_angles(edges.corners[loop, 0])
            splines += [loop[run] for run in found if not self._claim_conic(loop, loop[run])]
        self._slopes, self._is_conic = np.tan(angles), self._conics.any(axis=(1, 2))
        self.bent = (np.abs(angles) > 1e-9).any(axis=1) | self._is_conic
        self.unexplained, self.uncertainty = np.zeros(count, dtype=bool), np.zeros(count)
        for spline in splines:
            self.uncertainty[spline] = self._distances_to_quintic(spline) * ~self._is_conic[spline]

    def _claim_conic(self, loop: Indices, spline: Indices) -> bool:
        """Whether a spline is a conic, which then takes all edges on it, even round a sharp tip."""
        if conic := fit_quadric(self._edges, spline):
            found = loop[conic.holds(self._edges, loop)]
            self._centres[found], self._conics[found] = conic.centre, conic.matrix
        return conic is not None

    def _distances_to_quintic(self, spline: Indices) -> Floats:
        """Each edge's mean distance from a spline of higher degree through the same vertices."""
        from scipy.interpolate import make_interp_spline  # Slow to import, and seldom needed.

        corners, lengths = self._edges.corners[spline], self._edges.area[spline]
        knots, points = np.r_[0, np.cumsum(lengths)], np.r_[corners[:, 0], corners[-1:, 1]]
        finer = make_interp_spline(knots, points, min(5, len(spline)))
        gauss = knots[:-1, None] + lengths[:, None] * (0.5 + np.array([-1, 1]) / np.sqrt(12))
        values, gradients = self._level_of_arcs(finer(gauss), spline[:, None])
        return (values / np.linalg.norm(gradients, axis=2)).mean(axis=1)

    def names(self, edges: Indices) -> list[str]:
        """The kinds of curve over these bent edges."""
        others = {"conic": self._is_conic[edges], "spline": self.uncertainty[edges] != 0}
        names = [name for name, found in others.items() if found.any()]
        if len(arcs := edges[~others["conic"] & ~others["spline"]]):
            radii = self._edges.area[arcs] / 2 / np.abs(np.sin(np.arctan(self._slopes[arcs, 0])))
            least, most = f"{radii.min():.4g}", f"{radii.max():.4g}"
            names.append(f"radius {most}" if least == most else f"radii {least} to {most}")
        return names

    def level(self, points: Floats, edges: Indices) -> tuple[Floats, Floats]:
        """A function that is zero on the edges' curves, and its gradient."""
        values, gradients = self._level_of_arcs(points, edges)
        if self._is_conic.any():
            of_conics = level(points, self._centres[edges], self._conics[edges])
            values = np.where(self._is_conic[edges], of_conics[0], values)
            gradients = np.where(self._is_conic[edges, None], of_conics[1], gradients)
        return values, gradients

    def _level_of_arcs(self, points: Floats, edges: Indices) -> tuple[Floats, Floats]:
        length, normal = self._edges.area[edges], self._edges.normal[edges]
        tangent, offset = turn_left(normal), points - self._edges.centre[edges]
        start, end = np.moveaxis(self._slopes[edges], -1, 0)
        half_turn = np.arctan((end - start) / 2)
        curvature, cosine = 2 * np.sin(half_turn) / length, np.cos(half_turn)
        arc = curvature * (np.vecdot(offset, offset) - length**2 / 4) / 2
        arc += cosine * np.vecdot(offset, normal)
        s, skew = np.vecdot(offset, tangent) / length, cosine * (start + end)
        gradient = curvature[..., None] * offset + cosine[..., None] * normal
        gradient += (skew * (3 * s**2 - 1 / 4))[..., None] * tangent
        return arc + skew * length * s * (s**2 - 1 / 4), gradient


def loops(edges: Facets) -> list[Indices]:
    """The edges of each closed loop, in order."""
    following = np.empty(len(edges), dtype=int)
    by_start, by_end = np.argsort(edges.vertices, axis=0, kind="stable").T
    following[by_end] = by_start
    unseen, found = dict(enumerate(following.tolist())), []
    for edge in range(len(following)):
        loop = []
        while edge in unseen:
            loop.append(edge)
            edge = unseen.pop(edge)
        found += [np.array(loop)] if loop else []
    return found
