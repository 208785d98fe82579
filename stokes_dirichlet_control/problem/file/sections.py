"""The sections of a problem file that state the problem, as the arguments of `Problem`."""

import reprlib
from collections.abc import Mapping
from dataclasses import MISSING, fields, replace
from pathlib import Path
from typing import Any

from ...support import validation
from ...support.errors import InputError
from ..conditions import CONDITIONS, Condition, Control, Velocity, is_word
from ..objectives import NORMS, OBJECTIVES, Measurements, Objective, Regularization
from ..problem import FLUID, Exact
from ..quantities import QUANTITIES, Measure
from ..time import Time, is_folder
from ..waveform import Waveform
from .table import Table

_ONLY_FOR_FITS = ("weight", "outliers", "during")


def problem_arguments(root: Table, flow: Table, path: Path) -> dict[str, Any]:
    """All arguments but the domain, from the whole file and its section [flow]."""
    boundaries, quantities = root.table("boundary", None), root.table("quantity", None)
    penalty = root.table("regularization", ("rho", "relative", "norm", "reference", "smoothing"))
    exact, regions = root.table("exact", _keys(Exact)), root.table("region", None)
    return {
        **flow.numbers("viscosity", *FLUID, "depth"),
        **_with_waveforms(flow, path, "force"),
        "convection": flow.flag("convection", True),
        **root.table("discretization", ("element",)).given("element"),
        "boundaries": {name: _condition(boundaries, name, path) for name in boundaries},
        "quantities": {name: _quantity(quantities, name) for name in quantities},
        "regions": {name: regions.table(name, ("where",))["where"] for name in regions},
        "objective": _objectives(root.table("objective", OBJECTIVES), path),
        "regularization": _regularization(penalty) if "regularization" in root else None,
        "exact": Exact(**exact.given(*exact)) if "exact" in root else None,
        "time": _time(root.table("time", _keys(Time)), path) if "time" in root else None,
    }


def _condition(boundaries: Table, name: str, path: Path) -> Condition:
    kind, table = _typed(boundaries, name, CONDITIONS)
    condition = _construct(kind, table, "harmonics")
    if isinstance(condition, Control):
        condition = replace(condition, constant=table.flag("constant", False))
    if not (isinstance(condition, Velocity) and isinstance(condition.value, dict)):
        timed = _with_waveforms(table, path, "value", "inflow", "lower", "upper", "flux")
        return replace(condition, **timed)
    rows = table.table("value", [key for key in _keys(Measurements) if key not in _ONLY_FOR_FITS])
    value = replace(
        _construct(Measurements, rows, "time_scale"), file=file_named(rows, "file", path)
    )
    return replace(condition, value=value)


def _with_waveforms(table: Table, path: Path, *names: str) -> dict[str, Any]:
    """The data of these keys, with a `Waveform` for each table that stands for a number."""

    def converted(key: str, given: Any) -> Any:
        if isinstance(given, list):
            return [converted(key, entry) for entry in given]
        if not isinstance(given, dict):
            return given
        rows = Table(key, given, _keys(Waveform))
        waveform = _construct(Waveform, rows, "scale", "time_scale")
        return replace(waveform, file=file_named(rows, "file", path))

    return {name: converted(table.path(name), own) for name, own in table.given(*names).items()}


def _time(table: Table, path: Path) -> Time:
    is_auto = is_word(table.given("period").get("period"), "auto")
    time = _construct(
        Time, table, "end", "steps", "frames", "memory", *([] if is_auto else ["period"])
    )
    return replace(time, start=file_named(table, "start", path)) if is_folder(time.start) else time


def _quantity(quantities: Table, name: str) -> Measure:
    kind, table = _typed(quantities, name, QUANTITIES, implied="formula")
    quantity = _construct(kind, table, "accuracy", "tolerance")
    if "momentum" in table:
        return replace(quantity, momentum=table.flag("momentum", False))
    return quantity


def _typed(
    section: Table, name: str, kinds: Mapping[str, type], implied: str | None = None
) -> tuple[type, Table]:
    """The class that a table's `type` names, and the table. The key `implied` names its own."""
    any_key = dict.fromkeys(key for kind in kinds.values() for key in _keys(kind))
    table = section.table(name, ("type", *any_key))
    is_implied = implied is not None and implied in table and "type" not in table
    word = validation.keyword(table.path("type"), implied if is_implied else table["type"], kinds)
    for key in table:
        if key not in ("type", *_keys(kinds[word])):
            raise InputError(f'{table.path(key)} has no meaning for type = "{word}".')
    return kinds[word], table


def _objectives(section: Table, path: Path) -> list[Objective]:
    terms = []
    for name in section:
        contents = section[name] if isinstance(section[name], list) else [section[name]]
        for content in contents:
            table = Table(section.path(name), content, _keys(OBJECTIVES[name]))
            term = _construct(OBJECTIVES[name], table, "weight", "time_scale")
            term = replace(term, **_with_waveforms(table, path, "target"))
            is_read = isinstance(term, Measurements)
            terms.append(replace(term, file=file_named(table, "file", path)) if is_read else term)
    return terms


def _regularization(table: Table) -> Regularization:
    norm = validation.keyword(table.path("norm"), table.given("norm").get("norm", "energy"), NORMS)
    is_auto = validation.plain(str(table.given("rho").get("rho"))) == "auto"
    return _construct(NORMS[norm], table, "relative", "smoothing", *([] if is_auto else ["rho"]))


def file_named(table: Table, name: str, problem_file: Path) -> Path:
    """The file that a key names, which is relative to the problem file."""
    if not isinstance(table[name], str):
        raise InputError(
            f"{table.path(name)} must be a file name, not {reprlib.repr(table[name])}."
        )
    return problem_file.parent / table[name].strip().replace("\\", "/")


def _keys(kind: type) -> list[str]:
    """A class's arguments are its keys in the file, but for arrays."""
    return [field.name for field in fields(kind) if field.name not in ("points", "values", "times")]


def _construct(kind: type, table: Table, *numbers: str) -> Any:
    required = {field.name: table[field.name] for field in fields(kind) if field.default is MISSING}
    return kind(**(required | table.given(*_keys(kind)) | table.numbers(*numbers)))
