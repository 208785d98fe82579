"""Tables in which no key can go unread."""

import re
import reprlib
from collections.abc import Collection, Iterator
from typing import Any

from ...support import validation
from ...support.errors import InputError, suggest
from ..formula import parse_names

_VARIABLES = ("x", "y", "z", "shear_rate")  # With any of them, a text is left for others to judge.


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
        """The values of those of the named keys that are present."""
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
        number = parse_names(self.path(name), re.sub(r"(?<=\d)_(?=\d)", "", value), _VARIABLES)
        return number if isinstance(number, float) else value
