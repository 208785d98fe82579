"""Exodus files, with their element blocks, side sets and node sets."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Indices
from ...support.errors import InputError
from .apart import apart
from .raw import Block, RawMesh, Shape


def read_exodus(_: bytes, path: Path) -> RawMesh:
    """The mesh in a file."""
    return apart(_mesh, path, "netCDF4", "meshio")


def _open(path: Path) -> Any:
    """The dataset. netCDF reads past the end of a cut file, which shows by what is put there."""
    import netCDF4

    file, other = (
        netCDF4.Dataset(path.name, memory=path.read_bytes() + byte * 8192)
        for byte in (b"\0", b"\1")
    )
    for dataset in (file, other):
        dataset.set_auto_mask(False)
        dataset.set_auto_chartostring(False)
    for name, data in other.variables.items():
        if "time_step" not in data.dimensions and data[:].tobytes() != file[name][:].tobytes():
            raise InputError(f"it is cut short in its variable {name}.")
    return file


def _mesh(path: Path) -> RawMesh:
    file = _open(path)
    axes = "xyz"[: len(file.dimensions["num_dim"])]
    points = file["coord"][:] if "coord" in file.variables else [file[f"coord{x}"][:] for x in axes]
    cells, kinds, names = [], [], {}
    for index, number, name in _sets(file, "eb"):
        nodes = file[f"connect{index}"]
        kinds.append(nodes.elem_type.upper().replace("SHELL2", "BAR2"))
        cells.append(Block(Shape.named(kinds[-1]), nodes[:].astype(int) - 1, [number]))
        names[cells[-1].shape.dim, number] = name
    dim, rows = max(block.shape.dim for block in cells), [np.zeros((0, 3), dtype=int)]
    for index, number, name in _sets(file, "ss"):
        elements = file[f"elem_ss{index}"][:] - 1
        rows.append(np.c_[elements, file[f"side_ss{index}"][:], np.full(len(elements), number)])
        names[dim - 1, number] = name
    sides = _sides(cells, kinds if len(axes) == 3 else [""] * len(kinds), np.concatenate(rows))
    node_sets = {}
    for index, number, name in _sets(file, "ns"):
        title = f"nodes:{number}" if (dim - 1, number) in names else str(number)
        node_sets[name or title] = file[f"node_ns{index}"][:] - 1
    return RawMesh(np.array(points, dtype=float).T, [*cells, *sides], names, node_sets)


def _sets(file: Any, kind: str) -> Iterator[tuple[int, int, str]]:
    """The index from 1, the number and the name of each set of a kind that is not empty."""
    members = {"eb": "connect", "ss": "elem_ss", "ns": "node_ns"}[kind]
    numbers, rows = (file.variables.get(f"{kind}_{key}", ()) for key in ("prop1", "names"))
    for index, number in enumerate(numbers[:], 1):
        name = bytes(rows[index - 1]).split(b"\0")[0] if len(rows) else b""
        if f"{members}{index}" in file.variables:
            yield index, int(number), name.decode(errors="replace").strip()


def _sides(cells: list[Block], kinds: list[str], rows: Indices) -> Iterator[Block]:
    """The side sets. Each row has an element, counted through all blocks, a side and a set."""
    (elements, sides, sets), dim = rows.T, max(block.shape.dim for block in cells)
    if ((elements < 0) | (elements >= sum(len(b.nodes) for b in cells)) | (sides < 1)).any():
        raise InputError("a side set has an element or a side that is not in the file.")
    for block, kind in zip(cells, kinds):
        in_block = (elements >= 0) & (elements < len(block.nodes))
        # A shell counts its two faces before its edges. So should a triangle in space.
        is_shell = "SHELL" in kind or ("TRI" in kind and (dim == 3 or (sides[in_block] > 2).all()))
        is_shell |= "QUAD" in kind and bool((sides[in_block] > 4).any())
        for side, number in np.unique(np.c_[sides - 2 * is_shell, sets][in_block], axis=0).tolist():
            chosen = elements[in_block & (sides - 2 * is_shell == side) & (sets == number)]
            found = Block(block.shape, block.nodes[chosen], [number])
            yield found.side(side - 1) if side > 0 and block.shape.dim > 1 else found
        elements = elements - len(block.nodes)
