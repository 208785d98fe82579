"""Nastran's bulk data, in small, large and free fields. The properties are the groups."""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from ...support.errors import InputError
from .includes import included
from .raw import Block, RawMesh, Shape, by_position
from .text import numbers, record, text_of

_COMMENT = r"\$.*|^(//|#).*"
# A name in quotes may go on over several lines.
_INCLUDE = r"""^[ \t]*INCLUDE\b[ \t,]*('[^']+'|"[^"]+"|[^'"\s][^'"\n]*)[ \t]*$"""
_ELEMENTS = r"C(BAR|BEAM|ROD|TRIA[36R]|QUAD[489R]?|SHEAR|TETRA|PYRAM?|PENTA|HEXA)"
# Any other element, and other ways to make nodes. Springs, masses and frames are no part of a mesh.
_REFUSED = r"C(?!ORD|ON[MV]|MASS|ELAS|DAMP|BUSH|GAP|VISC|SET).*|GRDSET|.*GRID.*|BEGIN.*|[^A-Z].*"


def read_nastran(data: bytes, path: Path) -> RawMesh:
    """The mesh in a file's bytes."""
    text = text_of(data, path, _COMMENT, "ENDDATA")
    text = included(text, path, _INCLUDE, _COMMENT, job_first=False)
    if unread := re.search(r"(?im)^[ \t]*(RF)?INCL.*", text):
        raise InputError(f"its line {unread[0][:60]} is not understood. Write INCLUDE 'name'.")
    labels, coordinates, elements = [], [], defaultdict(list)
    for name, *fields in _cards(re.split(r"BEGIN\s+BULK", text.upper(), maxsplit=1)[-1]):
        with record(f"its {name} {fields[0]}"):
            if name == "GRID":
                if int(fields[1] or 0):
                    raise InputError(f"its GRID {fields[0]} is not in the basic coordinate system.")
                labels.append(int(fields[0]))
                coordinates += [field or "0" for field in fields[2:5]]
            elif re.fullmatch(_ELEMENTS, name):
                shape = Shape.named(name)
                has_more = any(fields[2 + shape.corners :][:1])  # On a shell, it may be an angle.
                is_curved = has_more and (shape.dim == 3 or name[-1] in "689")
                nodes = [int(fields[2 + k]) for k in range(shape.corners + is_curved)]
                elements[shape, is_curved, int(fields[1] or 0)].append(nodes)
            elif re.fullmatch(_REFUSED, name):
                raise InputError(f"its card {name} is not supported.")
    # An exponent needs no letter, as in 1.5-3.
    points = numbers(re.sub(r"(?<=[\d.])(?=[-+])", "E", " ".join(coordinates)))
    points = points.reshape(len(labels), 3)
    blocks = [Block(s, np.array(r), [k] if k > 0 else []) for (s, _, k), r in elements.items()]
    return RawMesh(points, by_position(blocks, np.array(labels), points))


def _cards(text: str) -> list[list[str]]:
    """The name and the fields of each card, with those of its continuation lines."""
    cards: list[list[str]] = []
    for line in filter(str.strip, text.expandtabs(8).split("\n")):
        width = 16 if "*" in line[:8] else 8
        name, *fields = line.split(",")
        if not fields:
            name, fields = line[:8], [line[k : k + width] for k in range(8, 72, width)]
        count = 64 // width  # One field more is the mark of a continuation.
        fields = fields if len(fields) > count + 1 else (fields + [""] * count)[:count]
        if name.strip()[:1] not in "+*":
            cards.append([name.strip(" *")])
        cards[-1] += map(str.strip, fields)
    return cards
