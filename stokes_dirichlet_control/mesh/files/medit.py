"""Medit's meshes as text, with their references."""

import re
from pathlib import Path

from ...support.errors import InputError
from .raw import RawMesh, Shape, split_by_tag
from .text import numbers, record, text_of, whole

_ELEMENTS = r"(Edges|Triangles|Quadrilaterals|Tetrahedra|Pyramids|Prisms|Hexah?edra)([PQ]\d)?"
# Hints for meshing, and links to the geometry.
_HINTS = (
    r"MeshVersionFormatted|Corners|Ridges|AngleOfCornerBound|BoundingBox|Identifier|Geometry|Time"
    r"|MeshSupportOfVertices|(Required|Normal|Tangent|SubDomain|SolAt|Periodic|Parallel)\w+"
    r"|(Vert|Edge|Tria|Quad)\w+On\w+"
)


def read_medit(data: bytes, path: Path) -> RawMesh:
    """The mesh in a file's bytes."""
    text = text_of(data, path, r'#.*|"[^"]*"', end="End")
    _, *parts = re.split(r"\b([A-Za-z]{2}\w*)", text)
    dim, points, blocks = 0, numbers(""), []
    for key, body in zip(parts[::2], parts[1::2]):
        with record(f"its list {key}"):
            values = numbers(body)
            if key == "Dimension":
                dim = int(body)
            elif key == "Vertices":
                points = values[1:].reshape(int(values[0]), dim + 1)[:, :dim]
            elif (found := re.fullmatch(_ELEMENTS, key)) and values.any():
                shape, rows = Shape.named(key), whole(values[1:]).reshape(int(values[0]), -1)
                if not found[2] and rows.shape[1] - 1 not in shape.sizes:
                    raise ValueError(f"{rows.shape[1]} numbers for each")
                blocks += split_by_tag(shape, rows[:, :-1] - 1, rows[:, -1])
            elif values.any() and not re.fullmatch(_HINTS, key):
                raise InputError(f"its keyword {key[:40]} is not understood.")
    return RawMesh(points, blocks)
