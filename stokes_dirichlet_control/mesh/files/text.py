"""What the formats that are text have in common."""

import gzip
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...support.arrays import Floats, Indices
from ...support.errors import InputError
from ...support.notices import LOG
from ...support.text import decode

_AS_PYTHON = str.maketrans("dD,", "ee ")  # Fortran writes 1d-3.


@contextmanager
def record(name: str) -> Iterator[None]:
    """Blame a named record for what NumPy raises, as the readers take a file's counts on trust."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{name[:80]} needs more memory than there is, or is damaged.") from None
    except (ValueError, LookupError, TypeError, ArithmeticError, SyntaxError) as error:
        raise InputError(f"{name[:80]} is damaged or cut short ({str(error)[:80]}).") from error


def text_of(data: bytes, path: Path, comment: str, end: str = "") -> str:
    """A file's text without comments. `end` is the word that closes it, if the format has one."""
    text = decode(data, path)
    if not end:
        notice_open_end(text, path)
    text = re.sub(comment, "", text, flags=re.MULTILINE)
    if end and not (found := re.search(rf"(?im)^[ \t]*{end}\b", text)):
        raise InputError(f"it is cut short, or lacks its last line, {end}.")
    return text[: found.start()] if end and found else text


def notice_open_end(text: str, path: Path) -> None:
    """Warn of a last line with no line break. It may be cut, but some editors end files so."""
    if text.rpartition("\n")[2].strip():
        LOG.warning(f"{path} ends with no line break. Is it cut short?")


def lines_of(text: str) -> Iterator[str]:
    """The lines that are not blank, stripped."""
    return filter(None, map(str.strip, text.split("\n")))


def take(lines: Iterator[str], count: int) -> list[str]:
    """The next lines, which must be there."""
    if len(taken := list(islice(lines, count))) < count:
        raise ValueError(f"{len(taken)} lines of {count}")
    return taken


def by_word(lines: list[str], column: int) -> dict[int, list[str]]:
    """The lines for each whole number that stands in this column."""
    found = defaultdict(list)
    for line in lines:
        found[int(line.split()[column])].append(line)
    return found


def numbers(text: str) -> Floats:
    """All numbers of a text, between commas or white space."""
    return np.array(text.translate(_AS_PYTHON).split(), dtype=float)


def whole(values: Floats) -> Indices:
    """The numbers as integers. Raises `ValueError` if any is not whole."""
    if len(others := values[~(abs(values) <= 2**53) | (values != values.round())]):
        raise ValueError(f"{others[0]} is no whole number")
    return values.astype(np.int64)


def unpacked(data: bytes) -> bytes:
    """The contents of a file that gzip may have compressed."""
    try:
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"it is damaged or cut short ({error}).") from None


def parse_xml(data: bytes) -> ElementTree.Element:
    """The root of a document, which may be compressed. The parser limits how far entities grow."""
    try:
        return ElementTree.fromstring(unpacked(data))
    except ElementTree.ParseError as error:
        raise InputError(f"it is not valid XML: {error}.") from None
