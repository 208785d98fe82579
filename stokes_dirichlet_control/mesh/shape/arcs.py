"""The curve over each edge of a plane boundary: an arc of a circle, plus a cubic."""

import numpy as np

from ...support.arrays import Floats, Indices, turn_left
from ..facets import Facets
from .polygon import end_angles


class Arcs:
    """`bent` are the edges whose curve is not straight. None is `unexplained`."""

    def __init__(self, edges: Facets) -> None:
        angles, self._is_exact = np.empty((len(edges), 2)), np.empty(len(edges), dtype=bool)
        for loop in loops(edges):
            angles[loop], self._is_exact[loop] = end_angles(edges.corners[loop, 0])
        self._edges, self._slopes = edges, np.tan(angles)
        self.bent = (np.abs(angles) > 1e-9).any(axis=1)
        self.unexplained = np.zeros(len(edges), dtype=bool)

    def names(self, edges: Indices) -> list[str]:
        """The kinds of curve over these bent edges."""
        arcs, names = edges[self._is_exact[edges]], []
        if len(arcs):
            radii = self._edges.area[arcs] / 2 / np.abs(np.sin(np.arctan(self._slopes[arcs, 0])))
            least, most = f"{radii.min():.4g}", f"{radii.max():.4g}"
            names.append(f"radius {most}" if least == most else f"radii {least} to {most}")
        if len(arcs) < len(edges):
            names.append("spline")
        return names

    def level(self, points: Floats, edges: Indices) -> tuple[Floats, Floats]:
        """A function that is zero on the edges' curves, and its gradient."""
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
