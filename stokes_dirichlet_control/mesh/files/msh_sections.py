"""The sections of an MSH file as streams of numbers, and Gmsh's kinds of element."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...support.errors import InputError
from .raw import Shape
from .text import whole

# For each shape, Gmsh's element types and their numbers of nodes.
_TYPES = {
    Shape.POINT: "15:1",
    Shape.LINE: "1:2 8:3 26:4 27:5 28:6 62:7 63:8 64:9 65:10 66:11",
    Shape.TRIANGLE: "2:3 9:6 20:9 21:10 22:12 23:15 24:15 25:21 42:28 43:36 44:45 45:55 46:66 "
    "52:18 53:21 54:24 55:27 56:30",
    Shape.QUADRILATERAL: "3:4 10:9 16:8 36:16 37:25 38:36 39:12 40:16 41:20 47:49 48:64 49:81 "
    "50:100 51:121 57:24 58:28 59:32 60:36 61:40",
    Shape.TETRAHEDRON: "4:4 11:10 29:20 30:35 31:56 32:22 33:28 71:84 72:120 73:165 74:220 75:286 "
    "79:34 80:40 81:46 82:52 83:58 137:16",
    Shape.PYRAMID: "7:5 14:14 19:13",
    Shape.PRISM: "6:6 13:18 18:15",
    Shape.HEXAHEDRON: "5:8 12:27 17:20 92:64 93:125",
}
_ELEMENTS = {
    int(kind): (shape, int(nodes))
    for shape, pairs in _TYPES.items()
    for kind, nodes in (pair.split(":") for pair in pairs.split())
}
_START = re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\n|\r)")


def element_type(kind: int) -> tuple[Shape, int]:
    """The shape and the number of nodes of one of Gmsh's element types."""
    if kind not in _ELEMENTS:
        raise InputError(f"it has elements of Gmsh's type {kind}, which is not supported.")
    return _ELEMENTS[kind]


def split_sections(data: bytes) -> dict[str, list[bytes]]:
    """The sections by name, in order. Gmsh adds to a file by repeating sections."""
    sections, position = defaultdict(list), 0
    while found := _START.search(data, position):
        ending = b"$END" if found[1] in (b"NOD", b"NOE", b"ELM") else b"$End"
        end = data.find(ending + found[1], found.end())
        if end < 0:
            raise InputError(f"it is cut short inside ${found[1].decode()[:40]}.")
        sections[found[1].decode()].append(data[found.end() : end])
        position = end + len(found[1]) + 4
    return sections


class Stream:
    """The numbers of a section. `order` is the byte order, or None for text."""

    def __init__(self, data: bytes, order: str | None, size: int, counted: bool = False) -> None:
        self.order, self._position = order, 0
        self._types = {"int": "i4", "size": f"u{size}", "float": "f8"}
        if counted:  # Before version 4, a line of text with a count comes first.
            line, data = re.split(rb"\r\n|\n|\r", data.lstrip(), maxsplit=1)
            self.count = int(line)
        self._data = data
        self._numbers = None if order else np.fromstring(data, sep=" ")

    def take(self, kind: str, count: int) -> NDArray[Any]:
        """The next numbers of this kind."""
        return self.columns(count, [kind])[0]

    def one(self, kind: str) -> int:
        """The next whole number."""
        return int(self.take(kind, 1)[0])

    def columns(self, count: int, kinds: list[str]) -> list[NDArray[Any]]:
        """The next rows, each with numbers of these kinds."""
        if self._numbers is None:
            row = np.dtype([("", f"{self.order}{self._types[kind]}") for kind in kinds])
            rows = np.frombuffer(self._data, row, count, self._position)
            self._position += rows.nbytes
            columns = [rows[name] for name in row.names or ()]
        else:
            start, self._position = self._position, self._position + count * len(kinds)
            columns = list(self._numbers[start : self._position].reshape(count, len(kinds)).T)
        return [c.astype(float) if kind == "float" else whole(c) for c, kind in zip(columns, kinds)]

    def rest(self) -> NDArray[Any]:
        """All that is left, as whole numbers."""
        if self._numbers is None:
            return self.take("int", (len(self._data) - self._position) // 4)
        return self.take("int", len(self._numbers) - self._position)
