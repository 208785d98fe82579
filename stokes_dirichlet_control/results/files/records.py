"""A solution as plain data: its figures for the summary, and a record for each cell.

The metadata of `Flow` and `Solution` say which attributes are stored.
"""

from collections.abc import Mapping
from dataclasses import Field, fields
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from ...error.estimator.estimate import Estimator
from ...flow.discretization.spaces import by_cell
from ...forms.indicators import PARTS
from ...mesh.cells import cell_nodes, global_nodes
from ...mesh.domain import Domain
from ..level import Level
from ..mode import Mode
from ..reading import Reading, to_json
from ..solution import Flow, Solution
from .layout import FIRST_FUNCTIONS, mesh_fields, record_type

_FIT = ("used", "invalid", "outside", "rms", "unexplained", "outliers")
_MODE = ("growth", "frequency", "error", "verdict", "examined", "mirrors")


def _stored(cls: type[Flow], kind: str) -> list[Field[Any]]:
    """The attributes of a class that are stored as a "figure", or as a "function"."""
    return [field for field in fields(cls) if field.metadata.get("stored_as") == kind]


def level_figures(level: Level) -> dict[str, Any]:
    """A level's entry in the summary."""
    solution = level.solution
    figures = {
        "level": level.number,
        "dofs": solution.dofs,
        "cells": solution.domain.cells,
        **_figures(Solution, solution),
        "seconds": level.seconds,
        "estimator": {part: getattr(level.estimator, part) for part in (*PARTS, "total")},
        "uncontrolled": _figures(Flow, solution.uncontrolled) if solution.uncontrolled else None,
    }
    if level.error:
        figures["error"] = dict(level.error)
    if solution.measurements:
        figures["measurements"] = {key: getattr(solution.measurements, key) for key in _FIT}
    return figures


def _figures(cls: type[Flow], flow: Flow) -> dict[str, Any]:
    return {
        field.metadata["key"] or field.name: _as_json(value)
        for field in _stored(cls, "figure")
        if (value := getattr(flow, field.name)) or not field.metadata["optional"]
    }


def _as_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {name: _as_json(entry) for name, entry in value.items()}
    return to_json(value) if isinstance(value, Reading) else value


def stored_attributes(
    cls: type[Flow], figures: Mapping[str, Any], functions: Mapping[str, fem.Function]
) -> dict[str, Any]:
    """The arguments of a class among stored figures and functions. The others have defaults."""
    names = [field.name for field in _stored(cls, "function")]
    attributes = {name: functions[name] for name in names if name in functions}
    for field in _stored(cls, "figure"):
        if (key := field.metadata["key"] or field.name) in figures:
            value, entry = figures[key], field.metadata["entry"]
            attributes[field.name] = {n: entry(v) for n, v in value.items()} if entry else value
    return attributes


def record_header(solution: Solution) -> dict[str, Any]:
    """The entries of a checkpoint's header that say what its cell records hold."""
    modes = _modes(solution).items()
    header: dict[str, Any] = {
        "dimension": solution.domain.dim,
        "pressure_nodes": solution.pressure.function_space.dofmap.list.shape[1],
        "modes": {name: {key: getattr(mode, key) for key in _MODE} for name, mode in modes},
    }
    for name, function in _functions(solution).items():
        if name not in FIRST_FUNCTIONS:
            kind = "vector" if function.ufl_shape else "scalar"
            header.setdefault("more_functions", {})[name] = kind
    return header


def cell_records(solution: Solution, estimator: Estimator | None) -> NDArray[Any]:
    """The records of this rank's own cells. What does not exist is zero."""
    domain, functions = solution.domain, _functions(solution)
    records = np.zeros(domain.owned, record_type(record_header(solution)))
    cells = mesh_records(domain)
    records[list(cells.dtype.names or ())] = cells
    if estimator:
        functions["indicators"] = estimator.indicators
    for name, mode in _modes(solution).items():
        functions |= {name: mode.velocity, f"{name}_later": mode.velocity_later}
    for name, function in functions.items():
        records[name] = by_cell(function).reshape(records[name].shape)
    return records


def mesh_records(domain: Domain) -> NDArray[Any]:
    """The records of this rank's own cells, with no functions."""
    records = np.zeros(domain.owned, mesh_fields(domain.dim))
    records["vertices"] = global_nodes(domain.mesh)[cell_nodes(domain.mesh)[: domain.owned]]
    records["corners"], records["marks"] = domain.corners(), domain.marks[: domain.owned]
    return records


def _functions(solution: Solution) -> dict[str, fem.Function]:
    """The stored functions of a solution and of its flow without control, by name."""
    functions = {f.name: getattr(solution, f.name) for f in _stored(Solution, "function")}
    if without := solution.uncontrolled:
        for field in _stored(Flow, "function"):
            functions[f"uncontrolled_{field.name}"] = getattr(without, field.name)
    return {name: function for name, function in functions.items() if function is not None}


def _modes(solution: Solution) -> dict[str, Mode]:
    modes = {"mode": solution.mode}
    if solution.uncontrolled and len(solution.control_nodes.points):
        modes["uncontrolled_mode"] = solution.uncontrolled.mode
    return {name: mode for name, mode in modes.items() if mode}
