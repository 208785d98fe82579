"""Rows of numbers in text, under any title lines: CSV, OpenPIV, PIVlab, DaVis and Dantec."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...support.arrays import Floats
from ...support.errors import InputError
from ...support.notices import LOG
from .cells import Dialect, find_dialect, is_missing, is_number, split
from .headers import davis_names, find_names, is_header
from .table import Table, finite

_MOST_TITLE_LINES = 10_000


def read_delimited(lines: Sequence[str]) -> Table:
    """The table in these lines."""
    dialect = find_dialect(lines)
    first = _first_row(lines, dialect)
    titles = [line for line in lines[:first] if re.search(r"\w", line)]
    davis = next((line for line in titles if re.match(r'"?#\s*DaVis', line)), None)
    names = davis_names(davis, dialect.width) or find_names(titles, dialect)
    if dialect.separator and any(names[dialect.width :]):  # Most rows lack their last cells.
        dialect = replace(dialect, width=len(names))
    table = _plain_numbers(lines[first:], dialect) or _any_cells(lines, first, dialect)
    return _named(table, names)


def _first_row(lines: Sequence[str], dialect: Dialect) -> int:
    """The index of the first line of data. Numbers above a header belong to the title."""
    header = next((k for k, line in enumerate(lines[:200]) if is_header(line, dialect)), None)
    for start in (header or 0, 0):
        rows = enumerate(split(lines[start:_MOST_TITLE_LINES], dialect.separator), start)
        if (first := next((k for k, row in rows if dialect.is_data(row)), None)) is not None:
            while first and _is_short_row(lines[first - 1], dialect):
                first -= 1
            while (
                header is not None and first > header + 1 and _is_spoilt(lines[first - 1], dialect)
            ):
                first -= 1
            return first
    raise InputError("it has no rows of numbers, two or more in each.")


def _is_spoilt(line: str, dialect: Dialect) -> bool:
    """Whether a line below the header is a row with words for some numbers, and so no title."""
    (row,) = split([line], dialect.separator)
    return len(row) == dialect.width and any(map(is_number, row)) and not line.startswith("#")


def _is_short_row(line: str, dialect: Dialect) -> bool:
    """Whether a line is a row with gaps. Spreadsheets may drop empty cells at the end."""
    (row,) = split([line], dialect.separator)
    is_cut = dialect.separator is not None or len(row) == dialect.width
    return (
        is_cut
        and 1 < len(row) <= dialect.width
        and not line.startswith("#")
        and all(is_number(c) or is_missing(c) for c in row)
    )


def _named(table: Table, names: Sequence[str]) -> Table:
    """The table with names. They may omit an empty last column, or R's column of row numbers."""
    lacking = table.width - len(names)
    if not names or lacking == 0 or (lacking < 0 and not any(names[table.width :])):
        return replace(table, names=names)
    with suppress(InputError):
        if lacking == 1 and np.isnan(table.column(len(names))).all():
            return replace(table, names=names)
        if lacking == 1 and (np.diff(table.column(0)) == 1).all():
            return replace(table, names=["", *names])
    uncertainty = (
        f"its header names {len(names)} columns, and its rows have {table.width}. If commas are "
        "both separator and decimal mark, save it with semicolons."
    )
    return replace(table, uncertainty=uncertainty)


def _plain_numbers(lines: Sequence[str], dialect: Dialect) -> Table | None:
    """The table from NumPy's fast reader, or None if that cannot read the lines."""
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
    table = Table((), rows.shape[1], lambda index: finite(rows[:, index]))
    return table if table.width == dialect.width else None


def _any_cells(lines: Sequence[str], first: int, dialect: Dialect) -> Table:
    """The table from lines that may have words, short rows and text among the numbers."""
    width, numbers, rows, skipped = dialect.width, [], [], []
    for number, row in enumerate(split(lines[first:], dialect.separator), first + 1):
        if not "".join(row).strip():
            continue
        if row[0].startswith("# ") or not (any(map(is_number, row)) or all(map(is_missing, row))):
            skipped.append(number)
            continue
        if len(row) > width and "".join(row[width:]).strip():
            raise InputError(f"line {number} has {len(row)} cells, and the others have {width}.")
        if len(row) < width:  # Between spaces, there is no telling which cells are missing.
            row = (row if dialect.separator else []) + [""] * width
        numbers.append(number)
        rows.append(row)
    if skipped:
        LOG.warning(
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
