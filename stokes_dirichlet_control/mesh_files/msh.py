"""Gmsh's MSH 2.2 and 4.1, as text or binary.

Gmsh's own reader needs a GL library, and meshio keeps one group for an element that is in two.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Indices
from ..errors import InputError
from ..text import decode, marked_encoding
from .raw import VOLUME_MESSAGE, Block, RawMesh, leading_rows, split_by_tag

# For each element type, its corners and its nodes.
_SHAPES = {
    15: (1, 1),
    **{kind: (2, nodes) for kind, nodes in {1: 2, 8: 3, 26: 4, 27: 5, 28: 6}.items()},
    **{
        kind: (3, nodes)
        for kind, nodes in {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21}.items()
    },
    **{kind: (4, nodes) for kind, nodes in {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36}.items()},
}
_VOLUMES = {4, 5, 6, 7, 11, 12, 13, 14, 17, 18, 19, 29, 30, 31, 92, 93}
_SECTION = re.compile(rb"\$(\w+)[ \t]*(?:\r\n|\n|\r)")


def read_msh(data: bytes, path: Path) -> RawMesh:
    """The mesh in a file's bytes."""
    if marked_encoding(data):
        data = decode(data, path).encode()
    sections = dict(_sections(data))
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in sections:
            raise InputError(f"it is not a complete MSH file: it has no ${name} section.")
    if "PartitionedEntities" in sections:
        raise InputError("it is partitioned. Save it whole: the solver distributes it itself.")
    version, binary, size = (word.decode() for word in sections["MeshFormat"].split()[:3])
    order = None if binary == "0" else "<" if b"\n\1\0\0\0" in sections["MeshFormat"] else ">"
    streams = {
        name: _Stream(sections[name], order, int(size), counted=version.startswith("2"))
        for name in ("Entities", "Nodes", "Elements")
        if name in sections
    }
    if version.startswith("2"):
        tags, points = _nodes_2(streams["Nodes"])
        blocks = list(_elements_2(streams["Elements"]))
    elif version == "4.1":
        tags, points = _nodes_4(streams["Nodes"])
        groups = _entities_4(streams["Entities"]) if "Entities" in streams else {}
        blocks = list(_elements_4(streams["Elements"], groups))
    else:
        raise InputError(f"it has MSH version {version[:10]}. Save it as 2.2 or 4.1.")
    return RawMesh(
        points, _renumbered(blocks, tags), _names(sections.get("PhysicalNames", b""), path)
    )


def _sections(data: bytes) -> Iterator[tuple[str, bytes]]:
    position = 0
    while found := _SECTION.search(data, position):
        end = data.find(b"$End" + found[1], found.end())
        if end < 0:
            raise InputError(f"it is cut short inside ${found[1].decode()[:40]}.")
        yield found[1].decode(), data[found.end() : end]
        position = end + len(found[1]) + 4


class _Stream:
    """The numbers of a section. In version 2, a line of text with a count comes first."""

    def __init__(self, data: bytes, order: str | None, size: int, counted: bool) -> None:
        self.order, self._position = order, 0
        self._types = {"int": "i4", "size": f"u{size}", "float": "f8"}
        if counted:
            line, data = re.split(rb"\r\n|\n|\r", data.lstrip(), maxsplit=1)
            self.count = int(line)
        self.data = data
        self.numbers = None if order else np.fromstring(data, sep=" ")

    def take(self, kind: str, count: int) -> NDArray:
        """The next numbers of this kind."""
        if self.numbers is None:
            values = np.frombuffer(
                self.data, f"{self.order}{self._types[kind]}", count, self._position
            )
            self._position += values.nbytes
        else:
            values = self.numbers[self._position : self._position + count].reshape(count)
            self._position += count
        return values.astype(float if kind == "float" else np.int64)

    def one(self, kind: str) -> int:
        """The next whole number."""
        return int(self.take(kind, 1)[0])


def _shape(kind: int) -> tuple[int, int]:
    if kind in _VOLUMES:
        raise InputError(VOLUME_MESSAGE)
    if kind not in _SHAPES:
        raise InputError(f"it has elements of Gmsh's type {kind}, which is not supported.")
    return _SHAPES[kind]


def _nodes_2(stream: _Stream) -> tuple[Indices, Floats]:
    if stream.order:
        row = np.dtype([("tag", f"{stream.order}i4"), ("point", f"{stream.order}f8", 3)])
        rows = np.frombuffer(stream.data, row, stream.count)
        return rows["tag"], rows["point"].astype(float)
    table = stream.take("float", 4 * stream.count).reshape(-1, 4)
    return table[:, 0].astype(np.int64), table[:, 1:]


def _elements_2(stream: _Stream) -> Iterator[Block]:
    left = stream.count
    data = stream.take(
        "int", len(stream.data) // 4 if stream.numbers is None else len(stream.numbers)
    )
    while left > 0:
        kind, tag_count = data[[0, 2] if stream.order else [1, 2]]
        corners, nodes = _shape(kind)
        width = tag_count + nodes
        if not stream.order:  # number, type, tag count, tags, nodes
            rows = leading_rows(data, 3 + width, slice(1, 3), left)
        elif data[1] == 1:  # Gmsh repeats the header (type, count, tag count) for each element.
            rows = leading_rows(data, 4 + width, slice(0, 3), left)
        else:
            rows, data = data[3 : 3 + data[1] * (1 + width)].reshape(data[1], 1 + width), data[3:]
        data, left = data[rows.size :], left - len(rows)
        physical = np.abs(rows[:, -width]) if tag_count else np.zeros(len(rows), dtype=int)
        yield Block(corners, rows[physical == 0, -nodes:], [])
        yield from split_by_tag(corners, rows[physical > 0, -nodes:], physical[physical > 0])


def _entities_4(stream: _Stream) -> dict[tuple[int, int], list[int]]:
    groups = {}
    for dim, count in enumerate(stream.take("size", 4)):
        for _ in range(count):
            tag = stream.one("int")
            stream.take("float", 6 if dim else 3)
            groups[dim, tag] = np.abs(stream.take("int", stream.one("size"))).tolist()
            if dim:
                stream.take("int", stream.one("size"))
    return groups


def _nodes_4(stream: _Stream) -> tuple[Indices, Floats]:
    tags, points = [], []
    for _ in range(stream.take("size", 4)[0]):
        (dim, _, parametric), count = stream.take("int", 3), stream.one("size")
        width = 3 + dim * parametric
        tags.append(stream.take("size", count))
        points.append(stream.take("float", count * width).reshape(count, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def _elements_4(stream: _Stream, groups: dict[tuple[int, int], list[int]]) -> Iterator[Block]:
    for _ in range(stream.take("size", 4)[0]):
        (dim, entity, kind), count = stream.take("int", 3), stream.one("size")
        corners, nodes = _shape(kind)
        rows = stream.take("size", count * (1 + nodes)).reshape(count, 1 + nodes)
        yield Block(corners, rows[:, 1:], groups.get((dim, entity), []))


def _renumbered(blocks: list[Block], tags: Indices) -> list[Block]:
    """Refer to nodes by their position in the file, as their numbers may have gaps."""
    order = np.argsort(tags)
    ascending, renumbered = tags[order], []
    for tag in ascending[1:][np.diff(ascending) == 0][:1]:
        raise InputError(f"it lists node {tag} twice.")
    for block in blocks:
        index = np.searchsorted(ascending, block.nodes).clip(max=len(tags) - 1)
        for tag in block.nodes[ascending[index] != block.nodes][:1]:
            raise InputError(f"an element uses node {tag}, which is not in the file.")
        renumbered.append(Block(block.corners, order[index], block.groups))
    return renumbered


def _names(section: bytes, path: Path) -> dict[tuple[int, int], str]:
    lines = re.findall(
        r'^\s*(\d)[ \t]+-?(\d+)[ \t]+"?(.*?)"?[ \t]*$', decode(section, path), re.MULTILINE
    )
    return {(int(dim), int(number)): name for dim, number, name in lines if name}
