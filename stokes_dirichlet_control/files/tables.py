"""TOML as people type it, and tables in which no key can go unread."""

import re
import reprlib
import tomllib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from .. import validation
from ..errors import InputError, suggest
from ..problem.formula import parse_formula
from ..text import decode, read_bytes

MAX_FILE_BYTES = 1_000_000

_TYPOGRAPHY = str.maketrans("“”„‘’−–\u00a0\u202f", '"""\'\'--  ', "\u200b\ufeff")
_STRING_OR_COMMENT = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)""")
_GROUP_HEADER = re.compile(r"""^(\s*\[\s*(?:boundary|region)\s*\.)([^]"'#\n]+)\]""", re.I | re.M)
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


class Table:
    """A table of the problem file. Keys match in any letter case, and unknown keys are errors."""

    def __init__(self, key: str, content: Any, known: Collection[str] | None) -> None:
        if not isinstance(content, dict):
            raise InputError(
                f"{key} must be a table, written [{key}], not {reprlib.repr(content)}."
            )
        self.key, self._values = key, dict[str, Any]()
        spellings = {validation.plain(name): name for name in known or ()}
        for written, value in content.items():
            name = written if known is None else spellings.get(validation.plain(written))
            if name is None:
                raise InputError(
                    f"{self.path(written)} is unknown. {suggest(written, known or ())}"
                )
            if name in self._values:
                raise InputError(f"{self.path(name)} is given twice.")
            self._values[name] = value

    def path(self, name: str) -> str:
        """The full name of a key."""
        return f"{self.key}.{name}" if self.key else name

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise InputError(f"{self.path(name)} is missing.")
        return self._values[name]

    def table(self, name: str, known: Collection[str] | None) -> "Table":
        """A table within, which is empty if absent."""
        return Table(self.path(name), self._values.get(name, {}), known)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these keys that are present."""
        return {name: self[name] for name in names if name in self}

    def numbers(self, *names: str) -> dict[str, Any]:
        """Like `given`, with numbers in quotes read as numbers."""
        return {name: self._number(name, value) for name, value in self.given(*names).items()}

    def flag(self, name: str, default: bool) -> bool:
        """True or false, in quotes or not."""
        value = str(self._values.get(name, default))
        return validation.keyword(self.path(name), value, ("true", "false")) == "true"

    def _number(self, name: str, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        number = parse_formula(self.path(name), re.sub(r"(?<=\d)_(?=\d)", "", value))
        return number if isinstance(number, float) else value
