"""What the name of a column says: its quantity, its axis and its unit."""

import re
import unicodedata
from dataclasses import dataclass

from .units import UNIT, is_unit

_TRAILING_UNIT = re.compile(rf"(?<=\w)[\s_/,]+(?:in\s+)?({UNIT.pattern})$")
# What can only be meant as a unit, though none that is known: [a.u.] or (furlong/s), but not [-].
_OTHER_UNIT = re.compile(r"(?<=\[)[^]]*[a-z][^]]+(?=\])|(?<=\()[^)]*/[^)]*(?=\))")
_BRACKETS = re.compile(r"[\[(]([^])]*)[\])]")
_MEANS = re.compile(r"mean|average|avg|component|comp")
_STEMS = {
    **dict.fromkeys(
        ["", "pos", "position", "coord", "coords", "coordinate", "point", "points"], "position"
    ),
    **dict.fromkeys(["u", "v", "vel", "velocity", "velocities", "control"], "velocity"),
}


@dataclass(frozen=True)
class Meaning:
    """What a column's name says. One `family` makes a vector, and `axis` is a letter or a digit."""

    word: str
    quantity: str | None
    family: str
    axis: str
    unit: str

    @property
    def is_known(self) -> bool:
        """Whether the column is a position or a velocity."""
        return self.quantity is not None


def meaning(name: str) -> Meaning:
    """Read a name such as x, "X (mm)[mm]", "Velocity u [m/s]", Vx, U_mean or Points:0."""
    text = unicodedata.normalize("NFKC", name).strip().casefold()
    units = _OTHER_UNIT.findall(text) + [unit for unit in _BRACKETS.findall(text) if is_unit(unit)]
    text = _BRACKETS.sub(lambda m: m[1] if m[1] in tuple("xyzuvw0123") else "", text).strip()
    if found := _TRAILING_UNIT.search(text):
        units, text = [*units, found[1]], text[: found.start()]
    word, unit = re.sub(r"[^\w|']|_", "", text), units[-1].strip() if units else ""
    bare = _MEANS.sub("", word)
    mean = "mean " if bare != word else ""
    for stem, axis in ((bare[:-1], bare[-1:]), (bare[1:], bare[:1])):
        if axis in tuple("xyz0123") and stem in _STEMS and (stem or axis.isalpha()):
            return Meaning(word, _STEMS[stem], f"{mean}{stem}:{axis.isdigit()}", axis, unit)
        if axis in tuple("uvw") and stem in ("", "vel", "velocity"):
            return Meaning(word, "velocity", mean + stem, axis, unit)
    return Meaning(word, None, "", "", unit)
