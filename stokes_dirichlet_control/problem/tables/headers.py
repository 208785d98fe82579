"""The names of the columns, from the lines above the numbers."""

import re
from collections.abc import Sequence

from .cells import SEPARATORS, Dialect, split
from .names import meaning
from .units import is_unit

_WORD = re.compile(r'"[^"]*"|(?:[^\s\[(]|\s*\[[^]]*\]|\s*\([^)]*\))+')  # With its unit.
_LAST_LINES = 10


def find_names(titles: Sequence[str], dialect: Dialect) -> list[str]:
    """The columns' names, from the line that has most known ones, with any units from below it."""
    last = titles[-_LAST_LINES:]
    candidates = [
        (names, last[k + 1 : k + 2])
        for k, line in reversed(list(enumerate(last)))
        for names in _readings(line, dialect)
        if _known(names) or len(names) == dialect.width
    ]
    if not candidates:
        return []
    names, below = max(
        candidates, key=lambda candidate: (_known(candidate[0]), len(candidate[0]) == dialect.width)
    )
    units = [cell.strip(" []()") for row in split(below, dialect.separator) for cell in row]
    if len(units) == len(names) and any(map(is_unit, units)):
        return [f"{name} [{unit}]" if unit else name for name, unit in zip(names, units)]
    return names


def _readings(line: str, dialect: Dialect) -> list[list[str]]:
    """The ways to split a line into names: at separators, by DaVis's quotes, or after units."""
    marked = [re.findall(pattern, line) for pattern in (r'"([^"]*)"', r'[^\s#";,][^]";,]{,80}]')]
    separated = [_names(line, separator) for separator in (dialect.separator, *SEPARATORS)]
    return separated + [names for names in marked if len(names) == dialect.width and _known(names)]


def is_header(line: str, dialect: Dialect) -> bool:
    """Whether a line names positions or velocities."""
    return _known(_names(line, dialect.separator)) > 0


def _known(names: Sequence[str]) -> int:
    """How many names are positions or velocities. One or two among many words are chance."""
    count = sum(meaning(name).is_known for name in names)
    return count if count > 2 or (count == 2 and len(names) <= 4) else 0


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


def with_title_units(names: Sequence[str], title: str) -> list[str]:
    """Names that lack a unit get one from the title, where PIVlab and COMSOL state them."""

    def completed(name: str) -> str:
        found = meaning(name)
        if found.unit or not found.is_known:
            return name
        units = re.findall(rf"(?<!\w){re.escape(name)}\s*\[([^]]*)\]", title)
        if found.quantity == "position":
            units += re.findall(r"(?i)length ?unit\W+(\w+)", title)
        return next((f"{name} [{unit}]" for unit in units if is_unit(unit)), name)

    return [completed(name) for name in names]


def davis_names(title: str | None, width: int) -> list[str]:
    """The columns' names in a DaVis file, whose title gives the units and whose width the rest."""
    units = [word for word in re.findall(r'"+([^"]*)"+', title or "") if is_unit(word)]
    roles = {4: "xyuv", 5: "xyuvw", 6: "xyzuvw"}.get(width, "")
    if not units or (width > 4 and "3D" not in (title or "")):
        return []
    return [f"{role} [{units[0 if role in 'xyz' else -1]}]" for role in roles]
