"""The files of a result folder, how they are replaced, and the checkpoint's layout.

Nothing here needs MPI or DOLFINx, so the process that draws the pictures can use it.
"""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..mesh.marks import marks_type
from ..mesh.simplex import simplex
from ..results.fit import Fit

SUMMARY, HISTORY, CONTROL = "summary.json", "history.csv", "control.csv"
CHECKPOINT, SERIES, STEPS = "checkpoint.sdc", "solution.pvd", "levels"
SWEEP, RESIDUALS = "sweep.csv", "residuals.csv"
CHARTS = ("convergence", "control-profile", "measurements")
VIEWS = ("flow", "adjoint", "pressure", "control", "indicators", "mesh")

# A checkpoint is this line, a line of JSON, a record for each coarse cell, and any fit.
CHECKPOINT_FORMAT = 2
_MAGIC = b"stokes-dirichlet-control checkpoint\n"

VECTORS = ("velocity", "adjoint_velocity", "control", "uncontrolled_velocity")
SCALARS = ("pressure", "adjoint_pressure", "uncontrolled_pressure")


def record_type(dim: int, pressure_nodes: int) -> np.dtype[Any]:
    """One coarse cell. Velocities are at its vertices, then at the midpoints of its edges."""
    return np.dtype(
        [
            ("vertices", "<i8", (dim + 1,)),
            ("corners", "<f8", (dim + 1, dim)),
            ("marks", marks_type(dim)),
            ("indicators", "<f8"),
            *((name, "<f8", (len(simplex(dim).nodes), dim)) for name in VECTORS),
            *((name, "<f8", (pressure_nodes,)) for name in SCALARS),
        ]
    )


def checkpoint_head(header: dict[str, Any]) -> bytes:
    """All that comes before the records."""
    return _MAGIC + json.dumps({"format": CHECKPOINT_FORMAT, **header}).encode() + b"\n"


def read_checkpoint(
    path: Path, share: int = 0, shares: int = 1
) -> tuple[dict[str, Any], NDArray[Any]]:
    """The header, and one of several equal shares of the records."""
    if not path.is_file():
        raise InputError(f"There is no {path}. A run writes it unless output.fields is false.")
    with path.open("rb") as file:
        try:
            header = json.loads(file.readline()) if file.read(len(_MAGIC)) == _MAGIC else {}
            if header["format"] > CHECKPOINT_FORMAT:
                raise InputError(f"{path} has format {header['format']}: it needs a newer release.")
            header = _migrated(header)
            record = record_type(header["dimension"], header["pressure_nodes"])
            cells = header["cells"]
            if path.stat().st_size != file.tell() + cells * record.itemsize + 8 * _fit_size(header):
                raise InputError(f"{path} is damaged: it has the wrong length.")
        except (json.JSONDecodeError, UnicodeDecodeError, KeyError, IndexError, TypeError):
            raise InputError(f"{path} is damaged, or is not a checkpoint.") from None
        first, last = cells * share // shares, cells * (share + 1) // shares
        return header, np.fromfile(file, record, last - first, offset=first * record.itemsize)


def fit_bytes(fit: Fit | None) -> bytes:
    """All that comes after the records."""
    return np.array([fit.points, fit.measured, fit.fitted], "<f8").tobytes() if fit else b""


def read_fit(path: Path, header: dict[str, Any]) -> Fit | None:
    """That of the checkpoint with this header."""
    if not (size := _fit_size(header)):
        return None
    arrays = np.fromfile(path, "<f8", offset=path.stat().st_size - 8 * size)
    points, measured, fitted = arrays.reshape(3, -1, header["dimension"])
    counts = header["levels"][-1]["measurements"]
    return Fit(points, measured, fitted, counts["invalid"], counts["outside"], header["reports"])


def _fit_size(header: dict[str, Any]) -> int:
    return 3 * header["dimension"] * header["levels"][-1].get("measurements", {}).get("used", 0)


def _migrated(header: dict[str, Any]) -> dict[str, Any]:
    """Format 1 is plane, has no parts but groups, and has another word for their facets."""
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


def partial_name(path: Path) -> Path:
    """Where a file is written before it takes its name."""
    return path.with_name(f"{path.name}.partial")


@contextmanager
def replacing(path: Path) -> Iterator[Any]:
    """Write a binary file that appears whole or not at all."""
    try:
        with partial_name(path).open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial_name(path).replace(path)
    finally:
        partial_name(path).unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Replace a file with this text."""
    with replacing(path) as file:
        file.write(text.encode())
