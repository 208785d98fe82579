"""One file that holds the last finished level, written and read by any number of ranks."""

import errno
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from ...support import parallel
from ..level import Level
from .csv_files import control_text, parse_control
from .layout import checkpoint_ending, checkpoint_head, read_checkpoint, read_fit, read_walls
from .records import group_lists, mode_figures, restore_level


@dataclass(frozen=True)
class Checkpoint:
    """A level, the figures of all levels up to it, and the fingerprint of its first problem."""

    level: Level
    history: list[dict[str, Any]]
    fingerprint: dict[str, Any]


def save_checkpoint(path: Path, checkpoint: Checkpoint, records: NDArray[Any]) -> None:
    """Write a new file. Each rank writes the records of its own cells."""
    solution = checkpoint.level.solution
    fit = solution.measurements
    walls = solution.shear.walls if solution.shear else None
    header = {
        "cells": solution.domain.cells,
        "dimension": solution.domain.dim,
        "pressure_nodes": records["pressure"].shape[1],
        "wall_facets": walls and len(walls.facets),
        "body": vars(solution.domain.body),
        "modes": mode_figures(solution),
        "element": solution.element,
        "groups": group_lists(solution.domain),
        "parts": {name: group.labels for name, group in solution.setting.parts.items()},
        "stopped": checkpoint.level.stopped,
        "levels": checkpoint.history,
        "control": control_text(solution.control_nodes),
        "fingerprint": checkpoint.fingerprint,
        "reports": fit.reports if fit else [],
        "dropped": np.flatnonzero(fit.dropped).tolist() if fit else [],
    }
    comm = solution.domain.comm
    start = parallel.on_root(comm, lambda: path.write_bytes(checkpoint_head(header)))
    _write_shares(comm, path, start + parallel.offset(comm, records.nbytes), records)
    parallel.on_root(comm, lambda: _append(path, checkpoint_ending(walls, fit)))


def _append(path: Path, data: bytes) -> None:
    with path.open("ab") as file:
        file.write(data)


def _write_shares(comm: parallel.Comm, path: Path, start: int, records: NDArray[Any]) -> None:
    try:
        file = _open(comm, path.resolve())
        try:
            with parallel.together(comm):
                status, data = MPI.Status(), records.view(np.int32)
                file.Write_at(start, data, status)
                if status.Get_count(MPI.INT32_T) != len(data):
                    raise MPI.Exception(MPI.ERR_NO_SPACE)
            with parallel.together(comm):
                file.Sync()
        finally:
            file.Close()
    except MPI.Exception as error:
        reason = str(error).strip().splitlines()[-1].rpartition(": ")[2]
        raise OSError(errno.EIO, reason, str(path)) from error


def _open(comm: parallel.Comm, path: Path) -> MPI.File:
    try:
        return MPI.File.Open(comm, str(path), MPI.MODE_WRONLY)
    except MPI.Exception:
        if ":" not in str(path):
            raise
    # Older MPICH takes what precedes a colon for a kind of file system. "ufs" is the plain one.
    return MPI.File.Open(comm, f"ufs:{path}", MPI.MODE_WRONLY)


def load_checkpoint(path: Path, comm: parallel.Comm) -> Checkpoint:
    """Each rank reads its share of the cells."""
    with parallel.together(comm):
        header, records = read_checkpoint(path, comm.rank, comm.size)
        walls, fit = read_walls(path, header), read_fit(path, header)
    level = restore_level(comm, header, records, parse_control(header["control"]), walls, fit)
    return Checkpoint(level, header["levels"], header["fingerprint"])
