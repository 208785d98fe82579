"""A table as one value against time. Where there is doubt, the user must say."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...support import validation
from ...support.arrays import Floats
from ...support.errors import InputError
from .cells import is_number
from .columns import column_index, list_columns
from .table import Table
from .units import SECONDS

_TIMES = ("t", "time", "times", "zeit", "temps", "tiempo")
_UNIT = re.compile(r"[\[(]\s*([^])]*?)\s*[])]|(?<![^\s_])(?:in\s+)?(m?s|sec|min)$|([^\s_]+/\w+)$")
_SI = re.compile(r"-?|1|pa|m/s(ec)?|m\^?[23]/s(ec)?|n/m\^?3")
_LEAST_FRAMES = 10  # So many rows that count up by one are frames, rather than seconds.


class Series(NamedTuple):
    """The times and the values of a table, and the name of the values' column."""

    times: Floats
    values: Floats
    name: str


def read_series(
    table: Table, chosen: Mapping[str, str | int], time_scale: float | None, has_scale: bool
) -> Series:
    """The series in a table, with its times in seconds or times `time_scale`."""
    if any(map(is_number, table.names)) and not all(map(is_number, table.names)):
        raise InputError(f"its line {', '.join(table.names)!r} is neither a header nor numbers.")
    at_time, at_value = _columns(table, chosen)
    time_name, name = (table.names[k] if k < len(table.names) else "" for k in (at_time, at_value))
    rows = np.c_[table.column(at_time), table.column(at_value)]
    rows = rows[~np.isnan(rows).all(axis=1)]
    if len(rows) > 2 and rows[0, 0] == len(rows) - 1 and rows[1, 0] < rows[0, 0]:
        rows = rows[1:]  # svMultiPhysics starts with the number of rows and of Fourier modes.
    if not has_scale and not _SI.fullmatch(unit := _unit(name)):
        raise InputError(
            f"its values are in {unit}. Give the factor that takes them to the problem's units as "
            "scale, even if that is 1."
        )
    if time_scale is None:
        time_scale = _seconds(time_name, rows[:, 0])
    return Series(time_scale * rows[:, 0], rows[:, 1], name)


def read_times(table: Table, choice: str | int | None, scale: float | None) -> Floats | None:
    """The times of a table of vectors, if it has any. A bare T is a temperature."""
    named = [k for k, name in enumerate(table.names) if _is_time(name) and name.strip() != "T"]
    if choice is False or (choice is None and not named):
        return None
    if choice is None and len(named) > 1:
        raise InputError(f"several columns may be the time. {list_columns(table)} See columns.t.")
    index = named[0] if choice is None else column_index(table, "t", choice)
    times, name = table.column(index), table.names[index] if index < len(table.names) else ""
    return times * (scale or _seconds(name, np.unique(times[np.isfinite(times)])))


def _columns(table: Table, chosen: Mapping[str, str | int]) -> tuple[int, int]:
    roles = {
        (role := validation.keyword("columns", key, ("t", "value"))): column_index(table, role, own)
        for key, own in chosen.items()
    }
    if table.uncertainty and len(roles) < 2:
        raise InputError(table.uncertainty)
    free = [k for k in range(table.width) if k not in roles.values() and not _is_empty(table, k)]
    named = [k for k in free if k < len(table.names) and _is_time(table.names[k])]
    if "t" not in roles and (len(named) == 1 or len(free) + len(roles) == 2):
        roles["t"] = (named or free)[0]
        free.remove(roles["t"])
    if "value" not in roles and "t" in roles and len(free) == 1:
        roles["value"] = free[0]
    if len(roles) < 2:
        raise InputError(
            f"it has {table.width} columns to choose from. {list_columns(table)} Give names or "
            "numbers, as in columns = {t = 1, value = 2}."
        )
    if roles["t"] == roles["value"]:
        raise InputError("columns: one column is given for two roles.")
    return roles["t"], roles["value"]


def _is_empty(table: Table, index: int) -> bool:
    try:
        return bool(np.isnan(table.column(index)).all())
    except InputError:  # It holds words.
        return table.width > 2


def _is_time(name: str) -> bool:
    return _UNIT.sub("", _folded(name)).strip(" _") in _TIMES


def _unit(name: str) -> str:
    found = _UNIT.search(_folded(name))
    return next(filter(None, found.groups()), "") if found else ""


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


def _seconds(name: str, times: Floats) -> float:
    """The seconds in a unit of the column of times."""
    if (unit := _unit(name)) in SECONDS:
        return SECONDS[unit]
    counts_up = len(times) >= _LEAST_FRAMES and (np.diff(times) == 1).all()
    if unit not in ("", "-") or (counts_up and not _is_time(name)):
        raise InputError(
            f"its times {f'are in {unit}' if unit else 'count up like frames'}. Give the length of "
            "one as time_scale, even if that is 1."
        )
    return 1.0
