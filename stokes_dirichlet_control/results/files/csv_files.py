"""history.csv, control.csv, series.csv, wall-shear.csv and residuals.csv."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...support.arrays import Floats
from ..control_nodes import ControlNodes
from ..fit import Fit
from ..walls import Walls

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


def _columns(dim: int) -> dict[str, list[str]]:
    """The columns of control.csv, by attribute. The suffix s is a directed control's scalar."""
    axes = "xyz"[:dim]
    return {
        "boundary": ["boundary"],
        "t": ["t"],
        "points": list(axes),
        "control": [f"control_{axis}" for axis in axes],
        **{
            name: [f"{name}_{slot}" for slot in f"{axes}s"]
            for name in ("multiplier", "contact", "lower", "upper")
        },
        "scalar": ["control_s"],
        "stretch": ["stretch"],
        "distance": ["distance"],
        "noise": [f"noise_{slot}" for slot in f"{axes}s"],
    }


def history_text(levels: Sequence[Mapping[str, Any]]) -> str:
    """The text of history.csv: a row for each level, with nested keys joined by underscores."""
    rows = [_flattened(level) for level in levels]
    names = list(dict.fromkeys(name for row in rows for name in row))
    return _csv([names, *([row.get(name) for name in names] for row in rows)])


def _flattened(value: Any, name: str = "") -> dict[str, Any]:
    if isinstance(value, list | tuple):
        value = dict(zip("xyz", value))
    if not isinstance(value, Mapping):
        return {} if value is None else {name: value}
    parts = [_flattened(inner, f"{name}_{key}" if name else key) for key, inner in value.items()]
    return {key: inner for part in parts for key, inner in part.items()}


def control_text(nodes: ControlNodes) -> str:
    """The text of control.csv: a row for each control node, with all digits."""
    titles = _columns(nodes.points.shape[1])
    for name in ("noise", "t"):
        if np.isnan(getattr(nodes, name)).all():
            del titles[name]
    blocks = [getattr(nodes, name).reshape(-1, len(suffixes)) for name, suffixes in titles.items()]
    columns = [column.tolist() for block in blocks for column in block.T]
    columns[0] = list(map(_as_text, columns[0]))
    return _csv([[name for names in titles.values() for name in names], *zip(*columns)])


def shear_text(walls: Walls) -> str:
    """The text of wall-shear.csv: a row for each vertex of each wall."""
    facets, axes = walls.facets, "xyz"[: walls.dim]
    first = np.divmod(np.unique(facets["rows"], return_index=True)[1], walls.dim)
    columns = {
        "boundary": np.array(list(map(_as_text, walls.names)))[facets["part"][first[0]]],
        **dict(zip(axes, facets["corners"][first].T)),
        **{f"shear_{axis}": values for axis, values in zip(axes, facets["shear"][first].T)},
        "size": walls.sizes[first],
        "stretch": facets["stretch"][first[0]],
    }
    if walls.dim == 2:
        columns |= {"distance": facets["distance"][first], "along": walls.along[first]}
    columns |= {name: values[first] for name, values in walls.means.items()}
    return _csv([list(columns), *zip(*(column.tolist() for column in columns.values()))])


def series_text(series: Mapping[str, Floats]) -> str:
    """The text of series.csv: a row for each instant."""
    return _csv([list(map(_as_text, series)), *zip(*(own.tolist() for own in series.values()))])


def _as_text(name: str) -> str:
    """A name, with a leading quote if a spreadsheet would run it as a formula."""
    return f"'{name}" if name.startswith(_FORMULA_STARTS) else name


def residual_pieces(fit: Fit) -> Iterator[bytes]:
    """The bytes of residuals.csv, in pieces, as there may be millions of measured points."""
    axes = "xyz"[: fit.points.shape[1]]
    rows = np.c_[fit.points, fit.measured, fit.fitted, fit.residuals, fit.dropped]
    rows, dates = (rows, []) if fit.times is None else (np.c_[fit.times, rows], ["t"])
    rows[~np.isfinite(rows)] = np.nan
    names = [f"{name}_{axis}" for name in ("measured", "fitted", "residual") for axis in axes]
    yield _csv([[*dates, *axes, *names, "outlier"]]).encode()
    line = b",".join([b"%.8g"] * rows.shape[1]) + b"\n"
    for piece in np.split(rows, range(10_000, len(rows), 10_000)):
        yield (line * len(piece) % tuple(piece.ravel().tolist())).replace(b"nan", b"")


def parse_control(text: str) -> ControlNodes:
    """The control nodes in the text of control.csv. Columns that it lacks are empty."""
    header, *rows = csv.reader(io.StringIO(text))
    cells = np.array([[*row, ""] for row in rows], dtype=str).reshape(-1, len(header) + 1)
    table: dict[str, Any] = {}
    for name, columns in _columns(3 if "z" in header else 2).items():
        block = cells[:, [header.index(c) if c in header else -1 for c in columns]]
        if name not in ("boundary", "contact"):
            block = np.where(block == "", "nan", block).astype(int if name == "stretch" else float)
        table[name] = block if len(columns) > 1 else block[:, 0]
    table["boundary"] = np.array([name.removeprefix("'") for name in table["boundary"]], dtype=str)
    for side, absent in (("lower", -np.inf), ("upper", np.inf)):  # Only an unknown has a contact.
        table[side][np.isnan(table[side]) & (table["contact"] != "")] = absent
    return ControlNodes(**table)


def _csv(rows: Iterable[Sequence[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """A value, or None for a number that is not finite: a spreadsheet takes -inf for a formula."""
    return None if isinstance(value, float) and not math.isfinite(value) else value
