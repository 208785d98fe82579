"""TOML as people type it."""

import re
import tomllib
from pathlib import Path
from typing import Any

from ...support.errors import InputError
from ...support.text import decode, read_bytes

MAX_FILE_BYTES = 1_000_000

_TYPOGRAPHY = str.maketrans("“”„‘’−–\u00a0\u202f", '"""\'\'--  ', "\u200b\ufeff")
_STRING_OR_COMMENT = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)""")
_GROUP_HEADER = re.compile(
    r"""^(\s*\[\s*(?:boundary|region|quantity)\s*\.)([^]"'#\n]+)\]""", re.I | re.M
)
_WINDOWS_PATH = re.compile(
    r'^([ \t]*(?:file|facets)[ \t]*=[ \t]*)"([^"\'\n]*\\[^"\'\n]*)"', re.I | re.M
)


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables. Slips with only one possible meaning are forgiven."""
    data = read_bytes(path)
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} is over {MAX_FILE_BYTES:,} bytes, too long for a problem file.")
    # A backslash in a path is a separator. TOML would make a line break of "\new.msh".
    text = _WINDOWS_PATH.sub(r"\1'\2'", decode(data, path))
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_repaired(text))
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_quote_line(text, error)}") from None


def _repaired(text: str) -> str:
    text = _GROUP_HEADER.sub(
        lambda found: f'{found[1]}"{found[2].strip()}"]', text.translate(_TYPOGRAPHY)
    )
    pieces = _STRING_OR_COMMENT.split(text)
    for index in range(0, len(pieces), 2):
        piece = re.sub(r"\b(true|false|inf)\b", lambda w: w[0].lower(), pieces[index], flags=re.I)
        piece = re.sub(r"(?<![\w.])\.(?=\d)", "0.", piece)
        pieces[index] = re.sub(r"(?<=\d)\.(?=[eE][-+]?\d|[\s,\]]|$)", ".0", piece)
    return "".join(pieces)


def _quote_line(text: str, error: Exception) -> str:
    found = re.search(r"at line (\d+)", str(error))
    lines = text.split("\n")[int(found[1]) - 1 :] if found else []
    advice = "Words and formulas need quotes, and decimals a point."
    return f" The line is {lines[0].strip()[:80]!r}. {advice}" if lines else ""
