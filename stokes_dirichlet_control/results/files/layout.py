"""The files of a result folder, and the checkpoint's layout.

Nothing here needs MPI or DOLFINx, so the process that draws the pictures can use it.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...mesh.marks import marks_type
from ...mesh.simplex import simplex
from ...support.errors import InputError
from ..fit import Fit
from ..walls import Walls, wall_type

SUMMARY, HISTORY, CONTROL = "summary.json", "history.csv", "control.csv"
CHECKPOINT, SERIES, STEPS = "checkpoint.sdc", "solution.pvd", "levels"
SWEEP, RESIDUALS, WALL_SHEAR = "sweep.csv", "residuals.csv", "wall-shear.csv"
HISTORIES, PROGRESS, FILM = "series.csv", "progress.npz", "flow.gif"
FRAME_SERIES, FRAMES = "frames.pvd", "frames"
CHARTS = ("convergence", "control-profile", "measurements", "series")
VIEWS = ("wall-shear", "flow", "mode", "adjoint", "pressure", "control", "indicators", "mesh")
PICTURES = [f"{name}.png" for name in (*CHARTS, *VIEWS)] + [FILM]

# A checkpoint is this line, a line of JSON, a record for each coarse cell, one for each facet of a
# wall, and any fit.
CHECKPOINT_FORMAT = 6
_MAGIC = b"stokes-dirichlet-control checkpoint\n"

# The functions that all formats have in a cell's record, in their order. This list never changes:
# the header names the "modes" and any "more_functions" that follow them.
FIRST_FUNCTIONS = {
    **dict.fromkeys(("velocity", "adjoint_velocity", "control", "uncontrolled_velocity"), "vector"),
    **dict.fromkeys(("pressure", "adjoint_pressure", "uncontrolled_pressure"), "scalar"),
}


def mesh_fields(dim: int) -> list[Any]:
    """The fields of a cell's record that the mesh is made from."""
    return [
        ("vertices", "<i8", (dim + 1,)),
        ("corners", "<f8", (dim + 1, dim)),
        ("marks", marks_type(dim)),
    ]


def record_type(header: dict[str, Any]) -> np.dtype[Any]:
    """The record of a coarse cell. Vectors are at its vertices, then at its edges' midpoints."""
    dim = header["dimension"]
    shapes = {"vector": (len(simplex(dim).nodes), dim), "scalar": (header["pressure_nodes"],)}
    modes = {name + ending: "vector" for name in header["modes"] for ending in ("", "_later")}
    functions = FIRST_FUNCTIONS | modes | header.get("more_functions", {})
    return np.dtype(
        [
            *mesh_fields(dim),
            ("indicators", "<f8"),
            *((name, "<f8", shapes[kind]) for name, kind in functions.items()),
        ]
    )


def function_names(records: NDArray[Any]) -> tuple[str, ...]:
    """The names of the functions in cell records, where they follow the indicators."""
    names = records.dtype.names or ()
    return names[names.index("indicators") + 1 :]


def write_header(path: Path, header: dict[str, Any]) -> int:
    """Start a checkpoint, and return the offset of its records."""
    line = json.dumps({"format": CHECKPOINT_FORMAT, **header})
    return path.write_bytes(_MAGIC + line.encode() + b"\n")


def read_header(path: Path) -> dict[str, Any]:
    """A checkpoint's header in today's format. It raises unless the file is whole."""
    if not path.is_file():
        raise InputError(f"There is no {path}. A run writes it unless output.fields is false.")
    with path.open("rb") as file:
        try:
            header = json.loads(file.readline()) if file.read(len(_MAGIC)) == _MAGIC else {}
            if header["format"] > CHECKPOINT_FORMAT:
                raise InputError(f"{path} has format {header['format']}: it needs a newer release.")
            header = _migrated(header) | {"start": file.tell()}
            records_size = header["cells"] * record_type(header).itemsize
            size = header["start"] + records_size + _ending_size(header)
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, IndexError, TypeError):
            raise InputError(f"{path} is damaged, or is not a checkpoint.") from None
    if path.stat().st_size != size:
        raise InputError(f"{path} is damaged: it has the wrong length.")
    return header


def read_checkpoint(
    path: Path, share: int = 0, shares: int = 1
) -> tuple[dict[str, Any], NDArray[Any]]:
    """A checkpoint's header, and one of several equal shares of its records."""
    header = read_header(path)
    record = record_type(header)
    first, last = (header["cells"] * count // shares for count in (share, share + 1))
    start = header["start"] + first * record.itemsize
    return header, np.fromfile(path, record, last - first, offset=start)


def append_ending(path: Path, walls: Walls | None, fit: Fit | None) -> None:
    """Write what follows the records of a checkpoint."""
    with path.open("ab") as file:
        if walls:
            file.write(walls.facets.tobytes())
        if fit:
            file.write(np.array([fit.points, fit.measured, fit.fitted], "<f8").tobytes())
        if fit and fit.times is not None:
            file.write(fit.times.astype("<f8").tobytes())


def read_walls(path: Path, header: dict[str, Any]) -> Walls | None:
    """The wall shear stress in a checkpoint. Formats 1 and 2 have none."""
    if header["wall_facets"] is None:
        return None
    record, start = _wall_type(header), path.stat().st_size - _ending_size(header)
    facets = np.fromfile(path, record, header["wall_facets"], offset=start)
    return Walls(list(header["parts"]), facets)


def read_fit(path: Path, header: dict[str, Any]) -> Fit | None:
    """The fit to measurements in a checkpoint, if it has one."""
    if not (size := _fit_size(header)):
        return None
    arrays = np.fromfile(path, "<f8", offset=path.stat().st_size - 8 * size)
    vectors, times = np.split(arrays, [3 * header["dimension"] * _fit_rows(header)])
    points, measured, fitted = vectors.reshape(3, -1, header["dimension"])
    invalid, outside = (header["levels"][-1]["measurements"][key] for key in ("invalid", "outside"))
    dropped = np.isin(np.arange(len(points)), header["dropped"])
    return Fit(
        points,
        measured,
        fitted,
        invalid,
        outside,
        header["reports"],
        dropped,
        times if header["dated"] else None,
    )


def _wall_type(header: dict[str, Any]) -> np.dtype[Any]:
    return wall_type(header["dimension"], in_time=bool(header["series"]))


def _ending_size(header: dict[str, Any]) -> int:
    walls = (header["wall_facets"] or 0) * _wall_type(header).itemsize
    return walls + 8 * _fit_size(header)


def _fit_rows(header: dict[str, Any]) -> int:
    return header["levels"][-1].get("measurements", {}).get("used", 0) + len(header["dropped"])


def _fit_size(header: dict[str, Any]) -> int:
    return (3 * header["dimension"] + header["dated"]) * _fit_rows(header)


def _migrated(header: dict[str, Any]) -> dict[str, Any]:
    """A header in today's format. Format 1 is plane, has no parts, and calls facets edges."""
    header = {"wall_facets": None, "modes": {}, "body": {}, "dropped": [], "series": {}} | header
    header = {"dated": False, "uncontrolled_series": None} | header
    if header["format"] > 1:
        return header
    for group in (group for groups in header["groups"] for group in groups):
        group["inner_facets"] = group.pop("inner_edges")
    return header | {"dimension": 2, "parts": {}}


def read_summary(folder: Path) -> dict[str, Any]:
    """The contents of a run's summary."""
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
        if summary["levels"]:
            return summary
    except (OSError, ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{folder} holds no results: it has no readable {SUMMARY}.")
