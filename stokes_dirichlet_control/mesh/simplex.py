"""The reference interval, triangle and tetrahedron, and the geometry of arrays of simplices.

Points in a simplex are given by barycentric coordinates. Arrays of corners have the axes
(..., corner, coordinate).
"""

import functools
from dataclasses import dataclass
from functools import cached_property

import basix
import numpy as np

from ..support.arrays import Floats, Indices, turn_left

_NAMES = {1: "interval", 2: "triangle", 3: "tetrahedron"}
_CHILDREN = {
    1: "02 21",
    2: "054 513 432 345",
    3: "0987 9165 8624 7543 9487 9475 9456 9468",
}


@dataclass(frozen=True)
class Simplex:
    """A reference cell. Its nodes are its vertices and then its edges' midpoints, as in Basix."""

    dim: int

    @property
    def name(self) -> str:
        """The cell's name, as Basix spells it."""
        return _NAMES[self.dim]

    @property
    def facet(self) -> "Simplex":
        """The simplex of one dimension less."""
        return simplex(self.dim - 1)

    @cached_property
    def edges(self) -> Indices:
        """The vertices of each edge."""
        return np.array(basix.topology(basix.CellType[self.name])[1])

    @cached_property
    def facets(self) -> Indices:
        """The vertices of the facet opposite each vertex."""
        return np.array([np.delete(np.arange(self.dim + 1), k) for k in range(self.dim + 1)])

    @cached_property
    def node_ends(self) -> Indices:
        """The two vertices that each node lies halfway between."""
        return np.r_[np.arange(self.dim + 1)[:, None] * [1, 1], self.edges]

    @cached_property
    def node_between(self) -> Indices:
        """`node_ends` undone: the node for each pair of vertices."""
        table = np.empty((self.dim + 1, self.dim + 1), dtype=int)
        first, second = self.node_ends.T
        table[first, second] = table[second, first] = np.arange(len(first))
        return table

    @cached_property
    def nodes(self) -> Floats:
        """The barycentric coordinates of the nodes."""
        return np.eye(self.dim + 1)[self.node_ends].mean(axis=1)

    @cached_property
    def children(self) -> Indices:
        """The nodes at the corners of the simplices that halving every edge makes."""
        return np.array([[int(node) for node in child] for child in _CHILDREN[self.dim].split()])

    @property
    def centre(self) -> Floats:
        """The barycentric coordinates of the centre."""
        return np.full(self.dim + 1, 1 / (self.dim + 1))


@functools.cache
def simplex(dim: int) -> Simplex:
    """The reference cell of this dimension."""
    return Simplex(dim)


def with_first_weight(points: Floats) -> Floats:
    """Barycentric coordinates from Basix's reference coordinates, which are all but the first."""
    return np.c_[1 - points.sum(axis=1), points]


def area_vectors(corners: Floats) -> Floats:
    """The normal of each facet times its size: to its right, or by the right-hand rule."""
    sides = corners[..., 1:, :] - corners[..., :1, :]
    if corners.shape[-1] == 2:
        return -turn_left(sides[..., 0, :])
    return np.cross(sides[..., 0, :], sides[..., 1, :]) / 2


def signed_volumes(corners: Floats) -> Floats:
    """The sizes of cells, negative where they are clockwise or left-handed."""
    leg = corners[..., 1, :] - corners[..., 0, :]
    return np.einsum("...i,...i", area_vectors(corners[..., 1:, :]), leg) / corners.shape[-1]


def edge_lengths(corners: Floats) -> Floats:
    """The length of each edge of each simplex."""
    first, second = simplex(corners.shape[-2] - 1).edges.T
    sides = corners[..., second, :] - corners[..., first, :]
    return np.sqrt(np.einsum("...i,...i", sides, sides))


def gradients(corners: Floats) -> Floats:
    """The gradient of each barycentric coordinate of each cell."""
    dim = corners.shape[-1]
    inwards = area_vectors(corners[:, simplex(dim).facets]) * -((-1) ** np.arange(dim + 1))[:, None]
    return inwards / (dim * signed_volumes(corners))[:, None, None]


def barycentric(points: Floats, origins: Floats, slopes: Floats) -> Floats:
    """The barycentric coordinates of (simplex, point, axis), from first corners and `gradients`."""
    weights = (points - origins[:, None]) @ slopes.transpose(0, 2, 1)
    weights[:, :, 0] += 1
    return weights
