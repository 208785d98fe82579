"""What a mesh file holds, whatever its format."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum

import numpy as np

from ...support.arrays import Floats, Indices, in_space
from ...support.errors import InputError

LABELS = 2**40  # Where parts of a file each have labels of their own, they are set this far apart.


class Shape(Enum):
    """An element's dimension, its usual numbers of nodes, and a pattern for its many names."""

    POINT = 0, (1,), "vertex|sphere|circle"
    LINE = 1, (2, 3), "(?<!poly_)line|poly_line2$|edge|curve|bar|beam|truss|rod"
    TRIANGLE = 2, (3, 6, 7), "tri(?!angle_strip)|polygon3$"
    QUADRILATERAL = 2, (4, 8, 9), "quad(?!ratic)|polygon4$|^shell|shear|pixel"
    TETRAHEDRON = 3, (4, 10), "tet"
    PYRAMID = 3, (5, 13, 14), "pyr"
    PRISM = 3, (6, 12, 15, 18), "^prism|wedge|penta$"
    HEXAHEDRON = 3, (8, 20, 27), "hex(?!agon)|brick|voxel"

    def __init__(self, dim: int, sizes: tuple[int, ...], pattern: str) -> None:
        self.dim, self.corners, self.sizes, self.pattern = dim, sizes[0], sizes, pattern

    @classmethod
    def named(cls, kind: str) -> "Shape":
        """The shape of a type of element in any format, such as TETRA10 or QuadrilateralsQ2."""
        for shape in reversed(cls):  # A wedge is no edge.
            if re.search(shape.pattern, kind.lower()):
                return shape
        raise InputError(f"it has cells of the type {kind!r}, which is not supported.")

    @classmethod
    def of(cls, dim: int, nodes: int) -> "Shape":
        """The shape of an element of this dimension that has so many nodes."""
        for shape in cls:
            if shape.dim == dim and nodes in shape.sizes:
                return shape
        raise InputError(f"it has {dim}D elements of {nodes} nodes, which are not supported.")


# The corners of each side of a cell, all turning the same way, in the order of Exodus.
FACES = {
    Shape.TRIANGLE: [[0, 1], [1, 2], [2, 0]],
    Shape.QUADRILATERAL: [[0, 1], [1, 2], [2, 3], [3, 0]],
    Shape.TETRAHEDRON: [[0, 1, 3], [1, 2, 3], [0, 3, 2], [0, 2, 1]],
    Shape.PYRAMID: [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4], [0, 3, 2, 1]],
    Shape.PRISM: [[0, 1, 4, 3], [1, 2, 5, 4], [0, 3, 5, 2], [0, 2, 1], [3, 4, 5]],
    Shape.HEXAHEDRON: [
        [0, 1, 5, 4],
        [1, 2, 6, 5],
        [2, 3, 7, 6],
        [0, 4, 7, 3],
        [0, 3, 2, 1],
        [4, 5, 6, 7],
    ],
}
# Corners that are listed axis by axis, as in a voxel, taken in turn around each face.
AROUND = [0, 1, 3, 2, 4, 5, 7, 6]


@dataclass(frozen=True)
class Block:
    """Elements of one shape that are in the same groups. Each row of nodes starts with corners.

    With `if_outer`, only those on the boundary count.
    """

    shape: Shape
    nodes: Indices
    groups: Sequence[int | str] = ()
    if_outer: bool = False

    def side(self, index: int) -> "Block":
        """One side of each element, in the same groups."""
        face = FACES[self.shape][index]
        return Block(Shape.of(self.shape.dim - 1, len(face)), self.nodes[:, face], self.groups)


@dataclass(frozen=True)
class RawMesh:
    """Points with up to three coordinates, elements, and names by dimension and group number.

    A file that has only tags has no points. A node set stands for the boundary between its nodes.
    """

    points: Floats
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    node_sets: Mapping[str, Indices] = field(default_factory=dict)

    @property
    def dim(self) -> int:
        """The highest dimension of an element."""
        return max((block.shape.dim for block in self.blocks if len(block.nodes)), default=0)


def split_by_tag(shape: Shape, nodes: Indices, tags: Indices) -> list[Block]:
    """The elements as one block for each of their tags."""
    if len(tags) != len(nodes):
        raise ValueError(f"{len(tags)} tags for {len(nodes)} elements")
    order = np.argsort(tags, kind="stable")
    numbers, starts = np.unique(tags[order], return_index=True)
    rows = np.split(nodes[order], starts[1:])
    return [Block(shape, members, [number]) for number, members in zip(numbers.tolist(), rows)]


def leading_rows(data: Indices, width: int, columns: slice) -> Indices:
    """The rows at the start of `data` that are like the first in these columns."""
    count, most = 16, len(data) // width
    while True:
        count = min(4 * count, most)
        rows = data[: count * width].reshape(count, width)
        differs = (rows[:, columns] != rows[0, columns]).any(axis=1)
        if differs.any() or count == most:
            return rows[: differs.argmax()] if differs.any() else rows


def renumbered(blocks: Sequence[Block], numbers: Indices) -> list[Block]:
    """The blocks with each node replaced by its entry in `numbers`."""
    if any(((block.nodes < 0) | (block.nodes >= len(numbers))).any() for block in blocks):
        raise InputError("a cell uses a node that is not in the file.")
    return [replace(block, nodes=numbers[block.nodes]) for block in blocks]


def by_position(blocks: Sequence[Block], labels: Indices, points: Floats) -> list[Block]:
    """Refer to nodes by their position in the file, as their labels may have gaps."""
    order = np.argsort(labels, kind="stable")
    ascending, found = labels[order], []
    moved = np.diff(points[order], axis=0).any(axis=1)
    if len(twice := ascending[1:][(np.diff(ascending) == 0) & moved]):
        raise InputError(f"it lists node {twice[0] % LABELS} twice.")
    for block in blocks:
        index = np.searchsorted(ascending, block.nodes).clip(max=len(labels) - 1)
        if len(lost := block.nodes[ascending[index] != block.nodes]):
            raise InputError(f"an element uses node {lost[0] % LABELS}, which is not in the file.")
        found.append(replace(block, nodes=order[index]))
    return found


def coinciding(known: Floats, points: Floats, tolerance: float) -> Indices:
    """For each point, the known point at its place, or −1."""
    if np.array_equal(known, points):  # The two sides of a thin plate stay apart.
        return np.arange(len(points))
    from scipy.spatial import KDTree

    distances, nearest = KDTree(known).query(points)
    return np.where(distances <= tolerance, nearest, -1)


class Pieces:
    """The points of a mesh that comes in pieces, which are joined where their points coincide."""

    def __init__(self) -> None:
        self.points = np.zeros((0, 3))

    def add(self, points: Floats) -> Indices:
        """Take in the points of a piece, and return their numbers in the whole."""
        points, numbers = in_space(points), np.full(len(points), -1)
        if len(self.points):
            numbers = coinciding(self.points, points, 2e-7 * np.ptp(self.points, axis=0).max())
        new = numbers < 0
        numbers[new] = len(self.points) + np.arange(np.count_nonzero(new))
        self.points = np.concatenate([self.points, points[new]])
        return numbers
