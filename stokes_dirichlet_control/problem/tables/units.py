"""The units of lengths and speeds, as headers spell them in lower case."""

import re
from collections.abc import Mapping

import numpy as np

from ...support.arrays import Floats
from ...support.errors import InputError

_METRE = {"km": "kilo", "m": "", "dm": "deci", "cm": "centi", "mm": "milli", "um": "micro"}
_METRES = {
    **{
        spelling: metres
        for (short, prefix), metres in zip(_METRE.items(), (1e3, 1.0, 0.1, 1e-2, 1e-3, 1e-6))
        for spelling in (short, *(prefix + word for word in ("meter", "meters", "metre", "metres")))
    },
    **dict.fromkeys(["μm", "micron", "microns"], 1e-6),
    "nm": 1e-9,
    **dict.fromkeys(["in", "inch", "inches"], 0.0254),
    **dict.fromkeys(["ft", "feet"], 0.3048),
}
SECONDS = {
    **dict.fromkeys(["s", "sec", "second"], 1.0),
    "ms": 1e-3,
    **dict.fromkeys(["us", "μs"], 1e-6),
    "min": 60.0,
    **dict.fromkeys(["h", "hr"], 3600.0),
}
_PIXELS = ("pixels", "pixel", "pix", "px")

_LENGTH, _TIME = "|".join([*_METRES, *_PIXELS]), "|".join([*SECONDS, "frame", "dt"])
UNIT = re.compile(
    rf"(?P<length>{_LENGTH})"
    rf"(?:\s*(?:/|_?per_?|_|p)\s*(?P<per>{_TIME})|[ .*·]?(?P<inverse>{_TIME})\^?[-−]1)?"
)


def is_unit(word: str) -> bool:
    """Whether a word is the unit of a length or a speed."""
    return UNIT.fullmatch(word.strip().casefold()) is not None


def metres(unit: str) -> float | None:
    """The length in a unit, unless that is a pixel or unknown."""
    found = UNIT.fullmatch(unit)
    return _METRES.get(found["length"]) if found else None


def in_pixels(unit: str) -> bool:
    """Whether a length or a speed is not calibrated."""
    return unit.startswith(_PIXELS)


def speed_factors(units: Mapping[str, str], scale: Floats) -> Floats | None:
    """What takes each component to the mesh's length per second, or None if the units do not tell.

    `units` are those that the header names, by role, and `scale` multiplies the positions. Units
    that cannot be converted raise `InputError`.
    """
    positions = {axis: units[role] for axis, role in enumerate("xyz") if role in units}
    speeds = {axis: units[role] for axis, role in enumerate("uvw") if role in units}
    if not speeds or not (positions or any(map(in_pixels, speeds.values()))):
        return None
    factors = {
        axis: np.array([abs(scale[k]) * _per_second(speed, own) for k, own in positions.items()])
        for axis, speed in speeds.items()
    }
    # The axes must agree on how long the mesh's unit is. NaN agrees with nothing.
    if not all(len(each) and np.ptp(each) <= 1e-3 * each[0] for each in factors.values()):
        raise InputError(
            f"it has {describe_units(units)}. With this scale, that gives no speed in the mesh's "
            "length per second. Give the factor that does as velocity_scale."
        )
    return np.array([factors.get(axis, factors[min(factors)])[0] for axis in range(len(scale))])


def describe_units(units: Mapping[str, str]) -> str:
    """The units by role, for a message."""
    return ", ".join(f"{role} in {unit}" for role, unit in units.items())


def _per_second(speed: str, length: str) -> float:
    """How many of a unit of length a unit of speed covers in a second, or NaN if none can tell."""
    found = UNIT.fullmatch(speed)
    seconds = SECONDS.get(found["per"] or found["inverse"], np.nan) if found else np.nan
    if in_pixels(speed) and in_pixels(length):
        return 1 / seconds
    return (metres(speed) or np.nan) / (metres(length) or np.nan) / seconds
