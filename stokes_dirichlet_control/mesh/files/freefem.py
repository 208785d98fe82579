"""FreeFEM's plane meshes, which also have the ending .msh."""

import re
from pathlib import Path

import numpy as np

from .raw import RawMesh, Shape, split_by_tag
from .text import numbers, text_of, whole


def is_freefem(data: bytes) -> bool:
    """Whether a file starts with FreeFEM's three counts."""
    return bool(re.match(rb"(\xef\xbb\xbf)?\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*[\r\n]", data))


def read_freefem(data: bytes, path: Path) -> RawMesh:
    """The mesh in a file's bytes: vertices, triangles and edges, each with a label."""
    values = numbers(text_of(data, path, "#.*"))
    vertices, triangles, edges = whole(values[:3])
    _, points, *rows = np.split(values, np.cumsum([3, 3 * vertices, 4 * triangles]))
    cells, lines = whole(rows[0]).reshape(triangles, 4), whole(rows[1]).reshape(edges, 3)
    blocks = split_by_tag(Shape.TRIANGLE, cells[:, :3] - 1, cells[:, 3])
    blocks += split_by_tag(Shape.LINE, lines[:, :2] - 1, lines[:, 2])
    return RawMesh(points.reshape(vertices, 3)[:, :2], blocks)
