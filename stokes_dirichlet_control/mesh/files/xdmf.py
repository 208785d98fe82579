"""XDMF meshes with tags, as DOLFINx, legacy DOLFIN, meshio and ParaView write them.

Neither DOLFINx nor meshio reads all that the others write, so the grids are read here.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from ...support.arrays import Floats, Indices
from ...support.errors import InputError
from .raw import Block, Pieces, RawMesh, Shape, leading_rows, renumbered
from .tags import TagSet, distinct_groups, tag_arrays, tagged
from .text import parse_xml, whole
from .xdmf_data import read_items, referred

# The codes of a mixed topology. After the first three comes the cell's number of nodes.
_COUNTED = {1: "vertex", 2: "poly_line", 3: "polygon"}
_LINEAR = {4: "tri", 5: "quad", 6: "tet", 7: "pyramid", 8: "wedge", 9: "hex"}
_QUADRATIC = {34: "edge_3", 35: "quad_9", 36: "tri_6", 37: "quad_8", 38: "tet_10"}
_QUADRATIC |= {39: "pyramid_13", 40: "wedge_15", 41: "wedge_18"}
_QUADRATIC |= {48: "hex_20", 49: "hex_24", 50: "hex_27"}


def read_xdmf(data: bytes, path: Path) -> RawMesh:
    """The mesh in a file's bytes. Tag values become group numbers."""
    root, pieces, numbers = parse_xml(data), Pieces(), dict[Element, Indices]()
    if (include := root.find(".//{*}include[@href]")) is not None:
        raise InputError(f"it includes {include.get('href')}. Save the whole mesh as one file.")
    blocks, sets = [], dict[Any, TagSet]()
    for grid, collection in _grids(root, None):
        cells = _cells(referred(grid.findall("Topology")[0], root), root, path)
        geometry = _geometry(grid, root)
        if geometry is not None:  # With none, it tags another file's nodes.
            if geometry not in numbers:
                numbers[geometry] = pieces.add(_points(geometry, read_items(geometry, root, path)))
            cells = renumbered(cells, numbers[geometry])
        name, tags = grid.get("Name"), tag_arrays(_cell_data(grid, root, path))
        if not tags:
            blocks += [replace(b, groups=[name]) for b in cells] if collection and name else cells
        for array, values in tags.items():  # The blocks of a collection share their tags.
            names = [array] if collection else [f"{name}", array]
            tag_set = sets.setdefault((collection or id(grid), array), TagSet(names, []))
            tag_set.blocks.extend(tagged(cells, values))
    if not blocks and not sets:
        raise InputError("it has no grid with a topology.")
    return RawMesh(pieces.points, blocks + distinct_groups(list(sets.values())))


def _grids(element: Element, collection: int | None) -> Iterator[tuple[Element, int | None]]:
    """The grids with cells, at the first time, each with the collection that it is a block of."""
    children = element.findall("Domain") + element.findall("Grid")
    if not children and element.find("Topology") is not None:
        yield element, collection
    if element.get("CollectionType", "").lower() == "temporal":
        children = children[:1]
    elif element.tag == "Grid" and len(children) > 1:
        collection = collection or id(element)
    for child in children:
        yield from _grids(child, collection)


def _cell_data(grid: Element, root: Element, path: Path) -> dict[str, Floats]:
    return {
        f"{attribute.get('Name')}": read_items(attribute, root, path)[0]
        for attribute in grid.findall("Attribute[@Center='Cell']")
        if attribute.find("*[@NumberType='Compound']") is None  # VTK writes no data for these.
    }


def _geometry(grid: Element, root: Element) -> Element | None:
    """The grid's own geometry, or that of the grid which it includes, or the file's first."""
    included = re.findall(r"""@Name=['"](.*?)['"]""", "".join(c.get("xpointer", "") for c in grid))
    grids = [grid, *(other for other in root.iter("Grid") if other.get("Name") in included), root]
    return next((own for holder in grids for own in holder.iter("Geometry") if len(own)), None)


def _points(geometry: Element, arrays: Sequence[Floats]) -> Floats:
    kind = geometry.get("GeometryType") or geometry.get("Type") or "XYZ"
    if "_" in kind:  # An array for each axis.
        return np.column_stack([array.ravel() for array in arrays])
    return arrays[0].reshape(-1, arrays[0].shape[-1] if arrays[0].ndim > 1 else len(kind))


def _cells(topology: Element, root: Element, path: Path) -> list[Block]:
    kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
    data = whole(read_items(topology, root, path)[0])
    if kind == "polygon":
        kind += str(topology.get("NodesPerElement") or data.shape[-1])
    cells = _mixed(data.ravel()) if kind == "mixed" else [(kind, data.reshape(-1, _size(kind)))]
    base = int(topology.get("BaseOffset", 0))
    return [Block(Shape.named(kind), nodes - base) for kind, nodes in cells]


def _mixed(data: Indices) -> Iterator[tuple[str, Indices]]:
    kinds = _COUNTED | _LINEAR | _QUADRATIC
    while len(data):
        kind, header = kinds.get(data[0], f"number {data[0]}"), 1
        if data[0] in _COUNTED:
            kind, header = f"{kind}{data[1]}", 2
        rows = leading_rows(data, header + _size(kind), slice(0, header))
        yield kind, rows[:, header:]
        data = data[rows.size :]


def _size(kind: str) -> int:
    """The number of nodes, which the name has unless they are only the corners."""
    corners = Shape.named(kind).corners
    return int(re.sub(r"\D", "", kind) or corners)
