"""Measurements on VTK's points, surfaces, grids and images."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...mesh.files.apart import apart
from ...mesh.files.vtk import load
from ...support.arrays import Floats
from ...support.errors import InputError
from .names import meaning
from .table import Table, check_size, finite


def read_vtk(path: Path) -> Table:
    """The arrays on the points, or on the cells' centres if the velocity is there."""
    _check_declared_size(path)
    columns = apart(_columns, path, "pyvista", "plot")
    values = list(columns.values())
    return Table(list(columns), len(values), lambda index: finite(values[index]))


def _columns(path: Path) -> dict[str, Floats]:
    """The file's arrays by name. A vector that is blanked has no position, and so is invalid."""
    data, hidden, hidden_cells = load(path)
    if _evidence(data.cell_data) > _evidence(data.point_data):
        data, hidden = data.cell_centers(), hidden_cells
    check_size(data.n_points)
    if data.n_points == 0:
        raise InputError("VTK finds no points in it. Is it damaged?")
    columns = dict(zip("xyz", np.where(hidden, np.nan, data.points.T)))
    vectors = _vectors(data.point_data)
    for name, array in data.point_data.items():
        if name in vectors:
            # A lone vector field is the velocity, whatever it is called.
            stem = "velocity" if len(vectors) == 1 and not meaning(f"{name}:0").is_known else name
            columns |= {f"{stem}:{axis}": column for axis, column in enumerate(array.T)}
        elif array.ndim == 1 and array.dtype.kind in "biuf":
            columns.setdefault(name, array)
    return {name: np.asarray(column) for name, column in columns.items()}


def _check_declared_size(path: Path) -> None:
    """Refuse too many points by the header, as a compressed image is far larger than its file."""
    with path.open("rb") as file:
        head = file.read(4000).decode("latin-1")
    if found := re.search(r'WholeExtent="([-\d ]+)"', head):
        ends = list(map(int, found[1].split()))
        check_size(math.prod(high - low + 1 for low, high in zip(ends[::2], ends[1::2])))
    elif found := re.search(r'(?:NumberOfPoints="|\nDIMENSIONS |\nPOINTS )([\d ]+)', head):
        check_size(math.prod(map(int, found[1].split())))


def _vectors(arrays: Any) -> list[str]:
    shapes = {name: array.shape[1:] for name, array in arrays.items() if name.lower() != "normals"}
    return [name for name, shape in shapes.items() if shape in ((2,), (3,))]


def _evidence(arrays: Any) -> tuple[bool, bool]:
    """Whether a name says that the velocity is among the arrays, and whether any is a vector."""
    names = [*arrays, *(f"{name}:0" for name in _vectors(arrays))]
    return any(meaning(name).quantity == "velocity" for name in names), bool(_vectors(arrays))
