"""XDMF meshes with tags, as DOLFINx and meshio write them.

Neither library reads all that the other writes, so the few kinds of grid are read here.
"""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from ..arrays import Indices
from ..errors import InputError
from ..text import read_bytes
from .raw import VOLUME_MESSAGE, Block, RawMesh, leading_rows, split_by_tag

# For each kind of cell: its code in a mixed topology, its corners and its nodes.
_SHAPES = {
    "polyvertex": (1, 1, 1),
    "polyline": (2, 2, 2),
    "triangle": (4, 3, 3),
    "quadrilateral": (5, 4, 4),
    "edge_3": (34, 2, 3),
    "quadrilateral_9": (35, 4, 9),
    "triangle_6": (36, 3, 6),
    "quadrilateral_8": (37, 4, 8),
}
_NOT_TAGS = ("gmsh:geometrical", "gmsh:bounding_entities")


def read_xdmf(data: bytes, path: Path) -> RawMesh:
    """The mesh in a file's bytes. Tag values become group numbers."""
    try:
        root = ElementTree.fromstring(data)
    except ElementTree.ParseError as error:
        raise InputError(f"it is not valid XML: {error}.") from None
    grids = [grid for grid in root.iter("Grid") if grid.find("Topology") is not None]
    geometry = root.find(".//Geometry")
    if geometry is None or not grids:
        raise InputError("it has no grid with a geometry and a topology.")
    coordinates = _array(geometry, path).astype(float)
    points = np.zeros((len(coordinates), 3))
    points[:, : coordinates.shape[1]] = coordinates
    by_grid = {f"{grid.get('Name')}": list(_blocks(grid, path)) for grid in grids}
    blocks = _with_distinct_groups(by_grid)
    if any(((block.nodes < 0) | (block.nodes >= len(points))).any() for block in blocks):
        raise InputError("a cell uses a node that is not in the file.")
    return RawMesh(points, blocks)


def _with_distinct_groups(by_grid: dict[str, list[Block]]) -> list[Block]:
    """Where several sets of tags have one dimension, their groups are named "set:number"."""
    tagged = [{min(b.corners, 3) for b in blocks if b.groups} for blocks in by_grid.values()]
    return [
        Block(block.corners, block.nodes, [f"{name}:{tag}" for tag in block.groups])
        if sum(min(block.corners, 3) in shapes for shapes in tagged) > 1
        else block
        for name, blocks in by_grid.items()
        for block in blocks
    ]


def _blocks(grid: Element, path: Path) -> Iterator[Block]:
    tags, first = _tags(grid, path), 0
    for corners, nodes in _cells(grid.findall("Topology")[0], path):
        if tags is None:
            yield Block(corners, nodes, [])
        else:
            yield from split_by_tag(corners, nodes, tags[first : first + len(nodes)])
        first += len(nodes)


def _cells(topology: Element, path: Path) -> Iterator[tuple[int, Indices]]:
    kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
    if kind.startswith(("tet", "hex", "wedge", "pyramid")):
        raise InputError(VOLUME_MESSAGE)
    if kind != "mixed" and kind not in _SHAPES:
        raise InputError(f"it has cells of the type {kind!r}, which is not supported.")
    data = _array(topology, path).astype(np.int64)
    if kind != "mixed":
        yield _SHAPES[kind][1], data.reshape(-1, _SHAPES[kind][2])
        return
    by_code, data = {code: shape for code, *shape in _SHAPES.values()}, data.ravel()
    while len(data):
        if data[0] not in by_code:
            raise InputError(VOLUME_MESSAGE)
        corners, nodes = by_code[data[0]]
        header = 2 if data[0] <= 2 else 1  # Points and lines state their number of nodes.
        rows = leading_rows(data, header + nodes, slice(0, 1), len(data))
        yield corners, rows[:, header:]
        data = data[rows.size :]


def _tags(grid: Element, path: Path) -> Indices | None:
    found = {
        str(attribute.get("Name")): _array(attribute, path).squeeze()
        for attribute in grid.findall("Attribute")
        if attribute.get("Center") == "Cell" and attribute.get("Name") not in _NOT_TAGS
    }
    whole = {name: tags for name, tags in found.items() if tags.ndim < 2 and (tags % 1 == 0).all()}
    if len(whole) > 1 and "gmsh:physical" not in whole:
        raise InputError(f"its tags could be any of {', '.join(whole)}. Save it with one of them.")
    tags = whole.get("gmsh:physical", next(iter(whole.values()), None))
    return None if tags is None else tags.ravel().astype(np.int64)


def _array(parent: Element, path: Path) -> NDArray:
    item = parent.findall("DataItem")[0]
    text, shape = (item.text or "").strip(), [int(n) for n in item.attrib["Dimensions"].split()]
    if item.get("Format") == "HDF":
        name, _, dataset = text.rpartition(":")
        return _hdf5(path.parent / name, dataset).reshape(shape)
    if item.get("Format") == "Binary":
        kind = (item.get("DataType") or item.get("NumberType") or "Float")[0].lower()
        data = read_bytes(path.parent / Path(text).name)
        return np.frombuffer(data, f"{kind}{item.get('Precision', '4')}").reshape(shape)
    return np.fromstring(text, sep=" ").reshape(shape)


def _hdf5(path: Path, dataset: str) -> NDArray:
    try:
        import h5py
    except ImportError:
        raise InputError("its data are in HDF5, which needs h5py: pip install h5py") from None
    try:
        with h5py.File(path, "r") as file:
            return file[dataset][()]
    except (OSError, KeyError):
        raise InputError(f"its data {dataset} cannot be read from {path}.") from None
