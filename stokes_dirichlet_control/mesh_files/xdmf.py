"""XDMF meshes with tags, as DOLFINx, legacy DOLFIN, meshio and ParaView write them.

Neither DOLFINx nor meshio reads all that the others write, so the grids are read here.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..support.arrays import Floats, Indices, in_space
from .raw import Block, RawMesh, Shape, coinciding, leading_rows, renumbered
from .tags import TagSet, distinct_groups, tag_arrays, tagged
from .xdmf_data import read_item, referred

# For each kind of cell: its code in a mixed topology, its shape and its number of nodes.
_KINDS = {
    "polyvertex": (1, Shape.POINT, 1),
    "polyline": (2, Shape.LINE, 2),
    "triangle": (4, Shape.TRIANGLE, 3),
    "quadrilateral": (5, Shape.QUADRILATERAL, 4),
    "tetrahedron": (6, Shape.TETRAHEDRON, 4),
    "pyramid": (7, Shape.PYRAMID, 5),
    "wedge": (8, Shape.PRISM, 6),
    "hexahedron": (9, Shape.HEXAHEDRON, 8),
    "edge_3": (34, Shape.LINE, 3),
    "quadrilateral_9": (35, Shape.QUADRILATERAL, 9),
    "triangle_6": (36, Shape.TRIANGLE, 6),
    "quadrilateral_8": (37, Shape.QUADRILATERAL, 8),
    "tetrahedron_10": (38, Shape.TETRAHEDRON, 10),
}
_SHORT = {"tri_": "triangle_", "quad_": "quadrilateral_", "tet_": "tetrahedron_"}
_POLYGON, _POLYGONS = 3, {3: Shape.TRIANGLE, 4: Shape.QUADRILATERAL}


def read_xdmf(data: bytes, path: Path) -> RawMesh:
    """The mesh in a file's bytes. Tag values become group numbers."""
    try:
        document = _Document(ElementTree.fromstring(data), path)
    except ElementTree.ParseError as error:
        raise InputError(f"it is not valid XML: {error}.") from None
    blocks, sets = [], dict[Any, TagSet]()
    for grid, collection in _grids(document.root, None):
        cells, tags = document.cells(grid), tag_arrays(document.cell_data(grid))
        name = grid.get("Name")
        if not tags:
            blocks += [replace(b, groups=[name]) for b in cells] if collection and name else cells
        for array, values in tags.items():  # The blocks of a collection share their tags.
            names = [array] if collection else [f"{name}", array]
            own = sets.setdefault((collection or id(grid), array), TagSet(names, []))
            own.blocks.extend(tagged(cells, values))
    if not blocks and not sets:
        raise InputError("it has no grid with a topology.")
    return RawMesh(document.points, blocks + distinct_groups(list(sets.values())))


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


class _Document:
    """Gathers the points of all grids, and joins blocks where their points coincide."""

    def __init__(self, root: Element, path: Path) -> None:
        self.root, self._path, self.points = root, path, np.zeros((0, 3))
        self._numbers: dict[Element, Indices] = {}

    def cells(self, grid: Element) -> list[Block]:
        topology = referred(grid.findall("Topology")[0], self.root)
        blocks, geometry = list(self._topology(topology)), self._geometry(grid)
        if geometry is None:  # Only tags, for the nodes of another file.
            return blocks
        if geometry not in self._numbers:
            self._numbers[geometry] = self._join(self._coordinates(geometry))
        numbers = self._numbers[geometry]
        if any(((block.nodes < 0) | (block.nodes >= len(numbers))).any() for block in blocks):
            raise InputError("a cell uses a node that is not in the file.")
        return list(renumbered(blocks, numbers))

    def cell_data(self, grid: Element) -> dict[str, NDArray[Any]]:
        attributes = [own for own in grid.findall("Attribute") if own.get("Center") == "Cell"]
        # VTK writes no data for a type of number that it does not know.
        attributes = [own for own in attributes if own.find("*[@NumberType='Compound']") is None]
        return {f"{own.get('Name')}": self._arrays(own)[0] for own in attributes}

    def _arrays(self, parent: Element) -> list[NDArray[Any]]:
        return [read_item(item, self.root, self._path) for item in parent.findall("DataItem")]

    def _geometry(self, grid: Element) -> Element | None:
        """The grid's own, or that of the grid which it includes, or the first in the file."""
        included = re.findall(
            r"""@Name=['"](.*?)['"]""", "".join(c.get("xpointer", "") for c in grid)
        )
        grids = [grid, *(g for g in self.root.iter("Grid") if g.get("Name") in included), self.root]
        found = [g for own in grids for g in own.iter("Geometry") if len(g)]
        return found[0] if found else None

    def _coordinates(self, geometry: Element) -> Floats:
        kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
        arrays = self._arrays(geometry)
        if "_" in kind:  # An array for each axis.
            return in_space(np.column_stack([own.ravel() for own in arrays]).astype(float))
        width = arrays[0].shape[-1] if arrays[0].ndim > 1 else len(kind)
        return in_space(arrays[0].reshape(-1, width).astype(float))

    def _join(self, points: Floats) -> Indices:
        numbers = np.full(len(points), -1)
        if len(self.points):
            numbers = coinciding(self.points, points, 1e-9 * np.ptp(self.points, axis=0).max())
        new = numbers < 0
        numbers[new] = len(self.points) + np.arange(np.count_nonzero(new))
        self.points = np.concatenate([self.points, points[new]])
        return numbers

    def _topology(self, topology: Element) -> Iterator[Block]:
        kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
        kind = re.sub("|".join(_SHORT), lambda found: _SHORT[found[0]], kind)
        if kind not in ("mixed", "polygon", *_KINDS):
            raise InputError(f"it has cells of the type {kind!r}, which is not supported.")
        data = self._arrays(topology)[0].astype(np.int64)
        base = int(topology.get("BaseOffset", 0))
        if kind == "mixed":
            yield from (replace(b, nodes=b.nodes - base) for b in _mixed(data.ravel()))
        elif kind == "polygon":
            nodes = int(topology.get("NodesPerElement") or data.shape[-1])
            yield Block(_polygon(nodes), data.reshape(-1, nodes) - base)
        else:
            yield Block(_KINDS[kind][1], data.reshape(-1, _KINDS[kind][2]) - base)


def _mixed(data: Indices) -> Iterator[Block]:
    by_code = {code: (shape, nodes) for code, shape, nodes in _KINDS.values()}
    while len(data):
        if data[0] not in (*by_code, _POLYGON):
            raise InputError(f"it has cells of XDMF's type {data[0]}, which is not supported.")
        shape, nodes = (_polygon(data[1]), data[1]) if data[0] == _POLYGON else by_code[data[0]]
        header = 2 if data[0] <= _POLYGON else 1  # These state their number of nodes.
        rows = leading_rows(data, header + nodes, slice(0, header), len(data))
        yield Block(shape, rows[:, header:])
        data = data[rows.size :]


def _polygon(nodes: int) -> Shape:
    if nodes not in _POLYGONS:
        raise InputError(f"it has cells with {nodes} corners, which are not supported.")
    return _POLYGONS[nodes]
