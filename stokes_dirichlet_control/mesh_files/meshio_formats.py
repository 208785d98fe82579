"""The formats that meshio reads, with the tags that it passes on and those that it drops."""

import importlib
import io
import re
from collections.abc import Iterator
from contextlib import redirect_stderr
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from .exodus import exodus_groups
from .raw import Block, RawMesh, Shape
from .tags import TagSet, distinct_groups, tag_arrays, tagged

# For each ending, the format's name and meshio's module.
FORMATS = {
    ".vtu": ("VTK", "vtu"),
    ".vtk": ("VTK", "vtk"),
    **dict.fromkeys([".mesh", ".meshb"], ("Medit", "medit")),
    ".inp": ("Abaqus", "abaqus"),
    ".su2": ("SU2", "su2"),
    ".med": ("MED", "med"),
    **dict.fromkeys([".e", ".exo", ".ex2", ".g"], ("Exodus", "exodus")),
    ".vol": ("Netgen", "netgen"),
    **dict.fromkeys([".bdf", ".nas", ".fem"], ("Nastran", "nastran")),
    **dict.fromkeys([".dat", ".tec"], ("Tecplot", "tecplot")),
    ".avs": ("AVS-UCD", "avsucd"),
    ".h5m": ("MOAB", "h5m"),
    ".mdpa": ("Kratos", "mdpa"),
    ".ugrid": ("UGRID", "ugrid"),
    **{f".{name}": (name.upper(), name) for name in ("stl", "ply", "obj", "off")},
}
_SHAPES = {
    "vertex": Shape.POINT,
    "line": Shape.LINE,
    "curve": Shape.LINE,
    "triangle": Shape.TRIANGLE,
    "quad": Shape.QUADRILATERAL,
    "tetra": Shape.TETRAHEDRON,
    "pyramid": Shape.PYRAMID,
    "wedge": Shape.PRISM,
    "hexahedron": Shape.HEXAHEDRON,
}


def read_with_meshio(data: bytes, path: Path) -> RawMesh:
    """The mesh in a file that has one of the endings in `FORMATS`."""
    title, module = FORMATS[path.suffix.lower()]
    mesh = _read(title, module, path)
    cells = [Block(_shape(block), np.asarray(block.data, dtype=np.int64)) for block in mesh.cells]
    groups, names = [*_from_data(mesh, cells), *_from_sets(mesh, cells)], _names(mesh)
    if module == "su2":
        names = _su2_names(data, max(block.shape.dim for block in cells) - 1)
    if module == "exodus":
        groups, names = exodus_groups(path, cells)
    node_sets = {name.strip(): nodes for name, nodes in mesh.point_sets.items() if name.strip()}
    return RawMesh(np.asarray(mesh.points, dtype=float), [*cells, *groups], names, node_sets)


def _read(title: str, module: str, path: Path) -> Any:
    try:
        # meshio.read would end the process on an error. The readers print their warnings.
        with redirect_stderr(io.StringIO()), np.errstate(all="ignore"):
            return importlib.import_module(f"meshio.{module}").read(str(path))
    except ImportError as error:
        raise InputError(f'a {title} file needs the extra "meshio" ({error}).') from None
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"[:200]
        raise InputError(f"meshio cannot read it as a {title} file ({cause}).") from error


def _shape(block: Any) -> Shape:
    polygons = {"polygon3": "triangle", "polygon4": "quad"}
    kind = polygons.get(f"{block.type}{block.data.shape[1]}", block.type.lower())
    for word, shape in _SHAPES.items():
        if word in kind:
            return shape
    raise InputError(f"it has cells of the type {block.type!r}, which is not supported.")


def _from_data(mesh: Any, cells: list[Block]) -> list[Block]:
    arrays = {name: np.concatenate(own) for name, own in mesh.cell_data.items()}
    tags = tag_arrays(arrays)
    families = getattr(mesh, "cell_tags", None)
    if families and "cell_tags" in tags:  # A family of MED stands for several groups.
        return [
            replace(block, groups=[_med_name(n) for n in families.get(block.groups[0], ())])
            for block in tagged(cells, tags["cell_tags"])
        ]
    return distinct_groups([TagSet([name], tagged(cells, own)) for name, own in tags.items()])


def _med_name(name: str) -> int | str:
    """Gmsh calls a group that has no name G_1D_7, or G_1D_-7 for its reversed curves."""
    found = re.fullmatch(r"G_\dD_-?(\d+)", name)
    return int(found[1]) if found else name


def _from_sets(mesh: Any, cells: list[Block]) -> Iterator[Block]:
    for name, members in mesh.cell_sets.items():
        for block, rows in zip(cells, members):
            if rows is not None and len(rows) and not name.startswith("gmsh:"):
                yield Block(block.shape, block.nodes[np.asarray(rows, dtype=int)], [name])


def _names(mesh: Any) -> dict[tuple[int, int], str]:
    """meshio keeps the names of groups as field data, with their number and their dimension."""
    pairs = {name: np.ravel(own) for name, own in mesh.field_data.items() if ":" not in name}
    return {(int(own[1]), int(own[0])): name for name, own in pairs.items() if len(own) == 2}


def _su2_names(data: bytes, dim: int) -> dict[tuple[int, int], str]:
    """meshio replaces each marker's name by the number after the last."""
    names, number = {}, 0
    for name in re.findall(r"^\s*MARKER_TAG\s*=\s*(\S+)", data.decode(errors="replace"), re.M):
        number = int(name) if name.isdecimal() else number + 1
        names[dim, number] = name
    return {key: name for key, name in names.items() if not name.isdecimal()}
