"""The cells of a text table: how lines are split, and how numbers are spelt."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

SEPARATORS = ("\t", ";", ",", "|", None)  # The last is any white space.

_NUMBER = re.compile(r"[-+]?(\d+([.,' ]\d+)*\.?|[.,]\d+)([eEdD][-+]?\d+)?")
_MISSING = re.compile(
    r"-*|\.|\?|[-+]?(nan|inf|infinity|1\.#\w+|nan\(\w*\))|n/?a|none|null|#.*", re.IGNORECASE
)
_WORDS = {
    **dict.fromkeys(["true", "yes", "wahr"], 1.0),
    **dict.fromkeys(["false", "no", "falsch"], 0.0),
    **dict.fromkeys(["valid", "ok", "good"], np.inf),
    **dict.fromkeys(
        ["invalid", "bad", "rejected", "substituted", "disabled", "outside", "masked"], -np.inf
    ),
}


def split(lines: Iterable[str], separator: str | None) -> Iterator[list[str]]:
    """The cells of each line."""
    for line in lines:
        if '"' in line:
            yield next(
                csv.reader([line.strip(" ")], delimiter=separator or " ", skipinitialspace=True)
            )
        else:
            yield line.split(separator)


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return _NUMBER.fullmatch(cell.strip()) is not None


def is_missing(cell: str) -> bool:
    """Whether a cell is empty, or says so, as "NaN" and "n/a" do."""
    return _MISSING.fullmatch(cell.strip()) is not None


@dataclass(frozen=True)
class Dialect:
    """How a table is written. `width` is the usual number of cells in a row."""

    separator: str | None
    decimal: str
    width: int

    def is_data(self, row: Sequence[str]) -> bool:
        """Whether a row is one of numbers, with the usual width."""
        numbers = sum(map(is_number, row))
        is_mostly_numbers = 2 * (numbers + sum(map(is_missing, row))) > len(row)
        return len(row) == self.width and numbers >= 2 and is_mostly_numbers

    def number(self, cell: str) -> float:
        """A cell's value as `Table.column` gives it. Raises `ValueError` if it has none."""
        cell = cell.strip()
        if not is_number(cell):
            if is_missing(cell):
                return np.nan
            if (word := re.split(r"\W", cell.casefold())[0]) in _WORDS:
                return _WORDS[word]
            raise ValueError(cell)
        whole, mark, rest = cell.partition(self.decimal)
        if re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,' ]\d{3})+", whole):
            whole = re.sub(r"[.,' ]", "", whole)
        elif self.decimal == "," and "." in whole:
            raise ValueError(cell)
        return float(re.sub("[dD]", "e", f"{whole}.{rest}" if mark else whole))


def find_dialect(lines: Sequence[str]) -> Dialect:
    """The separator that leaves the most numbers in a sample of the lines, in the evenest rows."""
    sample = [line for line in lines[:: len(lines) // 300 + 1] if line.strip()]

    def numeric_rows(separator: str | None) -> list[list[str]]:
        return [row for row in split(sample, separator) if sum(map(is_number, row)) >= 2]

    def merit(separator: str | None) -> tuple[int, int]:
        rows = numeric_rows(separator)
        widths = {len(row) for row in rows}
        return sum(is_number(cell) for row in rows for cell in row), -len(widths)

    rows = numeric_rows(separator := max(SEPARATORS, key=merit))
    widths = np.bincount([len(row) for row in rows], minlength=1)
    width = len(widths) - 1 - int(widths[::-1].argmax())
    numbers = [cell for row in rows if len(row) == width for cell in row if is_number(cell)]
    return Dialect(separator, _decimal_mark(numbers), width)


def _decimal_mark(numbers: Sequence[str]) -> str:
    """The mark that more often cannot be one between thousands."""

    def evidence(mark: str) -> tuple[int, int]:
        marked = [cell.strip() for cell in numbers if re.search(rf"[{mark}][^.,]*$", cell)]
        grouped = sum(bool(re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})", cell)) for cell in marked)
        return len(marked) - grouped, grouped

    return max(".,", key=evidence)
