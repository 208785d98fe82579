"""Legacy DOLFIN's XML, with its tags inside or in the files that dolfin-convert puts beside it.

meshio reads neither kind of facet tag.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...support.arrays import Indices
from ...support.errors import InputError
from ...support.text import read_bytes
from .raw import Block, RawMesh, Shape, split_by_tag
from .tags import TagSet, distinct_groups, tag_arrays
from .text import parse_xml, whole

_BESIDE = ("_facet_region", "_physical_region")


def read_dolfin_xml(data: bytes, path: Path, tag_files: Sequence[Path] = ()) -> RawMesh:
    """The mesh in a file's bytes. The `tag_files` take the place of those beside it."""
    root = parse_xml(data)
    mesh = root.find("mesh")
    if mesh is None:
        raise InputError("it is XML, but not a mesh of legacy DOLFIN.")
    shape = Shape.named(mesh.get("celltype", ""))
    if shape not in (Shape.TRIANGLE, Shape.TETRAHEDRON):
        raise InputError(f"its cells are of the type {mesh.get('celltype')}. Save it as XDMF.")
    points = _table(mesh.findall("vertices/vertex"), "xyz"[: int(mesh.attrib["dim"])])
    corners = [f"v{corner}" for corner in range(shape.corners)]
    cells = np.sort(whole(_table(mesh.findall("cells/*"), corners)), axis=1)
    ends = _BESIDE[1:] if tag_files else _BESIDE
    beside = [path.with_name(re.sub(r"(?=\.xml(\.gz)?$)", end, path.name, count=1)) for end in ends]
    others = [file for file in dict.fromkeys([*tag_files, *beside]) if file != path]
    sources = {path.name: root} | {
        file.name: parse_xml(read_bytes(file))
        for file in others
        if file in tag_files or file.exists()
    }
    sets = [tags for name, source in sources.items() for tags in _tag_sets(name, source, cells)]
    return RawMesh(points, [Block(shape, cells), *distinct_groups(sets)])


def _table(rows: Sequence[Element], columns: Sequence[str]) -> Indices:
    """The attributes as numbers, in the order of the attribute `index` if there is one."""
    table = np.array([[row.attrib[name] for name in columns] for row in rows], dtype=float)
    order = np.argsort([int(row.get("index", 0)) for row in rows], kind="stable")
    return table.reshape(-1, len(columns))[order]


def _tag_sets(name: str, root: Element, cells: Indices) -> Iterator[TagSet]:
    top = cells.shape[1] - 1
    for element in root.iter():
        is_collection = element.tag == "mesh_value_collection"
        is_function = (
            element.tag in ("mesh_function", "meshfunction") and element.find("entity") is not None
        )
        if not (is_collection or is_function) or int(element.attrib["dim"]) < top - 1:
            continue
        dim = int(element.attrib["dim"])
        # DOLFIN numbers the facets of a cell by the vertex opposite.
        entities = cells[:, list(combinations(range(top + 1), dim + 1))[::-1]]
        for tags in tag_arrays({"": _table(list(element), ["value"])}).values():
            if is_collection:
                cell, local = _table(list(element), ["cell_index", "local_entity"]).astype(int).T
                nodes = entities[cell, local]
            else:
                nodes = cells if dim == top else _numbered_facets(entities, tags)
            blocks = split_by_tag(Shape.of(dim, dim + 1), nodes, tags)
            yield TagSet([element.get("name", name), name], blocks)


def _numbered_facets(of_cells: Indices, tags: Indices) -> Indices:
    """The facets in DOLFIN's order: by their vertices, or in old files as met in the cells.

    The file does not say which. Only the right order puts the rarer tags on the boundary.
    """
    rows = of_cells.reshape(-1, of_cells.shape[2])
    facets, first, cells = np.unique(rows, axis=0, return_index=True, return_counts=True)
    values, counts = np.unique(tags, return_counts=True)
    marked, orders = tags != values[counts.argmax()], [np.arange(len(facets)), np.argsort(first)]
    hits = [np.count_nonzero(cells[order][marked] == 1) for order in orders]
    if marked.any() and (hits[0] == hits[1] or 2 * max(hits) < np.count_nonzero(marked)):
        raise InputError("its facet tags are numbered in an unknown order. Save them as XDMF.")
    return facets[orders[int(np.argmax(hits))]]
