"""Gmsh's MSH files, in all versions, as text or binary.

Gmsh's own reader needs a GL library, and meshio keeps one group for an element that is in two.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...support.arrays import Floats, Indices
from ...support.errors import InputError
from ...support.notices import LOG
from ...support.text import decode
from .msh_sections import Stream, element_type, split_sections
from .raw import Block, RawMesh, by_position, leading_rows, split_by_tag

type _Nodes = tuple[Indices, Floats]
type _Groups = dict[tuple[int, int], list[int]]  # By the dimension and the tag of an entity.
type _Open = Callable[..., Iterator[Stream]]

_NODE = ["int", "float", "float", "float"]


def read_msh(data: bytes, path: Path) -> RawMesh:
    """The mesh in a file's bytes."""
    if b"$MeshFormat" not in data:  # So it is text: of version 1, or in UTF-16 or UTF-32.
        data = decode(data, path).encode()
    sections = split_sections(data)
    header = _header(sections)
    version, binary, size = (word.decode() for word in header.split()[:3])
    order = None if binary == "0" else "<" if b"\n\1\0\0\0" in header else ">"

    def streams(*names: str, counted: bool = False, text: bool = False) -> Iterator[Stream]:
        for name in names:
            for section in sections.get(name, ()):
                yield (stream := Stream(section, None if text else order, int(size), counted))
                if len(stream.rest()):
                    raise InputError(f"its ${name} is damaged: it has more than it counts.")

    if version in ("4", "4.0", "4.1"):
        nodes, blocks = _version_4(streams, old=version != "4.1")
    elif version[0] in "123":
        nodes, blocks = _before_version_4(streams, version[0])
    else:
        raise InputError(f"it has MSH version {version[:10]}. Save it as 2.2 or 4.1.")
    tags, points = (np.concatenate(column) for column in zip(*nodes))
    names = _names(b"\n".join(sections.get("PhysicalNames", ())), path)
    if names and not any(block.groups for block in blocks):
        LOG.warning(
            f"{path} names groups, but they are empty. Gmsh does that to MSH 2 files with "
            "Mesh.SaveAll: save it without, or as MSH 4.1."
        )
    return RawMesh(points, by_position(blocks, tags, points), names)


def _header(sections: Mapping[str, list[bytes]]) -> bytes:
    if "ELM" in sections:
        return b"1 0 8"
    for names in (["MeshFormat"], ["Nodes", "ParametricNodes"], ["Elements"]):
        if not any(name in sections for name in names):
            raise InputError(f"it is not a complete MSH file: it has no ${names[0]} section.")
    return sections["MeshFormat"][0]


def _before_version_4(streams: _Open, version: str) -> tuple[list[_Nodes], list[Block]]:
    groups: _Groups = {}
    if version == "3":
        for stream in streams("Entities", text=True):
            groups |= _entities_3(stream)
    nodes = [
        _parametric_nodes(s, version) if version == "3" else _plain_nodes(s, s.count)
        for s in streams("Nodes", "NOD", "NOE", counted=True)
    ]
    nodes += [_parametric_nodes(s, version) for s in streams("ParametricNodes", counted=True)]
    elements = streams("Elements", "ELM", counted=True)
    return nodes, [block for stream in elements for block in _elements(stream, version, groups)]


def _plain_nodes(stream: Stream, count: int, parameters: int = 0) -> _Nodes:
    tags, *coordinates = stream.columns(count, _NODE + ["float"] * parameters)
    return tags, np.column_stack(coordinates[:3])


def _parametric_nodes(stream: Stream, version: str) -> _Nodes:
    """Read nodes that each name an entity, and have a parameter for each of its dimensions."""
    nodes = []
    for _ in range(stream.count):
        nodes.append(_plain_nodes(stream, 1))
        if version == "3":
            stream.take("float", stream.one("int") if stream.one("int") else 0)
        else:
            stream.take("float", stream.take("int", 2)[0] % 3)
    tags, points = zip(*nodes)
    return np.concatenate(tags), np.concatenate(points)


def _elements(stream: Stream, version: str, groups: _Groups) -> Iterator[Block]:
    left, data = stream.count, stream.rest()
    while len(data):
        shape, nodes = element_type(data[0 if stream.order and version == "2" else 1])
        if version == "3":  # number, type, entity, how many numbers follow, nodes
            rows = leading_rows(data, 4 + data[3], slice(1, 4))
            yield Block(shape, rows[:, 4 : 4 + nodes], groups.get((shape.dim, data[2]), []))
        else:
            width = nodes + (3 if version == "1" else data[2])
            rows, data = _rows(data, width, version, is_binary=bool(stream.order))
            physical = np.abs(rows[:, -width]) * (width > nodes)
            yield Block(shape, rows[physical == 0, -nodes:])
            yield from split_by_tag(shape, rows[physical > 0, -nodes:], physical[physical > 0])
        data, left = data[rows.size :], left - len(rows)
    if left:
        raise InputError("its $Elements is damaged: it has not as many as it counts.")


def _rows(data: Indices, width: int, version: str, is_binary: bool) -> tuple[Indices, Indices]:
    """The first elements that are alike, and the data from there. `width` is of tags and nodes."""
    if version == "1":  # number, type, group, entity, node count, nodes
        return leading_rows(data, 2 + width, slice(1, 2)), data
    if not is_binary:  # number, type, tag count, tags, nodes
        return leading_rows(data, 3 + width, slice(1, 3)), data
    if data[1] == 1:  # Gmsh repeats the header (type, count, tag count) for each element.
        return leading_rows(data, 4 + width, slice(0, 3)), data
    return data[3 : 3 + data[1] * (1 + width)].reshape(data[1], 1 + width), data[3:]


def _entities_3(stream: Stream) -> _Groups:
    groups = {}
    for dim, count in enumerate(stream.take("int", 4)):
        for _ in range(count):
            tag = stream.one("int")
            stream.take("int", stream.one("int") if dim else 0)
            groups[dim, tag] = np.abs(stream.take("int", stream.one("int"))).tolist()
    return groups


def _version_4(streams: _Open, old: bool) -> tuple[list[_Nodes], list[Block]]:
    """Read nodes and elements. `old` is version 4.0, with shorter headers and narrower numbers."""
    groups: _Groups = {}
    partition_of: dict[tuple[int, int], int] = {}
    for stream in streams("Entities"):
        groups |= _entities_4(stream, old, None)
    partitions = 0
    for stream in streams("PartitionedEntities"):
        partitions = stream.one("int" if old else "size")
        stream.take("int", 2 * stream.one("int" if old else "size"))
        groups |= _entities_4(stream, old, partition_of)
    nodes = [found for stream in streams("Nodes") for found in _nodes_4(stream, old)]
    elements = [found for stream in streams("Elements") for found in _elements_4(stream, old)]
    dim = max(block.shape.dim for _, block in elements)
    present = {partition_of.get(key) for key, own in elements if key[0] == dim and len(own.nodes)}
    if partitions > 1 and len(present - {None}) == 1:
        raise InputError(
            f"it is one of {partitions} partitions. Save them in one file: the solver "
            "distributes the mesh itself."
        )
    return nodes, [replace(block, groups=groups.get(key, [])) for key, block in elements]


def _entities_4(
    stream: Stream, old: bool, partition_of: dict[tuple[int, int], int] | None
) -> _Groups:
    """The groups of each entity. For partitioned ones, `partition_of` gets their partitions."""
    groups = {}
    for dim, count in enumerate(stream.take("size", 4)):
        for _ in range(count):
            tag, parent_dim = stream.one("int"), dim
            if partition_of is not None:
                parent_dim = stream.take("int", 2)[0]
                partition_of[dim, tag] = stream.take("int", stream.one("size"))[0]
            stream.take("float", 6 if dim or old else 3)
            physical = np.abs(stream.take("int", stream.one("size"))).tolist()
            groups[dim, tag] = physical if parent_dim == dim else []  # Else it is a mere cut.
            stream.take("int", stream.one("size") if dim else 0)
    return groups


def _block_heads(stream: Stream, old: bool) -> Iterator[tuple[int, int, int, int]]:
    """Dimension, entity, a flag or a type, and the count of each block of nodes or elements."""
    for _ in range(stream.take("size", 2 if old else 4)[0]):
        first, second, third = stream.take("int", 3).tolist()
        dim, entity = (second, first) if old else (first, second)
        yield dim, entity, third, stream.one("size")


def _nodes_4(stream: Stream, old: bool) -> Iterator[_Nodes]:
    for dim, _, parametric, count in _block_heads(stream, old):
        if old:
            yield _plain_nodes(stream, count, dim * parametric)
        else:
            tags, width = stream.take("size", count), 3 + dim * parametric
            yield tags, stream.take("float", count * width).reshape(count, width)[:, :3]


def _elements_4(stream: Stream, old: bool) -> Iterator[tuple[tuple[int, int], Block]]:
    for dim, entity, kind, count in _block_heads(stream, old):
        shape, nodes = element_type(kind)
        rows = stream.take("int" if old else "size", count * (1 + nodes))
        yield (dim, entity), Block(shape, rows.reshape(count, 1 + nodes)[:, 1:])


def _names(section: bytes, path: Path) -> dict[tuple[int, int], str]:
    lines = re.findall(
        r'^\s*(\d)[ \t]+-?(\d+)[ \t]+"?(.*?)"?[ \t]*$', decode(section, path), re.MULTILINE
    )
    return {(int(dim), int(number)): name for dim, number, name in lines if name}
