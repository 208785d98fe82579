"""One file that holds the last finished level, written and read by any number of ranks."""

import errno
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem
from mpi4py import MPI
from numpy.typing import NDArray

from ...error.estimator.estimate import Estimator
from ...flow.discretization.spaces import Spaces, from_cells
from ...forms.indicators import PARTS
from ...mesh.body import Body
from ...mesh.cells import distribute, follow_cells
from ...mesh.domain import Domain, first_domain
from ...mesh.groups import Group
from ...mesh.selection import as_own_groups
from ...support import parallel
from ...support.arrays import Floats
from ..level import Level
from ..mode import Mode
from ..setting import Setting
from ..solution import Flow, Solution
from ..wall_shear import WallShear
from . import layout
from .csv_files import control_text, parse_control
from .records import record_header, stored_attributes

_GROUP = ("name", "number", "labels", "inner_facets")


def save_checkpoint(
    path: Path,
    level: Level,
    records: NDArray[Any],
    history: list[dict[str, Any]],
    fingerprint: dict[str, Any],
) -> None:
    """Write a level, the figures of all levels up to it, and the fingerprint of their problem.

    Each rank writes the records of its own cells.
    """
    solution = level.solution
    domain, fit = solution.domain, solution.measurements
    walls = solution.shear.walls if solution.shear else None
    without, has_control = solution.uncontrolled, len(solution.control_nodes.points)
    header = {
        "cells": domain.cells,
        **record_header(solution),
        "wall_facets": len(walls.facets) if walls else None,
        **setting_header(domain, solution.element, solution.setting.parts),
        "stopped": level.stopped,
        "levels": history,
        "control": control_text(solution.control_nodes),
        "series": _as_lists(solution.series),
        # With no control, it is the same.
        "uncontrolled_series": _as_lists(without.series) if without and has_control else None,
        "fingerprint": fingerprint,
        "reports": fit.reports if fit else [],
        "dropped": np.flatnonzero(fit.dropped).tolist() if fit else [],
        "dated": bool(fit and fit.times is not None),
    }
    comm = domain.comm
    start = parallel.on_root(comm, lambda: layout.write_header(path, header))
    _write_shares(comm, path, start + parallel.offset(comm, records.nbytes), records)
    parallel.on_root(comm, lambda: layout.append_ending(path, walls, fit))


def _as_lists(series: Mapping[str, Floats]) -> dict[str, list[float]]:
    return {name: values.tolist() for name, values in series.items()}


def setting_header(domain: Domain, element: str, parts: Mapping[str, Group]) -> dict[str, Any]:
    """What `restore_setting` needs beside the cells' records."""
    return {
        "body": vars(domain.body),
        "element": element,
        "groups": [
            [{key: getattr(group, key) for key in _GROUP} for group in as_own_groups(groups)]
            for groups in (domain.boundary_groups, domain.region_groups)
        ],
        "parts": {name: group.labels for name, group in parts.items()},
    }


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


def load_checkpoint(path: Path, comm: parallel.Comm) -> tuple[Level, dict[str, Any]]:
    """The level of a checkpoint, and its header. Each rank reads its share of the cells."""
    with parallel.together(comm):
        header, records = layout.read_checkpoint(path, comm.rank, comm.size)
        walls, fit = layout.read_walls(path, header), layout.read_fit(path, header)
    setting, records = restore_setting(comm, header, records)
    spaces, figures, nodes = setting.spaces, header["levels"][-1], parse_control(header["control"])
    functions = {}
    for name in layout.function_names(records):
        space = spaces.velocity if records[name].ndim == 3 else spaces.pressure
        functions[name] = from_cells(space, records[name], name.removeprefix("uncontrolled_"))
    modes = {
        name: _restore_mode(stored, functions[name], functions[f"{name}_later"])
        for name, stored in header["modes"].items()
    }
    series, without = (
        {name: np.array(values) for name, values in (header[key] or header["series"]).items()}
        for key in ("series", "uncontrolled_series")
    )
    uncontrolled = None
    if figures["uncontrolled"]:
        prefix = "uncontrolled_"
        own = {n.removeprefix(prefix): f for n, f in functions.items() if n.startswith(prefix)}
        mode = modes.get("uncontrolled_mode" if len(nodes.points) else "mode")
        attributes = stored_attributes(Flow, figures["uncontrolled"], own)
        uncontrolled = Flow(
            **attributes, mode=mode, series=without, setting=setting, state=None, shear=None
        )
    indicators = spaces.cellwise(records["indicators"], "indicators")
    estimator = Estimator(**{p: figures["estimator"][p] for p in PARTS}, indicators=indicators)
    given_rho = {"rho": header["fingerprint"].get("regularization.rho")}  # Early levels lack it.
    solution = Solution(
        **stored_attributes(Solution, given_rho | figures, functions),
        mode=modes.get("mode"),
        series=series,
        setting=setting,
        state=None,
        shear=WallShear(spaces, spaces.domain.outline.facets, lambda: walls) if walls else None,
        measurements=fit,
        problem=None,
        domain=spaces.domain,
        element=header["element"],
        control_nodes=nodes,
        uncontrolled=uncontrolled,
        stored_estimator=estimator,
    )
    level = Level(
        number=figures["level"],
        solution=solution,
        estimator=estimator,
        error=figures.get("error"),
        seconds=figures["seconds"],
        stopped=header["stopped"],
    )
    return level, header


def restore_setting(
    comm: parallel.Comm, header: dict[str, Any], records: NDArray[Any]
) -> tuple[Setting, NDArray[Any]]:
    """The spaces and parts on a newly partitioned mesh, and the records of this rank's cells."""
    mesh = distribute(comm, _points(comm, records), np.ascontiguousarray(records["vertices"]))
    records = follow_cells(mesh, records)
    boundaries, regions = (
        [Group(**g | {"labels": tuple(g["labels"])}) for g in listed] for listed in header["groups"]
    )
    domain = first_domain(mesh, records["marks"].copy(), boundaries, regions)
    domain = replace(domain, body=Body.from_figures(header["body"]))
    parts = {name: Group(name, None, tuple(labels)) for name, labels in header["parts"].items()}
    return Setting(Spaces(domain, header["element"]), parts), records[: domain.owned]


def _restore_mode(stored: dict[str, Any], now: fem.Function, later: fem.Function) -> Mode:
    check = stored.get("error"), stored.get("examined"), tuple(stored.get("mirrors", ()))
    return Mode(stored["growth"], stored["frequency"], now, later, *check)


def _points(comm: parallel.Comm, records: NDArray[Any]) -> Floats:
    """This rank's share of the vertices' coordinates, in the order of their numbers."""
    numbers, first = np.unique(records["vertices"], return_index=True)
    dim = records["corners"].shape[2]
    count = int(parallel.maximum(comm, numbers)) + 1
    starts = count * np.arange(comm.size + 1) // comm.size
    cuts = np.searchsorted(numbers, starts[1:-1])
    coordinates = records["corners"].reshape(-1, dim)[first]
    points = np.zeros((starts[comm.rank + 1] - starts[comm.rank], dim))
    for received, values in comm.alltoall(
        list(zip(np.split(numbers, cuts), np.split(coordinates, cuts)))
    ):
        points[received - starts[comm.rank]] = values
    return points
