"""FreeFEM's plane meshes, which also have the ending .msh."""

import re

import numpy as np

from .raw import RawMesh, Shape, split_by_tag


def is_freefem(data: bytes) -> bool:
    """Whether the first line has the three counts."""
    return bool(re.match(rb"\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*[\r\n]", data))


def read_freefem(data: bytes) -> RawMesh:
    """Vertices, triangles and edges, each with a label."""
    numbers = np.fromstring(data, sep=" ")
    vertices, triangles, edges = numbers[:3].astype(int)
    _, points, *rows = np.split(numbers, np.cumsum([3, 3 * vertices, 4 * triangles]))
    cells, lines = rows[0].reshape(triangles, 4).astype(int), rows[1].reshape(edges, 3).astype(int)
    blocks = split_by_tag(Shape.TRIANGLE, cells[:, :3] - 1, cells[:, 3])
    blocks += split_by_tag(Shape.LINE, lines[:, :2] - 1, lines[:, 2])
    return RawMesh(points.reshape(vertices, 3)[:, :2], blocks)
