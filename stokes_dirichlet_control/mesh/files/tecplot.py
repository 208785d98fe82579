"""Tecplot's zones as one mesh, with a group for each title."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...support.errors import InputError
from .raw import AROUND, Block, Pieces, RawMesh, Shape, renumbered
from .tags import grouped
from .tecplot_zones import read_zones
from .text import text_of


def read_tecplot(data: bytes, path: Path) -> RawMesh:
    """The mesh in a file's bytes."""
    names, zones = read_zones(text_of(data, path, r"^[ \t]*#.*"))
    letters = [re.sub(r"coordinate|[\s\[(].*", "", name.lower()) for name in names]
    if not {"x", "y"} <= set(letters):
        raise InputError(f"it needs the variables X and Y, and has {', '.join(names)}.")
    pieces, blocks = Pieces(), []
    for zone in zones:
        points = np.column_stack([zone.variables[letters.index(x)] for x in "xyz" if x in letters])
        cells = zone.cells or _ordered(zone.grid)
        cells = replace(cells, groups=[zone.title] if zone.title else [])
        arrays = {names[k]: zone.variables[k] for k in sorted(zone.in_cells)}
        blocks += grouped(renumbered([cells], pieces.add(points)), arrays)
    return RawMesh(pieces.points, blocks)


def _ordered(grid: list[int]) -> Block:
    nodes = np.arange(np.prod(grid)).reshape(grid[::-1]).squeeze()
    corners = sliding_window_view(nodes, [2] * nodes.ndim).reshape(-1, 2**nodes.ndim)
    return Block(Shape.of(nodes.ndim, 2**nodes.ndim), corners[:, AROUND[: 2**nodes.ndim]])
