"""Tecplot's ASCII format, which TSI and DaVis write too.

VTK's reader and meshio's take neither TSI's header in one line nor zones without cells.
"""

import re
from collections.abc import Sequence

import numpy as np

from ..errors import InputError
from ..support.arrays import Floats
from .cells import find_dialect
from .delimited import read_delimited
from .table import Table, check_size, of_array

_VARIABLES = re.compile(r'(?:^|[\s,"])VARIABLES\s*=', re.IGNORECASE)
_NAMES_END = re.compile(
    r'"[^"]*"|\b(ZONE|DATASETAUXDATA|FILETYPE|TEXT)\b|\n\s*[-+.\d#]', re.IGNORECASE
)
_STARTS_WITH_NUMBER = re.compile(r"\s*([-+.\d]|nan)", re.IGNORECASE)
_HEAD_LINES = 1000


def is_tecplot(lines: Sequence[str]) -> bool:
    """Whether the file lists its variables so."""
    return any(_VARIABLES.search(line) for line in lines[:_HEAD_LINES])


def read_tecplot(lines: Sequence[str]) -> Table:
    """The nodes of all zones."""
    names = _variables("\n".join(lines[:_HEAD_LINES]))
    zones = [_zone(head, body, names) for head, body in _zones(lines)]
    if not zones:
        raise InputError("it has no rows of numbers.")
    return of_array(names, np.concatenate(zones))


def _variables(head: str) -> list[str]:
    listed = _VARIABLES.split(head, maxsplit=1)[1]
    end = next((m.start() for m in _NAMES_END.finditer(listed) if m[0][0] != '"'), None)
    names = re.findall(r'"([^"]*)"|\'([^\']*)\'|([^\s,]+)', listed[:end])
    return ["".join(spellings).strip() for spellings in names]


def _zones(lines: Sequence[str]) -> list[tuple[str, list[str]]]:
    """The lines of words before each run of numbers, and that run."""
    zones: list[tuple[str, list[str]]] = []
    head: list[str] = []
    for line in lines:
        if _STARTS_WITH_NUMBER.match(line):
            if head:
                zones.append((re.sub(r'"[^"]*"', "", " ".join(head)).upper(), []))
                head = []
            if zones:
                zones[-1][1].append(line)
        elif line.strip() and not line.lstrip().startswith("#"):
            head.append(line)
    return zones


def _zone(head: str, body: list[str], names: Sequence[str]) -> Floats:
    if "CELLCENTERED" in head or "VARSHARELIST" in head or "PASSIVEVARLIST" in head:
        raise InputError("a zone has cell-centred or shared variables. Save all at the nodes.")
    sizes = dict(re.findall(r"\b(I|J|K|N|NODES)\s*=\s*(\d+)", head))
    count = int(sizes.get("N") or sizes.get("NODES") or np.prod([int(n) for n in sizes.values()]))
    is_block, has_cells = re.search(r"=\s*(FE)?BLOCK", head), sizes.keys() & {"N", "NODES"}
    body = body[:count] if has_cells and not is_block else body
    dialect = find_dialect(body)
    if not is_block and dialect.width == len(names):
        table = read_delimited(body, names)
        return np.column_stack([table.column(k) for k in range(len(names))])
    values = _stream(body, dialect.decimal)
    count = count if sizes else len(values) // len(names)
    if len(values) < count * len(names) or (not has_cells and len(values) > count * len(names)):
        raise InputError(
            f"a zone has {len(values):,} numbers, and should have {count:,} for each of "
            f"{len(names)} variables."
        )
    return values[: count * len(names)].reshape((count, len(names)), order="F" if is_block else "C")


def _stream(body: Sequence[str], decimal: str) -> Floats:
    """All numbers, however they are wrapped. 3*0.5 stands for three of them."""
    text = " ".join(body).replace(",", "." if decimal == "," else " ")
    words = re.sub(r"(?<=[\d.])[dD](?=[-+\d])", "e", text).split()
    try:
        if "*" not in text:
            return np.array(words, dtype=float)
        counts, _, values = zip(*(word.rpartition("*") for word in words))
        repeats = np.array([int(count or 1) for count in counts])
        check_size(int(repeats.max()))
        return np.repeat(np.array(values, dtype=float), repeats)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"a zone holds more than numbers ({error}).") from None
