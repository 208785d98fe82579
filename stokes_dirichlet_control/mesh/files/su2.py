"""SU2's meshes, with their markers. Zones are joined."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...support.errors import InputError
from .raw import Block, Pieces, RawMesh, Shape, renumbered
from .text import by_word, lines_of, record, take, text_of

# Besides comments, a zone may end with periodic copies and with boxes for deforming it.
_NO_MESH = r"%.*|^\s*(NPERIODIC|FFD_NBOX)(?s:.*?)(?=IZONE|\Z)|^\s*AO[AS]_OFFSET.*"
_COUNTED = ("NPOIN", "NELEM", "MARKER_ELEMS")
_LINEAR = {3: "line", 5: "tri", 9: "quad", 10: "tet", 12: "hex", 13: "wedge", 14: "pyramid"}
_CURVED = {21: 3, 22: 5, 23: 9, 24: 10, 25: 12, 26: 13, 27: 14, 28: 9, 29: 12, 32: 13}


def read_su2(data: bytes, path: Path) -> RawMesh:
    """The mesh in a file's bytes. A marker's number is its name, or the next that is free."""
    head, *zones = re.split(r"IZONE\s*=.*", text := text_of(data, path, _NO_MESH))
    taken = set(map(int, re.findall(r"(?m)MARKER_TAG\s*=\s*(\d+)\s*$", text)))
    _check_count(head, "NZONE", len(zones or [head]))
    pieces, blocks, names, number = Pieces(), [], {}, 0
    for zone in zones or [head]:
        entries = list(_entries(zone))
        found = dict(entries)
        if missing := {"NDIME", "NPOIN", "NELEM", "NMARK"} - found.keys():
            raise InputError(f"it has no {min(missing)}.")
        _check_count(zone, "NMARK", zone.count("MARKER_ELEMS"))
        dim, cells = int(found["NDIME"][0]), []
        for key, lines in entries:
            if key == "MARKER_TAG":
                free = (k for k in itertools.count(number + 1) if k not in taken)
                taken.add(number := int(lines[0]) if lines[0].isdecimal() else next(free))
                names[dim - 1, number] = "" if lines[0].isdecimal() else lines[0]
            elif key in ("NELEM", "MARKER_ELEMS"):
                cells += _elements(lines, [] if key == "NELEM" else [number])
        points = np.loadtxt(found["NPOIN"], usecols=range(dim), ndmin=2)
        blocks += renumbered(cells, pieces.add(points))
    return RawMesh(pieces.points, blocks, names)


def _entries(zone: str) -> Iterator[tuple[str, list[str]]]:
    """Each key, with the lines that it counts or else with its value."""
    lines = lines_of(zone)
    for line in lines:
        key, _, value = map(str.strip, line.partition("="))
        if key not in (*_COUNTED, "NZONE", "NDIME", "NMARK", "MARKER_TAG"):
            raise InputError(f"its line {line[:40]!r} is not understood.")
        with record(f"its {line}"):
            yield key, take(lines, int(value.split()[0])) if key in _COUNTED else [value]


def _check_count(text: str, key: str, found: int) -> None:
    for count in re.findall(rf"{key}\s*=\s*(\d+)", text):
        if int(count) != found:
            raise InputError(f"it has {key}= {count}, and {found} of them follow.")


def _elements(lines: list[str], groups: list[int]) -> list[Block]:
    blocks = []
    for code, alike in by_word(lines, 0).items():
        shape = Shape.named(_LINEAR.get(_CURVED.get(code, code), f"number {code}"))
        columns = range(1, 1 + shape.corners + (code in _CURVED))
        blocks.append(Block(shape, np.loadtxt(alike, int, usecols=columns, ndmin=2), groups))
    return blocks
