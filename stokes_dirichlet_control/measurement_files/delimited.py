"""Rows of numbers in text, under any title lines: CSV, OpenPIV, PIVlab, DaVis and Dantec."""

import logging
import re
import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..support.arrays import Floats
from .cells import SEPARATORS, Dialect, find_dialect, is_missing, is_number, split
from .names import is_unit, meaning
from .table import Table, of_array

_MOST_TITLE_LINES = 10_000
_WORD = re.compile(r'"[^"]*"|(?:[^\s\[(]|\s*\[[^]]*\]|\s*\([^)]*\))+')  # With its unit.


def read_delimited(lines: Sequence[str], names: Sequence[str] = ()) -> Table:
    """The table in these lines. `names` stand in for a header."""
    dialect = find_dialect(lines)
    rows = split(lines[:_MOST_TITLE_LINES], dialect.separator)
    first = next((k for k, row in enumerate(rows) if dialect.is_data(row)), None)
    if first is None:
        raise InputError("it has no rows of numbers.")
    while first and _is_short_row(lines[first - 1], dialect):
        first -= 1
    titles = [line for line in lines[:first] if re.search(r"\w", line)]
    davis = next((line for line in titles if re.match(r'"?#\s*DaVis', line)), None)
    names = names or _header(titles, dialect) or _davis_names(davis, dialect.width)
    if any(names[dialect.width :]):
        dialect = replace(dialect, width=len(names))
    table = _plain_numbers(lines[first:], dialect) or _any_cells(lines, first, dialect)
    return replace(table, names=names, masks_with_zeros=davis is not None)


def _is_short_row(line: str, dialect: Dialect) -> bool:
    """Spreadsheets may drop empty cells at the end, and a gap may have no number at all."""
    (row,) = split([line], dialect.separator)
    is_cut = dialect.separator is not None or len(row) == dialect.width
    return (
        is_cut
        and 1 < len(row) <= dialect.width
        and not line.startswith("#")
        and all(is_number(c) or is_missing(c) for c in row)
    )


def _header(titles: Sequence[str], dialect: Dialect) -> list[str]:
    """The line that names most known columns, joined with a line of units below it."""

    def known(names: Sequence[str]) -> int:
        return sum(meaning(name).is_known for name in names)

    last = titles[-10:]
    candidates = [
        (k, _names(line, separator))
        for k, line in reversed(list(enumerate(last)))
        for separator in (dialect.separator, *SEPARATORS)
    ]
    k, names = max(
        candidates,
        key=lambda own: (known(own[1]) * (known(own[1]) > 1), len(own[1]) == dialect.width),
        default=(0, []),
    )
    if known(names) < 2 and len(names) != dialect.width:
        return []
    if len(names) < dialect.width - (dialect.separator is not None) or (
        dialect.separator is None and len(names) > dialect.width
    ):
        raise InputError(
            f"its header names {len(names)} columns, and its rows have {dialect.width}. If commas "
            "are both separator and decimal mark, save it with semicolons."
        )
    units = [
        cell.strip(" []()") for cell in next(split(last[k + 1 : k + 2] or [""], dialect.separator))
    ]
    if len(units) == len(names) and any(map(is_unit, units)):
        return [f"{name} [{unit}]" if unit else name for name, unit in zip(names, units)]
    return names


def _names(line: str, separator: str | None) -> list[str]:
    line = re.sub(r"^ *(#+|%+|//) *", "", line)
    if separator is not None:
        return [cell.strip().strip("'") for cell in next(split([line], separator))]
    names: list[str] = []
    for word in _WORD.findall(line):
        if names and is_unit(word):
            names[-1] += f" {word}"
        else:
            names.append(word.strip("\"'"))
    return names


def _davis_names(title: str | None, width: int) -> list[str]:
    """Its one title line gives the units, and the width tells the columns."""
    units = [word for word in re.findall(r'"+([^"]*)"+', title or "") if is_unit(word)]
    roles = {4: "xyuv", 5: "xyuvw", 6: "xyzuvw"}.get(width, "")
    if not units or (width > 4 and "3D" not in (title or "")):
        return []
    return [f"{role} [{units[0 if role in 'xyz' else -1]}]" for role in roles]


def _plain_numbers(lines: Sequence[str], dialect: Dialect) -> Table | None:
    """NumPy's fast reader, if it takes the lines."""
    text, separator = "\n".join(lines).strip("\n") + "\n", dialect.separator
    if dialect.decimal == ",":
        if "." in text or separator == ",":
            return None
        text = text.replace(",", ".")
    if separator is not None:
        for gap in (separator, separator, "\n"):
            text = text.replace(separator + gap, f"{separator}nan{gap}")
    try:
        with warnings.catch_warnings(action="ignore"):
            rows = np.loadtxt(text.split("\n"), delimiter=separator, comments=None, ndmin=2)
    except ValueError:
        return None
    return (
        of_array((), np.where(np.isinf(rows), np.nan, rows))
        if rows.shape[1] == dialect.width
        else None
    )


def _any_cells(lines: Sequence[str], first: int, dialect: Dialect) -> Table:
    """Words, short rows and lines of text among the numbers."""
    width, numbers, rows, skipped = dialect.width, [], [], []
    for number, row in enumerate(split(lines[first:], dialect.separator), first + 1):
        if not any(map(is_number, row)) or row[0].startswith("#") or (len(row) == 1):
            if not all(map(is_missing, row)):
                skipped.append(number)
            if skipped[-1:] == [number] or not "".join(row).strip() or row[0].startswith("#"):
                continue
        if len(row) > width and "".join(row[width:]).strip():
            raise InputError(f"line {number} has {len(row)} cells, and the others have {width}.")
        if len(row) < width:  # Between spaces, there is no telling which cells are missing.
            row = (row if dialect.separator else []) + [""] * width
        numbers.append(number)
        rows.append(row)
    if skipped:
        logging.getLogger("stokes_dirichlet_control").warning(
            f"{len(skipped):,} lines of text among the measurements are passed over, from line "
            f"{skipped[0]}: {lines[skipped[0] - 1][:60]!r}."
        )
    return Table(
        (), width, lambda index: _converted([row[index] for row in rows], numbers, dialect)
    )


def _converted(cells: Sequence[str], lines: Sequence[int], dialect: Dialect) -> Floats:
    values, has_points = np.empty(len(cells)), dialect.decimal == "."
    for k, cell in enumerate(cells):
        try:
            values[k] = float(cell) if has_points and cell[-1:].isdigit() else dialect.number(cell)
        except ValueError:
            try:
                values[k] = dialect.number(cell)
            except ValueError:
                raise InputError(
                    f"line {lines[k]} has {cell.strip()[:40]!r} where a number is needed, with "
                    f"the decimal mark {dialect.decimal!r} as in the other lines."
                ) from None
    return values
