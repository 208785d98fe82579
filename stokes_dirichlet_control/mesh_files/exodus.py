"""The element blocks and side sets of an Exodus file, which meshio drops."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .raw import FACES, Block, Shape


def exodus_groups(
    path: Path, cells: Sequence[Block]
) -> tuple[list[Block], dict[tuple[int, int], str]]:
    """The groups and their names, for the file's element blocks in order."""
    import netCDF4

    dim, blocks, names = max(block.shape.dim for block in cells), [], {}
    with netCDF4.Dataset(path) as file:
        file.set_auto_mask(False)
        for block, (number, name) in zip(cells, _titles(file, "eb")):
            blocks.append(Block(block.shape, block.nodes, [number]))
            names[block.shape.dim, number] = name
        for index, (number, name) in enumerate(_titles(file, "ss"), 1):
            elements, sides = (file[f"{key}_ss{index}"][:] - 1 for key in ("elem", "side"))
            # In space, a plane cell counts its two faces before its edges.
            sides = sides - 2 * (len(file.dimensions["num_dim"]) > dim and sides.min() >= 2)
            blocks += _side_set(cells, elements, sides, number)
            names[dim - 1, number] = name
    return blocks, {key: name for key, name in names.items() if name}


def _titles(file: Any, kind: str) -> list[tuple[int, str]]:
    if f"{kind}_prop1" not in file.variables:
        return []
    numbers = file[f"{kind}_prop1"][:].tolist()
    rows = file[f"{kind}_names"][:] if f"{kind}_names" in file.variables else [b""] * len(numbers)
    return [(n, bytes(row).split(b"\0")[0].decode().strip()) for n, row in zip(numbers, rows)]


def _side_set(cells: Sequence[Block], elements: Any, sides: Any, number: int) -> Iterator[Block]:
    for block in cells:
        own = (elements >= 0) & (elements < len(block.nodes))
        for side in np.unique(sides[own]):
            face = FACES[block.shape][side]
            shape = {2: Shape.LINE, 3: Shape.TRIANGLE, 4: Shape.QUADRILATERAL}[len(face)]
            yield Block(shape, block.nodes[elements[own & (sides == side)]][:, face], [number])
        elements = elements - len(block.nodes)
