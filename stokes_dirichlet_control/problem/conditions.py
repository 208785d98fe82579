"""Boundary conditions, as users state them. Each checks its own keys, and gives its own terms."""

import reprlib
from dataclasses import KW_ONLY, dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from ..forms.sides import Opening, Side, Site, SlipWall
from ..mesh.domain import Domain
from ..support import validation
from ..support.errors import InputError
from .fields import Data, Field, checked_range, number, timed_number
from .measured import read_samples
from .objectives import Measurements
from .tabulated import Tabulated
from .time import at_most
from .waveform import Waveform, check_inflow
from .where import Where


class Kind(IntEnum):
    """What decides the velocity on a facet. On any opening, which is an `OUTFLOW`, it is free."""

    WALL = 0
    VELOCITY = 1
    OUTFLOW = 2
    SLIP = 3
    AXIS = 4
    CONTROL = 5
    NORMAL = 6
    TANGENTIAL = 7
    AMPLITUDE = 8


# The names among a part's data of those ends of its ranges that depend on time.
TIMED_ENDS = {name: (f"least_{name}", f"most_{name}") for name in ("amplitude", "flux")}
MAX_HARMONICS = 100
_DIRECTIONS = {"normal": Kind.NORMAL, "tangential": Kind.TANGENTIAL}


@dataclass(frozen=True)
class Condition:
    """What holds on a part of the boundary. Its methods take the part's `key`, for messages."""

    _: KW_ONLY
    curve: Data | None = None
    where: Where | None = None

    def kind(self, key: str) -> Kind:
        """What decides the velocity on the part."""
        raise no_condition(key, self)

    def settings(self, key: str) -> dict[str, Any]:
        """The condition's numbers and words, checked, as arguments of `Part`."""
        return {}

    def fields(self, key: str, domain: Domain) -> dict[str, Field]:
        """The condition's data that may vary along the part, checked, by name."""
        return {}

    def side(self, site: Site) -> Side:
        """The natural condition, for a part on which the velocity is free in any direction."""
        raise NotImplementedError


@dataclass(frozen=True)
class Wall(Condition):
    """No slip: u = 0.

    Args:
        curve: The true shape: "auto" (the default), "none", or a formula that is zero on it.
        where: Picks the facets in place of a group: "x < 1", a locator, or "otherwise".
    """

    def kind(self, key: str) -> Kind:
        return Kind.WALL


@dataclass(frozen=True)
class Velocity(Condition):
    """A given velocity, or a fully developed inflow.

    Args:
        value: The velocity, as a vector of numbers, formulas or functions. Or a table, as
            `Measurements`, which is interpolated along the part.
        inflow: In place of `value`, the rate of this fluid's developed flow into the domain. In
            time it may be a formula or a function of t, or a `Waveform`.
        curve: The true shape: "auto" (the default), "none", or a formula that is zero on it.
        where: Picks the facets in place of a group: "x < 1", a locator, or "otherwise".
    """

    value: Data | Measurements | None = None
    _: KW_ONLY
    inflow: Data | None = None

    def kind(self, key: str) -> Kind:
        return Kind.VELOCITY

    def settings(self, key: str) -> dict[str, Any]:
        if self.inflow is None and self.value is None:
            raise InputError(f"{key}.value is missing. Give it, or the rate inflow.")
        if self.inflow is not None and self.value is not None:
            raise InputError(f"{key}: give value or inflow, not both.")
        if self.inflow is None or self._timed_inflow(key):
            return {}
        return {"inflow": number(f"{key}.inflow", self.inflow)}

    def _timed_inflow(self, key: str) -> Field | None:
        if isinstance(self.inflow, Waveform):
            check_inflow(f"{key}.inflow", self.inflow)
        return timed_number(f"{key}.inflow", self.inflow)

    def fields(self, key: str, domain: Domain) -> dict[str, Field]:
        if inflow := self._timed_inflow(key):
            return {"inflow": inflow}
        key = f"{key}.value"
        if isinstance(self.value, Measurements):
            return {"value": Tabulated(key, read_samples(domain, key, self.value, is_profile=True))}
        return {} if self.value is None else {"value": Field(key, self.value, domain.dim)}


@dataclass(frozen=True, kw_only=True)
class Open(Condition):
    """An opening, where the velocity is free: the base of `Pressure` and `Outflow`."""

    resistance: float | None = None
    compliance: float | None = None
    distal_resistance: float | None = None
    backflow: str | None = None

    def kind(self, key: str) -> Kind:
        return Kind.OUTFLOW

    def settings(self, key: str) -> dict[str, Any]:
        settings: dict[str, Any] = {}
        for word in ("resistance", "compliance", "distal_resistance"):
            if (given := getattr(self, word)) is not None:
                name = f"{key}.{word}"
                settings[word] = validation.not_negative(name, number(name, given)) or None
        if settings.get("compliance") and not settings.get("distal_resistance"):
            raise InputError(f"{key}.compliance needs a distal_resistance to drain through.")
        if self.backflow is not None:
            word = validation.keyword(f"{key}.backflow", self.backflow, ("damped", "free"))
            settings["backflow"] = None if word == "free" else word
        return settings

    def side(self, site: Site) -> Side:
        is_damped = "backflow" in site.settings
        return Opening(site.ds, site.pressure, site.density if is_damped else None)


@dataclass(frozen=True)
class Pressure(Open):
    """A given pressure: ν ∂u/∂n − pn = −value·n.

    Args:
        value: The pressure, as a number, a formula or a function.
        resistance: This times the part's flux out of the fluid is added to the pressure.
        compliance: Makes the part a Windkessel, which stores this much volume per pressure.
        distal_resistance: What the Windkessel drains through. In a steady flow, the two add.
        backflow: With "damped", fluid that flows in here brings no kinetic energy with it.
        curve: The true shape: "auto" (the default), "none", or a formula that is zero on it.
        where: Picks the facets in place of a group: "x < 1", a locator, or "otherwise".
    """

    value: Data

    def fields(self, key: str, domain: Domain) -> dict[str, Field]:
        return {"pressure": Field(f"{key}.value", self.value, domain.dim, scalar=True)}


@dataclass(frozen=True)
class Outflow(Open):
    """The natural condition ν ∂u/∂n − pn = −Pn. P is zero, or hydrostatic with the mean zero.

    Args:
        resistance: This times the part's flux out of the fluid is added to P.
        compliance: Makes the part a Windkessel, which stores this much volume per pressure.
        distal_resistance: What the Windkessel drains through. In a steady flow, the two add.
        backflow: With "damped", fluid that flows in here brings no kinetic energy with it.
        curve: The true shape: "auto" (the default), "none", or a formula that is zero on it.
        where: Picks the facets in place of a group: "x < 1", a locator, or "otherwise".
    """


@dataclass(frozen=True)
class Slip(Condition):
    """No flux, and no shear stress or that of Navier's law.

    Args:
        slip_length: If given, the wall shear stress is viscosity · u / slip_length.
        curve: The true shape: "auto" (the default), "none", or a formula that is zero on it.
        where: Picks the facets in place of a group: "x < 1", a locator, or "otherwise".
    """

    _: KW_ONLY
    slip_length: float | None = None

    def kind(self, key: str) -> Kind:
        return Kind.SLIP

    def settings(self, key: str) -> dict[str, Any]:
        if self.slip_length is None:
            return {}
        name = f"{key}.slip_length"
        return {"slip_length": validation.positive(name, number(name, self.slip_length))}

    def side(self, site: Site) -> Side:
        length = site.settings.get("slip_length")
        return SlipWall(site.ds, site.number(1 / length) if length else 0, is_true=site.is_bent)


@dataclass(frozen=True, kw_only=True)
class Control(Condition):
    """The control y acts here: u = y.

    Args:
        lower: Its lower bound: a vector, a scalar for a `direction`, or a number for a `profile`.
        upper: Its upper bound, likewise.
        linear_cost: A vector g, which adds ∫g·y to the objective.
        direction: "normal" (out of the fluid) or "tangential" (with the fluid on the left) makes y
            a scalar times that direction. On a surface, a tangential y has a component for each of
            the two axes nearest the tangent plane, and bounds may be vectors.
        profile: Makes y one unknown amplitude times this vector. With "developed", the amplitude is
            the rate of inflow.
        flux: Limits ∫y·n to a number, or to (lowest, highest). In time, this and the bounds hold
            at every instant, and may depend on t.
        harmonics: With a period, the control has only a mean and so many tones.
        constant: In time, the control is the same at all times.
        curve: The true shape: "auto" (the default), "none", or a formula that is zero on it.
        where: Picks the facets in place of a group: "x < 1", a locator, or "otherwise".
    """

    lower: Data | None = None
    upper: Data | None = None
    linear_cost: Data | None = None
    direction: str | None = None
    profile: Data | None = None
    flux: Data | None = None
    harmonics: int | None = None
    constant: bool = False

    def kind(self, key: str) -> Kind:
        if self.direction is None:
            return Kind.CONTROL if self.profile is None else Kind.AMPLITUDE
        if self.profile is not None:
            raise InputError(f"{key}: a profile is a vector, and so leaves no direction to give.")
        return _DIRECTIONS[validation.keyword(f"{key}.direction", self.direction, _DIRECTIONS)]

    def settings(self, key: str) -> dict[str, Any]:
        settings: dict[str, Any] = {}
        for name, (keys, ends) in self._ranges(key).items():
            numbers = [
                absent if timed_number(own, end) else end
                for own, end, absent in zip(keys, ends, (-np.inf, np.inf))
            ]
            title = f"{key}.flux" if name == "flux" else f"{key}.lower and upper"
            settings[name] = checked_range(title, numbers)
        if validation.flag(f"{key}.constant", self.constant):
            settings["harmonics"] = 0
        if self.harmonics is not None:
            if self.constant:
                raise InputError(f"{key}: give harmonics or constant, not both.")
            settings["harmonics"] = at_most(f"{key}.harmonics", self.harmonics, 0, MAX_HARMONICS)
        return settings

    def _ranges(self, key: str) -> dict[str, tuple[list[str], list[Any]]]:
        """The keys and the two ends of a pump's amplitude and of the flux, if they have ranges."""
        ranges = {}
        if self.profile is not None:
            lower = -np.inf if self.lower is None else self.lower
            upper = np.inf if self.upper is None else self.upper
            ranges["amplitude"] = [f"{key}.lower", f"{key}.upper"], [lower, upper]
        if (flux := self.flux) is not None:
            ends = list(flux) if isinstance(flux, list | tuple | np.ndarray) else [flux, flux]
            if len(ends) != 2:
                raise InputError(f"{key}.flux must be a number or [lowest, highest].")
            ranges["flux"] = [f"{key}.flux[0]", f"{key}.flux[1]"], ends
        return ranges

    def fields(self, key: str, domain: Domain) -> dict[str, Field]:
        kind, dim = self.kind(key), domain.dim
        given = {"lower": self.lower, "upper": self.upper, "linear_cost": self.linear_cost}
        if kind == Kind.AMPLITUDE:
            profile = None if is_word(self.profile, "developed") else self.profile
            given = {"linear_cost": self.linear_cost, "profile": profile}
        # A tangential control on a surface has two components, whose bounds may be alike or not.
        bound = {Kind.NORMAL: True, Kind.TANGENTIAL: True if dim == 2 else None}.get(kind, False)
        timed = {
            name: field
            for word, (keys, ends) in self._ranges(key).items()
            for name, own, end in zip(TIMED_ENDS[word], keys, ends)
            if (field := timed_number(own, end))
        }
        return timed | {
            name: Field(f"{key}.{name}", data, dim, scalar=name in ("lower", "upper") and bound)
            for name, data in given.items()
            if data is not None
        }


CONDITIONS = {
    "wall": Wall,
    "velocity": Velocity,
    "outflow": Outflow,
    "pressure": Pressure,
    "slip": Slip,
    "control": Control,
}


def is_word(given: object, word: str) -> bool:
    """Whether a key that may hold data holds this word instead."""
    return isinstance(given, str) and validation.plain(given) == word


def no_condition(key: str, given: object) -> InputError:
    """The error for something else in the place of a condition."""
    return InputError(f"{key} must be a condition such as Wall(), not {reprlib.repr(given)}.")
