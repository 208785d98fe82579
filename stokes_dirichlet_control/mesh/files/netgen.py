"""Netgen's .vol meshes, with their materials and boundary conditions."""

import re
from pathlib import Path

import numpy as np

from ...support.errors import InputError
from .raw import Block, RawMesh, Shape, split_by_tag
from .text import by_word, lines_of, record, take, text_of, unpacked

# For each list of elements: their dimension, and the columns of the tag and of the first node.
_ELEMENTS = {
    **dict.fromkeys(["edgesegments", "edgesegmentsgi", "edgesegmentsgi2"], (1, 0, 2)),
    "edgesegmentsgi3": (1, 6, 0),
    **dict.fromkeys(["surfaceelements", "surfaceelementsgi", "surfaceelementsuv"], (2, 1, 5)),
    "volumeelements": (3, 0, 2),
}
_OTHERS = r"point(element)?s|materials|(bc|cd\d)names|\w+descriptors|(face_|singular_|identif)\w+"
_WRAPPED = r"(?m)^\s*surf1\s+surf2\s+p1\s+p2\s*$"  # Under this title, an edge has two lines.
_NO_MESH = (
    r"^[ \t]*(#.*|mesh3d|geomtype\s+\d+|identificationtypes[\s\d]+$"
    r"|curvedelements(?s:.*?)(?=^endmesh))"
)


def read_netgen(data: bytes, path: Path) -> RawMesh:
    """The mesh in a file's bytes."""
    text, is_wrapped = re.subn(_WRAPPED, "", text_of(unpacked(data), path, _NO_MESH, end="endmesh"))
    lines, lists, blocks = lines_of(text), {}, []
    for key in lines:
        if key != "dimension" and key not in _ELEMENTS and not re.fullmatch(_OTHERS, key):
            raise InputError(f"its line {key[:40]!r} is not understood.")
        with record(f"its list {key}"):
            count = 1 if key == "dimension" else int(take(lines, 1)[0])
            step = 2 if is_wrapped and key == "edgesegmentsgi2" else 1
            lists[key] = take(lines, step * count)[::step]
            blocks += _elements(key, lists[key]) if key in _ELEMENTS and lists[key] else []
    dim = int(lists["dimension"][0])
    names = {
        (dim - codimension, int(number)): name
        for codimension, key in enumerate(["materials", "bcnames", "cd2names"])
        for number, name in re.findall(r"(?m)^(\d+)[ \t]+(.+)", "\n".join(lists.get(key, ())))
    }
    return RawMesh(np.loadtxt(lists["points"], ndmin=2)[:, :dim], blocks, names)


def _elements(key: str, lines: list[str]) -> list[Block]:
    (dim, tag, first), blocks = _ELEMENTS[key], []
    for size, alike in by_word(lines, first - 1).items() if dim > 1 else [(2, lines)]:
        rows = np.loadtxt(alike, int, usecols=[tag, *range(first, first + size)], ndmin=2)
        tags = rows[:, 0] + (key == "edgesegmentsgi3")  # These alone count from 0.
        blocks += split_by_tag(Shape.of(dim, size), rows[:, 1:] - 1, tags)
    return blocks
