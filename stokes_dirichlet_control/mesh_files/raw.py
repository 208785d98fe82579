"""What a mesh file holds, whatever its format."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Floats, Indices


class Shape(Enum):
    """The shape of an element, as its dimension and its number of corners."""

    POINT = 0, 1
    LINE = 1, 2
    TRIANGLE = 2, 3
    QUADRILATERAL = 2, 4
    TETRAHEDRON = 3, 4
    PYRAMID = 3, 5
    PRISM = 3, 6
    HEXAHEDRON = 3, 8

    def __init__(self, dim: int, corners: int) -> None:
        self.dim, self.corners = dim, corners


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


@dataclass(frozen=True)
class Block:
    """Elements of one shape that are in the same groups. Each row of nodes starts with corners."""

    shape: Shape
    nodes: Indices
    groups: Sequence[int | str] = ()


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
    """A block for each tag."""
    order = np.argsort(tags, kind="stable")
    numbers, starts = np.unique(tags[order], return_index=True)
    rows = np.split(nodes[order], starts[1:])
    return [Block(shape, own, [number]) for number, own in zip(numbers.tolist(), rows)]


def leading_rows(data: NDArray[Any], width: int, columns: slice, most: int) -> NDArray[Any]:
    """The rows at the start of `data` that are like the first in these columns."""
    count = 16
    while True:
        count = min(4 * count, most, len(data) // width)
        rows = data[: count * width].reshape(count, width)
        differs = (rows[:, columns] != rows[0, columns]).any(axis=1)
        if differs.any() or count == min(most, len(data) // width):
            return rows[: differs.argmax()] if differs.any() else rows


def renumbered(blocks: Sequence[Block], numbers: Indices) -> Iterator[Block]:
    """The blocks with each node replaced by its entry in `numbers`."""
    return (replace(block, nodes=numbers[block.nodes]) for block in blocks)


def coinciding(known: Floats, points: Floats, tolerance: float) -> Indices:
    """For each point, the known point at its place, or −1."""
    if np.array_equal(known, points):  # The two sides of a thin plate stay apart.
        return np.arange(len(points))
    from scipy.spatial import KDTree

    distances, nearest = KDTree(known).query(points)
    return np.where(distances <= tolerance, nearest, -1)
