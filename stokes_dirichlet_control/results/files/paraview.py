"""ParaView's series of the levels and of the frames, in which each rank writes its own piece.

DOLFINx's writers would draw the two-grid velocity as a quadratic, which it is not.
"""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...support import parallel
from .layout import FRAME_SERIES, FRAMES, SERIES, STEPS
from .vtk_grid import Grid

_TYPES = {"<f8": "Float64", "<i8": "Int64", "|u1": "UInt8"}


def write_level(comm: parallel.Comm, folder: Path, level: int, grid: Grid) -> None:
    """Write a level's pieces, and the series of all levels up to it."""
    _write_step(comm, folder / _step(level), grid)
    _write_series(comm, folder / SERIES, {number: _step(number) for number in range(level + 1)})


def write_frames(comm: parallel.Comm, folder: Path, frames: Iterable[tuple[float, Grid]]) -> None:
    """Write each frame's pieces, and their series by time."""
    steps = {}
    for number, (time, grid) in enumerate(frames):
        steps[time] = f"{FRAMES}/frame-{number:04}.pvtu"
        _write_step(comm, folder / steps[time], grid)
    _write_series(comm, folder / FRAME_SERIES, steps)


def _step(level: int) -> str:
    return f"{STEPS}/level-{level:03}.pvtu"


def _write_step(comm: parallel.Comm, path: Path, grid: Grid) -> None:
    sections, pieces = _sections(grid), [f"{path.stem}-{rank}.vtu" for rank in range(comm.size)]
    with parallel.together(comm):
        path.parent.mkdir(exist_ok=True)
        _write_piece(path.with_name(pieces[comm.rank]), grid, sections)
        if comm.rank == 0:
            path.write_text(_index(sections, pieces))


def _write_series(comm: parallel.Comm, path: Path, steps: Mapping[Any, str]) -> None:
    lines = [f'<DataSet timestep="{time}" part="0" file="{file}"/>' for time, file in steps.items()]
    parallel.on_root(
        comm, lambda: path.write_text(_document("Collection", "", lines) + "</VTKFile>\n")
    )


def _sections(grid: Grid) -> dict[str, dict[str, NDArray[Any]]]:
    count, width = grid.cells.shape
    cells = {
        "connectivity": grid.cells.ravel().astype("<i8"),
        "offsets": width * np.arange(1, count + 1, dtype="<i8"),
        "types": np.full(count, grid.vtk_type, dtype="u1"),
    }
    return {
        "PointData": grid.point_data,
        "CellData": grid.cell_data,
        "Points": {"points": grid.points},
        "Cells": cells,
    }


def _attributes(name: str, values: NDArray[Any]) -> str:
    components = values.shape[1] if values.ndim == 2 else 1
    return f'type="{_TYPES[values.dtype.str]}" Name="{name}" NumberOfComponents="{components}"'


def _document(kind: str, attributes: str, lines: list[str]) -> str:
    head = f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64">'
    return "\n".join(
        ['<?xml version="1.0"?>', head, f"<{kind}{attributes}>", *lines, f"</{kind}>", ""]
    )


def _write_piece(path: Path, grid: Grid, sections: dict[str, dict[str, NDArray[Any]]]) -> None:
    lines = [f'<Piece NumberOfPoints="{len(grid.points)}" NumberOfCells="{len(grid.cells)}">']
    offset = 0
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for name, values in arrays.items():
            attributes = _attributes(name, values)
            lines.append(f'<DataArray {attributes} format="appended" offset="{offset}"/>')
            offset += 8 + values.nbytes
        lines.append(f"</{section}>")
    with path.open("wb") as file:
        file.write(_document("UnstructuredGrid", "", [*lines, "</Piece>"]).encode())
        file.write(b'<AppendedData encoding="raw">_')
        for arrays in sections.values():
            for values in arrays.values():
                file.write(values.nbytes.to_bytes(8, "little") + values.tobytes())
        file.write(b"\n</AppendedData>\n</VTKFile>\n")


def _index(sections: dict[str, dict[str, NDArray[Any]]], pieces: list[str]) -> str:
    lines = []
    for section in ("PointData", "CellData", "Points"):
        arrays = [f"<PDataArray {_attributes(*item)}/>" for item in sections[section].items()]
        lines += [f"<P{section}>", *arrays, f"</P{section}>"]
    lines += [f'<Piece Source="{piece}"/>' for piece in pieces]
    return _document("PUnstructuredGrid", ' GhostLevel="0"', lines) + "</VTKFile>\n"
