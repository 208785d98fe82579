"""VTK's datasets, through pyvista, and the meshes in them."""

import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...support.arrays import Indices, Mask
from .apart import apart
from .raw import AROUND, Block, Pieces, RawMesh, Shape, renumbered
from .tags import grouped

ENDINGS = (".vtk", ".vtp", ".vti", ".vtu", ".vts", ".vtr")
# The bits of the array of ghosts. A cell that has been refined is as good as hidden.
_HIDDEN_POINT, _HIDDEN_CELL = 2, 8 | 32
_SIZED_TYPE = re.compile(rb"vtktype(u?)int(8|16|32)")


def read_vtk(_: bytes, path: Path) -> RawMesh:
    """The mesh of the cells that are not blanked. Pieces are joined."""
    return apart(_mesh, path, "pyvista", "meshio")


def load(path: Path) -> tuple[Any, Mask, Mask]:
    """The dataset with nothing blanked, and which points and which cells were. Call it `apart`."""
    data = _dataset(path)
    points, cells = np.zeros(data.n_points, dtype=bool), np.zeros(data.n_cells, dtype=bool)
    if "vtkGhostType" in data.point_data:
        points |= data.point_data.pop("vtkGhostType") & _HIDDEN_POINT > 0
    if "vtkGhostType" in data.cell_data:
        cells |= data.cell_data.pop("vtkGhostType") & _HIDDEN_CELL > 0
    if data.n_cells and (points.any() or cells.any()):
        # A cell goes with any of its points, and a point with the last of its cells.
        marked = data.copy()
        marked.point_data["by point"], marked.cell_data["by cell"] = 1.0 * points, 1.0 * cells
        cells |= marked.point_data_to_cell_data().cell_data["by point"] > 0
        points |= marked.cell_data_to_point_data().point_data["by cell"] > 1 - 1e-6
    return data, points, cells


def _dataset(path: Path) -> Any:
    import pyvista

    if path.suffix.lower() != ".vtk":
        return pyvista.read(path, force_ext=path.suffix.lower())
    with tempfile.NamedTemporaryFile(suffix=".vtk") as copy:
        Path(copy.name).write_bytes(_SIZED_TYPE.sub(_plain_type, path.read_bytes()))
        return pyvista.read(copy.name)


def _plain_type(found: re.Match[bytes]) -> bytes:
    """VTK's name for a type of short integer, for which meshio writes one that VTK lacks."""
    return b"unsigned_" * len(found[1]) + {b"8": b"char", b"16": b"short", b"32": b"int"}[found[2]]


def _mesh(path: Path) -> RawMesh:
    from pyvista import CellType, convert_array

    data, _, hidden = load(path)
    grid, cells, order = data.cast_to_unstructured_grid(), [], []
    nodes, types = np.asarray(grid.cell_connectivity), np.asarray(grid.celltypes)
    starts = convert_array(grid.GetCells().GetOffsetsArray())  # pyvista's name for it varies.
    sizes, shown = np.diff(starts), ~hidden & (types != CellType.EMPTY_CELL)
    for code in np.unique(types[shown]):
        for size in np.unique(sizes[shown & (types == code)]):
            (alike,) = np.nonzero(shown & (types == code) & (sizes == size))
            places = AROUND[:size] if code in (CellType.PIXEL, CellType.VOXEL) else range(size)
            shape = Shape.named(f"{CellType(code).name}{size}")
            cells.append(Block(shape, nodes[starts[alike, None] + places]))
            order += alike.tolist()
    points, numbers = _joined(path, np.asarray(grid.points, dtype=float))
    arrays = {name: np.asarray(array)[order] for name, array in grid.cell_data.items()}
    # meshio's way to name a group is field data of its number and its dimension.
    pairs = {
        name: np.ravel(array) for name, array in data.field_data.items() if np.size(array) == 2
    }
    names = {
        (int(pair[1]), int(pair[0])): name for name, pair in pairs.items() if pair.dtype.kind == "i"
    }
    return RawMesh(points, grouped(renumbered(cells, numbers), arrays), names)


def _joined(path: Path, points: Any) -> tuple[Any, Indices]:
    """The points with the pieces joined, and the new number of each."""
    counts = re.findall(rb"""<Piece[^>]*NumberOfPoints=["'] *(\d+)""", path.read_bytes())
    pieces, ends = Pieces(), np.cumsum([int(count) for count in counts])
    numbers = np.concatenate([pieces.add(piece) for piece in np.split(points, ends[:-1])])
    return pieces.points, numbers
