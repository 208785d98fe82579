"""A solution as plain data, and back: a record for each cell, and its figures."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from ...error.estimator.estimate import Estimator
from ...flow.discretization.spaces import Spaces, by_cell, from_cells
from ...forms.indicators import PARTS
from ...mesh.body import Body
from ...mesh.cells import cell_nodes, distribute, follow_cells, global_nodes
from ...mesh.domain import Domain, first_domain
from ...mesh.groups import Group
from ...mesh.selection import as_own_groups
from ...support import parallel
from ...support.arrays import Floats
from ..control_nodes import ControlNodes
from ..fit import Fit
from ..level import Level
from ..mode import Mode
from ..reading import Reading
from ..setting import Setting
from ..solution import Flow, Solution
from ..wall_shear import WallShear
from ..walls import Walls
from .layout import SCALARS, VECTORS, mode_fields, record_type

_COUNTS = ("active_lower", "active_upper", "iterations", "optimality")
_GROUP = ("name", "number", "labels", "inner_facets")
_BY_PART = ("amplitude", "amplitude_error", "flux_multiplier")
_FIT = ("used", "invalid", "outside", "rms", "unexplained", "outliers")
_EXTRAS = ("linear_iterations", "overshoot")


def cell_records(solution: Solution, estimator: Estimator | None) -> NDArray[Any]:
    """The records of this rank's own cells. What does not exist is zero."""
    domain, modes = solution.domain, _modes(solution)
    pressure_nodes = solution.pressure.function_space.dofmap.list.shape[1]
    records = np.zeros(domain.owned, record_type(domain.dim, pressure_nodes, modes))
    records["vertices"] = global_nodes(domain.mesh)[cell_nodes(domain.mesh)[: domain.owned]]
    records["corners"], records["marks"] = domain.corners(), domain.marks[: domain.owned]
    if estimator:
        records["indicators"] = by_cell(estimator.indicators).ravel()
    for name in (*VECTORS, *SCALARS):
        if flow := (solution.uncontrolled if name.startswith("uncontrolled_") else solution):
            values = by_cell(getattr(flow, name.removeprefix("uncontrolled_")))
            records[name] = values.reshape(records[name].shape)
    for name, mode in modes.items():
        for field, function in zip(mode_fields([name]), (mode.velocity, mode.velocity_later)):
            records[field] = by_cell(function)
    return records


def mode_figures(solution: Solution) -> dict[str, dict[str, Any]]:
    """For each mode that the records have."""
    keys = ("growth", "frequency", "error", "verdict", "examined", "mirrors")
    modes = _modes(solution).items()
    return {name: {key: getattr(mode, key) for key in keys} for name, mode in modes}


def _modes(solution: Solution) -> dict[str, Mode]:
    without = solution.uncontrolled if len(solution.control_nodes.points) else None
    modes = {"mode": solution.mode, "uncontrolled_mode": without and without.mode}
    return {name: mode for name, mode in modes.items() if mode}


def level_figures(level: Level) -> dict[str, Any]:
    """A level's entry in the summary."""
    solution, estimator = level.solution, level.estimator
    return {
        "level": level.number,
        "dofs": solution.dofs,
        "cells": solution.domain.cells,
        "objective": solution.objective,
        **{name: getattr(solution, name) for name in _COUNTS},
        "seconds": level.seconds,
        "estimator": {part: getattr(estimator, part) for part in (*PARTS, "total")},
        **({"error": dict(level.error)} if level.error else {}),
        **{name: getattr(solution, name) for name in _EXTRAS},
        **{name: dict(own) for name in _BY_PART if (own := getattr(solution, name))},
        **_flow_figures(solution),
        "uncontrolled": solution.uncontrolled and _flow_figures(solution.uncontrolled),
        "rho": solution.rho,
        **(
            {"measurements": {key: getattr(fit, key) for key in _FIT}}
            if (fit := solution.measurements)
            else {}
        ),
    }


def _flow_figures(flow: Flow) -> dict[str, Any]:
    forces = {name: list(force) for name, force in flow.force.items()}
    return {
        "objective": flow.objective,
        "objective_error": flow.objective_error,
        "terms": dict(flow.terms),
        "flux": dict(flow.flux),
        "force": forces,
        **({"reynolds": flow.reynolds} if flow.reynolds else {}),
        "pressure": dict(flow.mean_pressure),
        "quantity": {name: _reading_figures(reading) for name, reading in flow.quantity.items()},
    }


def _reading_figures(reading: Reading) -> dict[str, Any]:
    extras = {k: v for k in ("multiplier", "frequency") if (v := getattr(reading, k)) is not None}
    extras |= {} if reading.noise is None else {"noise": _finite(reading.noise)}
    return {"value": _finite(reading.value), "error": _finite(reading.error), **extras}


def _finite(figure: float | None) -> float | None:
    """JSON has no NaN, which a formula gives where it is undefined."""
    return figure if figure is not None and math.isfinite(figure) else None


def _restore_reading(figures: Mapping[str, Any]) -> Reading:
    return Reading(
        **{**figures, "value": math.nan if figures["value"] is None else figures["value"]}
    )


def group_lists(domain: Domain) -> list[list[dict[str, Any]]]:
    """The boundary groups and the region groups."""
    return [
        [{key: getattr(group, key) for key in _GROUP} for group in as_own_groups(groups)]
        for groups in (domain.boundary_groups, domain.region_groups)
    ]


def restore_level(
    comm: parallel.Comm,
    header: Mapping[str, Any],
    records: NDArray[Any],
    nodes: ControlNodes,
    walls: Walls | None,
    fit: Fit | None,
) -> Level:
    """The last level, from a checkpoint's header and each rank's share of its records."""
    mesh = distribute(comm, _points(comm, records), np.ascontiguousarray(records["vertices"]))
    records = follow_cells(mesh, records)
    boundaries, regions = (
        [Group(**g | {"labels": tuple(g["labels"])}) for g in listed] for listed in header["groups"]
    )
    domain = first_domain(mesh, records["marks"].copy(), boundaries, regions)
    domain = replace(domain, body=Body.from_figures(header["body"]))
    solution = _restore_solution(header, records[: domain.owned], domain, nodes, walls, fit)
    figures = header["levels"][-1]
    assert solution.stored_estimator is not None
    return Level(
        number=figures["level"],
        solution=solution,
        estimator=solution.stored_estimator,
        error=figures.get("error"),
        seconds=figures["seconds"],
        stopped=header["stopped"],
    )


def _restore_solution(
    header: Mapping[str, Any],
    records: NDArray[Any],
    domain: Domain,
    nodes: ControlNodes,
    walls: Walls | None,
    fit: Fit | None,
) -> Solution:
    spaces, figures = Spaces(domain, header["element"]), header["levels"][-1]
    groups = {name: Group(name, None, tuple(labels)) for name, labels in header["parts"].items()}
    setting = Setting(spaces, groups)
    shear = WallShear(spaces, domain.outline.facets, lambda: walls) if walls else None

    def function(name: str) -> fem.Function:
        space = spaces.pressure if name in SCALARS else spaces.velocity
        return from_cells(space, records[name], name.removeprefix("uncontrolled_"))

    def mode(name: str) -> Mode | None:
        if not (stored := header["modes"].get(name)):
            return None
        now, later = map(function, mode_fields([name]))
        check = stored.get("error"), stored.get("examined"), tuple(stored.get("mirrors", ()))
        return Mode(stored["growth"], stored["frequency"], now, later, *check)

    def flow(stored: Mapping[str, Any], prefix: str) -> Flow:
        return Flow(
            **{name: function(prefix + name) for name in ("velocity", "pressure")},
            objective=stored["objective"],
            objective_error=stored.get("objective_error"),
            terms=stored["terms"],
            flux=stored["flux"],
            force={name: tuple(force) for name, force in stored["force"].items()},
            mean_pressure=stored.get("pressure", {}),
            quantity={
                n: _restore_reading(figures) for n, figures in stored.get("quantity", {}).items()
            },
            reynolds=stored.get("reynolds", 0.0),
            mode=mode(f"{prefix}mode" if len(nodes.points) else "mode"),
            setting=setting,
            state=None,
            shear=None if prefix else shear,
        )

    parts = {part: figures["estimator"][part] for part in PARTS}
    indicators = spaces.cellwise(records["indicators"], "indicators")
    return Solution(
        **vars(flow(figures, "")),
        **{name: function(name) for name in ("control", "adjoint_velocity", "adjoint_pressure")},
        **{name: figures[name] for name in ("dofs", *_COUNTS, *_EXTRAS)},
        **{name: figures.get(name, {}) for name in _BY_PART},
        rho=figures.get("rho", header["fingerprint"].get("regularization.rho")),
        measurements=fit,
        problem=None,
        domain=domain,
        element=header["element"],
        control_nodes=nodes,
        uncontrolled=figures["uncontrolled"] and flow(figures["uncontrolled"], "uncontrolled_"),
        stored_estimator=Estimator(**parts, indicators=indicators),
    )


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
