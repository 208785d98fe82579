"""The boundary of the first mesh, and the smooth shape through its vertices.

Every refinement keeps it, so that all ways of refining lead to the same shape.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...support.arrays import Floats, Indices, Mask
from ..facets import Edges
from .contacts import Contacts, find_contacts
from .smoothing import end_angles


@dataclass(frozen=True, eq=False)
class Outline:
    """Over each edge, the shape is an arc of a circle plus a cubic, fixed by its end slopes."""

    edges: Edges

    @cached_property
    def contacts(self) -> Contacts:
        """Where the boundary meets itself."""
        return find_contacts(self.edges)

    @cached_property
    def _slopes(self) -> Floats:
        angles = np.empty((len(self.edges.ends), 2))
        for loop in self.edges.loops():
            angles[loop] = end_angles(self.edges.ends[loop, 0])
        return np.tan(angles)

    @cached_property
    def bent(self) -> Mask:
        """The edges over which the shape is not straight."""
        return (np.abs(self._slopes) > 1e-9).any(axis=1)

    def ancestors(self, edges: Edges) -> Indices:
        """For each edge of a refined boundary, the edge that it was cut from."""
        if np.array_equal(edges.ends, self.edges.ends):
            return np.arange(len(edges.ends))
        from scipy.spatial import KDTree

        first = self.edges
        near = KDTree(edges.centre).query_ball_point(first.centre, first.length)
        old, new = np.repeat(np.arange(len(near)), list(map(len, near))), np.concatenate(near)
        new = new.astype(int)
        level, _ = self._level(edges.centre[new], old)
        along = np.abs(np.vecdot(edges.centre[new] - first.centre[old], first.tangent[old]))
        distance = np.abs(level) + (along - first.length[old] / 2).clip(0)
        # The two sides of a thin plate differ only in direction.
        distance[np.vecdot(edges.tangent[new], first.tangent[old]) <= 0] = np.inf
        order = np.lexsort([distance, new])
        return old[order[np.unique(new[order], return_index=True)[1]]]

    def project(self, points: Floats, ancestors: Indices) -> Floats:
        """The nearest points of the shape, each over the given edge."""
        for _ in range(8):  # Newton's method, from no further away than the edge is.
            level, gradient = self._level(points, ancestors)
            points = points - (level / np.vecdot(gradient, gradient))[..., None] * gradient
        return points

    def normals(self, points: Floats, ancestors: Indices) -> Floats:
        """The shape's unit normals, out of the fluid."""
        _, gradient = self._level(points, ancestors)
        return gradient / np.linalg.norm(gradient, axis=-1, keepdims=True)

    def _level(self, points: Floats, edges: Indices) -> tuple[Floats, Floats]:
        """A function that is about the distance out of the fluid, and its gradient."""
        length, tangent = self.edges.length[edges], self.edges.tangent[edges]
        normal, offset = self.edges.normal[edges], points - self.edges.centre[edges]
        start, end = np.moveaxis(self._slopes[edges], -1, 0)
        half_turn = np.arctan((end - start) / 2)
        curvature, cosine = 2 * np.sin(half_turn) / length, np.cos(half_turn)
        arc = curvature * (np.vecdot(offset, offset) - length**2 / 4) / 2
        arc += cosine * np.vecdot(offset, normal)
        s, skew = np.vecdot(offset, tangent) / length, cosine * (start + end)
        gradient = curvature[..., None] * offset + cosine[..., None] * normal
        gradient += (skew * (3 * s**2 - 1 / 4))[..., None] * tangent
        return arc + skew * length * s * (s**2 - 1 / 4), gradient
