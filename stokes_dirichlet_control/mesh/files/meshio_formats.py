"""The formats that meshio reads, with the tags that it passes on."""

import importlib
import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...support.errors import InputError
from .apart import apart
from .raw import Block, RawMesh, Shape
from .tags import grouped, tagged

# For each ending, meshio's module.
FORMATS = {".meshb": "medit", ".avs": "avsucd"} | {
    f".{name}": name for name in ("med", "h5m", "mdpa", "ugrid", "stl", "ply", "obj", "off")
}
# The signs of a cut, at which meshio would wait for ever or read a part.
_CUT = {
    ".ply": rb"\A(?!.*end_header)",
    ".off": rb"\A(?!.*\n\s*\d)",
    ".stl": rb"\A\s*solid(?!.*(endsolid|\0))",
    ".mdpa": rb"Begin (\w+)\b(?!.*End \1)",
}


def read_with_meshio(data: bytes, path: Path) -> RawMesh:
    """The mesh in a file that has one of the endings in `FORMATS`."""
    if (sign := _CUT.get(path.suffix.lower())) and re.search(sign, data, re.DOTALL):
        raise InputError("it is cut short.")
    return apart(_mesh, path, "meshio", "meshio")


def _mesh(path: Path) -> RawMesh:
    name = FORMATS[path.suffix.lower()]
    module = importlib.import_module(f"meshio.{name}")
    mesh = _med(path) if name == "med" else module.read(str(path))
    cells = [
        Block(Shape.named(f"{block.type}{block.data.shape[1]}"), block.data.astype(int))
        for block in mesh.cells
    ]
    arrays = {name: np.concatenate(arrays) for name, arrays in mesh.cell_data.items()}
    families = getattr(mesh, "cell_tags", None)
    if families and "cell_tags" in arrays:  # A family of MED stands for several groups.
        blocks = [
            replace(block, groups=[_med_name(name) for name in families.get(block.groups[0], ())])
            for block in tagged(cells, arrays["cell_tags"])
        ]
        return RawMesh(mesh.points.astype(float), blocks)
    return RawMesh(mesh.points.astype(float), grouped(cells, arrays))


def _med(path: Path) -> Any:
    """Read MED, for which meshio lacks cells with a node in a face, and families in no group."""
    import h5py
    from meshio.med import _med

    _med.med_to_meshio_type.update(QU9="quad9", H27="hexahedron27", P18="wedge18")
    with h5py.File(copy := io.BytesIO(path.read_bytes()), "r+") as file:
        names: list[str] = []
        file.visit(names.append)
        for name in names:
            if re.search(r"FAS/.*(ELEME|NOEUD)/[^/]+$", name) and "GRO" not in file[name]:
                del file[name]
    return _med.read(copy)


def _med_name(name: str) -> int | str:
    """A group's name, or its number if Gmsh has called it G_1D_7, or G_1D_-7 when reversed."""
    found = re.fullmatch(r"G_\dD_-?(\d+)", name)
    return int(found[1]) if found else name
