"""A file of measurements as a table, whatever its format."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...mesh.files.tecplot_zones import read_zones
from ...mesh.files.text import notice_open_end
from ...mesh.files.vtk import ENDINGS
from ...support.arrays import Floats
from ...support.errors import InputError
from ...support.text import decode, read_bytes
from .delimited import read_delimited
from .headers import with_title_units
from .table import MAX_BYTES, Table, check_size, finite
from .vtk import read_vtk

_TYPOGRAPHY = str.maketrans("−–\u00a0\u202f’", "--  '", "\u200b\ufeff")
# OpenFOAM's rows.
_IN_BRACKETS = re.compile(r"(?m)^\s*\(\s*[-+.\d][-+.\deE]*\s[-+.\deE ()\t]+\)\s*$")
_SAMPLE, _TITLE = 1_000_000, 10_000  # In characters.


def read_table(path: Path) -> Table:
    """The table in a file of any format. Its `InputError` need not name the file."""
    if not path.is_file():
        raise InputError("there is no such file.")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise InputError(f"it has {size:,} bytes, and the limit is {MAX_BYTES:,}. Thin it out.")
    if path.suffix.lower() in ENDINGS:
        return read_vtk(path)
    data = read_bytes(path)
    check_size(data.count(b"\n") - 1000)  # Less a long header.
    advice = f"Export it as CSV, Tecplot ASCII or {', '.join(ENDINGS)}."
    text = decode(data, path, advice)
    if "\0" in text:
        raise InputError(f"it is not text. {advice}")
    text = text if text.isascii() else text.translate(_TYPOGRAPHY)
    if _IN_BRACKETS.search(text[:_TITLE]):
        text = re.sub(r"[();]", " ", text)
    notice_open_end(text, path)
    is_tecplot = re.search(r'(?i)(?<![^\s,"])VARIABLES\s*=', text[:_SAMPLE])
    table = _read_tecplot(text) if is_tecplot else read_delimited(text.split("\n"))
    return replace(table, names=with_title_units(table.names, text[:_TITLE]))


def _read_tecplot(text: str) -> Table:
    """The nodes of all zones."""
    names, zones = read_zones(text)

    def column(index: int) -> Floats:
        if any(index in zone.in_cells for zone in zones):
            raise InputError(f"its variable {names[index]} is cell-centred. Save it at the nodes.")
        return finite(np.concatenate([zone.variables[index] for zone in zones]))

    return Table(names, len(names), column)
