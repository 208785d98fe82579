"""A file of measurements as a table, whatever its format."""

from pathlib import Path

from ..errors import InputError
from ..support.text import decode, marked_encoding, read_bytes
from .delimited import read_delimited
from .table import MAX_BYTES, Table, check_size
from .tecplot import is_tecplot, read_tecplot
from .vtk import ENDINGS, read_vtk

_TYPOGRAPHY = str.maketrans("−–\u00a0\u202f’", "--  '", "\u200b\ufeff")
_SAMPLE = 1_000_000


def read_table(path: Path) -> Table:
    """Raises `InputError`, which need not name the file."""
    if not path.is_file():
        raise InputError("there is no such file.")
    if (size := path.stat().st_size) > MAX_BYTES:
        raise InputError(f"it has {size:,} bytes, and the limit is {MAX_BYTES:,}. Thin it out.")
    if path.suffix.lower() in ENDINGS:
        return read_vtk(path)
    data = read_bytes(path)
    if marked_encoding(data) is None and b"\0" in data[:_SAMPLE].rstrip(b"\0"):
        raise InputError(
            f"it is not text. Export it as CSV, Tecplot ASCII or {', '.join(ENDINGS)}."
        )
    check_size(data.count(b"\n") - 1000)  # Less a long header.
    text = decode(data, path)
    lines = (text if text.isascii() else text.translate(_TYPOGRAPHY)).split("\n")
    return read_tecplot(lines) if is_tecplot(lines) else read_delimited(lines)
