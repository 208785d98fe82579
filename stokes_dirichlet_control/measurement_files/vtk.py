"""VTK's points, surfaces, grids and images, through pyvista."""

import math
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..support.arrays import Floats
from .names import meaning
from .table import Table, check_size

ENDINGS = (".vtk", ".vtp", ".vti", ".vtu", ".vts", ".vtr")


def read_vtk(path: Path) -> Table:
    """The arrays on the points, or on the cells' centres if the vectors are there."""
    _check_declared_size(path)
    data = _read(path)
    if not _has_velocity(data.point_data) and _has_velocity(data.cell_data):
        data = data.cell_centers()
    check_size(data.n_points)
    if data.n_points == 0:
        raise InputError("VTK finds no points in it. Is it damaged?")
    columns = dict(zip("xyz", np.asarray(data.points).T))
    arrays = {name: np.asarray(own) for name, own in data.point_data.items()}
    vectors = [
        name for name, own in arrays.items() if _is_vector(own) and name.lower() != "normals"
    ]
    for name, array in arrays.items():
        if name in vectors:
            # A lone vector field is the velocity, whatever it is called.
            stem = "velocity" if len(vectors) == 1 and not meaning(f"{name}:0").is_known else name
            columns |= {f"{stem}:{axis}": own for axis, own in enumerate(array.T)}
        elif array.ndim == 1 and array.dtype.kind in "biuf":
            columns.setdefault(name, array)
    values = list(columns.values())
    return Table(list(columns), len(values), lambda index: _finite(values[index]))


def _read(path: Path) -> Any:
    try:
        import pyvista
    except ImportError as error:
        raise InputError(f'a VTK file needs the extra "plot" ({error}).') from None
    with pyvista.VtkErrorCatcher(send_to_logging=False) as caught, pyvista.vtk_verbosity("off"):
        try:
            with warnings.catch_warnings(action="ignore"):
                data = pyvista.read(path, force_ext=path.suffix.lower())
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(f"VTK cannot read it: {error}") from None
    if any(event.kind == "ERROR" for event in caught.events):
        raise InputError("VTK cannot read it. Is it damaged?")
    return data


def _check_declared_size(path: Path) -> None:
    """A compressed image may be far larger than its file."""
    with path.open("rb") as file:
        head = file.read(4000).decode("latin-1")
    if found := re.search(r'WholeExtent="([-\d ]+)"', head):
        ends = list(map(int, found[1].split()))
        check_size(math.prod(high - low + 1 for low, high in zip(ends[::2], ends[1::2])))
    elif found := re.search(r'(?:NumberOfPoints="|\nDIMENSIONS |\nPOINTS )([\d ]+)', head):
        check_size(math.prod(map(int, found[1].split())))


def _is_vector(array: Any) -> bool:
    return array.ndim == 2 and array.shape[1] in (2, 3) and array.dtype.kind in "iuf"


def _has_velocity(arrays: Any) -> bool:
    return any(
        (_is_vector(own) and name.lower() != "normals") or meaning(name).quantity == "velocity"
        for name, own in arrays.items()
    )


def _finite(values: Any) -> Floats:
    return np.where(np.isfinite(values), values, np.nan).astype(float)
