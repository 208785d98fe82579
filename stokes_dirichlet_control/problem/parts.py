"""Boundary conditions, checked and matched to the facets of a mesh."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

import numpy as np

from ..mesh.domain import Domain
from ..mesh.facets import facet_word
from ..mesh.groups import Group, find_group
from ..support import validation
from ..support.arrays import Indices
from ..support.errors import InputError
from .conditions import Condition, Control, Outflow, Pressure, Slip, Velocity, Wall
from .coverage import share_facets
from .fields import Field, number
from .measured import Tabulated, read_samples
from .objectives import Measurements
from .where import is_otherwise

type Range = tuple[float, float]


class Kind(IntEnum):
    """What happens on a facet. A given pressure is an outflow with data."""

    WALL = 0
    VELOCITY = 1
    OUTFLOW = 2
    SLIP = 3
    AXIS = 4
    CONTROL = 5
    NORMAL = 6
    TANGENTIAL = 7
    AMPLITUDE = 8


CONDITIONS = {
    "wall": Wall,
    "velocity": Velocity,
    "outflow": Outflow,
    "pressure": Pressure,
    "slip": Slip,
    "control": Control,
}
SETTINGS = ("inflow", "amplitude", "flux", "slip_length", "resistance", "backflow")  # Of a `Part`.
_DIRECTIONS = {"normal": Kind.NORMAL, "tangential": Kind.TANGENTIAL}


@dataclass(frozen=True)
class Part:
    """A group of facets with its condition. `data` has the fields that were given, by name."""

    name: str
    group: Group
    kind: Kind
    data: Mapping[str, Field]
    is_auto: bool = False  # Its curve is "auto", and so is not among the data.
    follows_outline: bool = False  # And a curve has been recognised in it.
    inflow: float | None = None
    amplitude: Range | None = None  # With no "profile" among the data, it is a rate of inflow.
    flux: Range | None = None
    slip_length: float | None = None
    resistance: float | None = None
    backflow: str | None = None  # Only "damped".

    @property
    def is_curved(self) -> bool:
        """Whether it has a curve of either kind."""
        return self.follows_outline or "curve" in self.data

    @property
    def is_control(self) -> bool:
        """Whether the control acts here, in any direction."""
        return self.kind >= Kind.CONTROL


def resolve_parts(domain: Domain, conditions: Mapping[str | int, Condition]) -> list[Part]:
    """The parts, once every boundary facet is known to have exactly one condition."""
    names, stated = list(map(str, conditions)), list(conditions.values())
    for name, condition in conditions.items():
        _kind(f"boundary.{name}", condition)
    groups = share_facets(
        domain,
        names,
        [_group(domain, name, condition) for name, condition in conditions.items()],
        lambda i, j: _alike(stated[i], stated[j]),
    )
    bent = _bent_labels(domain)
    return [
        _part(name, group, given, domain, not bent.isdisjoint(group.labels))
        for name, group, given in zip(names, groups, stated)
    ]


def with_axis_part(domain: Domain, parts: Sequence[Part]) -> list[Part]:
    """The parts, and a last one for any facets on the axis, so that each facet is in one."""
    label = domain.body.label
    return [
        *parts,
        *[Part("axis", Group("axis", None, (label or 0,)), Kind.AXIS, {})] * bool(label),
    ]


def find_part(key: str, parts: Mapping[str, Group], domain: Domain, wanted: object) -> Group:
    """The part of this name, or else the mesh's group."""
    named = [Group(name, None, group.labels) for name, group in parts.items()]
    others = [g for g in domain.boundary_groups if g.where is None]
    others = [replace(g, name=None) if g.title in parts else g for g in others]
    return find_group(key, named + [g for g in others if g.name or g.number is not None], wanted)


def find_boundary(key: str, domain: Domain, parts: Sequence[Part], wanted: object) -> Group:
    """The same, which must have facets."""
    group = find_part(key, {part.name: part.group for part in parts}, domain, wanted)
    if not group.labels:
        raise InputError(f"{key}: {group.title!r} is not on the boundary of the mesh.")
    return group


def find_region(key: str, domain: Domain, wanted: object) -> Group:
    """The region of this name, which must have cells."""
    region = find_group(key, domain.region_groups, wanted)
    if not region.labels and region.where is not None:
        raise InputError(
            f"region.{region.name}.where: no cell's centre meets it. {domain.describe_extent()}"
        )
    if not region.labels:
        raise InputError(f"{key}: {region.title!r} is empty: it has no cell of the mesh.")
    return region


def part_of_labels(parts: Sequence[Part], labels: Indices) -> Indices:
    """The index of the part for each label, or -1. The first of equal parts gets a facet."""
    index = np.full(labels.shape, -1)
    for position, part in reversed(list(enumerate(parts))):
        index[np.isin(labels, part.group.labels)] = position
    return index


def _kind(key: str, condition: Condition) -> Kind:
    if isinstance(condition, Pressure):
        return Kind.OUTFLOW
    if isinstance(condition, Control) and condition.profile is not None:
        if condition.direction is not None:
            raise InputError(f"{key}: a profile is a vector, and so leaves no direction to give.")
        return Kind.AMPLITUDE
    if isinstance(condition, Control) and condition.direction is not None:
        return _DIRECTIONS[validation.keyword(f"{key}.direction", condition.direction, _DIRECTIONS)]
    for word, kind in CONDITIONS.items():
        if isinstance(condition, kind):
            return Kind[word.upper()]
    raise InputError(f"{key} must be a condition such as Wall(), not {reprlib.repr(condition)}.")


def _group(domain: Domain, name: str | int, condition: Condition) -> Group | None:
    if is_otherwise(condition.where):
        return None
    key, selected = f"boundary.{name}", condition.where is not None
    known = [group for group in domain.boundary_groups if (group.where is not None) == selected]
    word = facet_word(domain.dim)
    group = find_group(key, known, name)
    if not group.labels and domain.body.label:
        raise InputError(
            f"{key}: it has no edge of the boundary, unless on the axis, which needs no "
            f"condition. {domain.describe_extent()}"
        )
    if selected and not group.labels:
        raise InputError(f"{key}.where: no {word}'s centre meets it. {domain.describe_extent()}")
    if not group.labels:
        hint = (
            "" if domain.boundaries else " Gmsh's Mesh.SaveAll empties all groups of MSH 2 files."
        )
        raise InputError(f"{key}: the group has no {word} on the boundary of the mesh.{hint}")
    if group.inner_facets:
        raise InputError(
            f"{key}: {group.inner_facets} of the group's {word}s lie inside the mesh, where no "
            "condition can act. Split the group, or pick the fluid with mesh.region."
        )
    return group


def _bent_labels(domain: Domain) -> set[int]:
    """The labels of the facets that stand for a recognised curve."""
    facets = domain.facets()
    return set(facets.label[domain.outline.bent(facets)].tolist())


def _part(name: str, group: Group, condition: Condition, domain: Domain, is_bent: bool) -> Part:
    key = f"boundary.{name}"
    kind = _kind(key, condition)
    if not group.labels and (kind == Kind.VELOCITY or kind >= Kind.CONTROL):
        raise InputError(f"{key}: other parts take all its {facet_word(domain.dim)}s.")
    given = {n: value for n, value in vars(condition).items() if value is not None or n == "value"}
    is_auto = not _takes(given, "curve", "none") and (
        "curve" not in given or _takes(given, "curve", "auto")
    )
    settings: dict[str, Any] = {"is_auto": is_auto, "follows_outline": is_auto and is_bent}
    if kind == Kind.VELOCITY:
        settings["inflow"] = _inflow(key, given)
    if kind == Kind.AMPLITUDE:
        _takes(given, "profile", "developed")
        ends = given.pop("lower", -np.inf), given.pop("upper", np.inf)
        settings["amplitude"] = checked_range(f"{key}.lower and upper", ends)
    if "slip_length" in given:
        length = number(f"{key}.slip_length", given.pop("slip_length"))
        settings["slip_length"] = validation.positive(f"{key}.slip_length", length)
    if "resistance" in given:
        resistance = number(f"{key}.resistance", given.pop("resistance"))
        settings["resistance"] = validation.not_negative(f"{key}.resistance", resistance) or None
    if "backflow" in given:
        word = validation.keyword(f"{key}.backflow", given.pop("backflow"), ("damped", "free"))
        settings["backflow"] = None if word == "free" else word
    if "flux" in given:
        flux = given.pop("flux")
        settings["flux"] = checked_range(
            f"{key}.flux", flux if isinstance(flux, list | tuple | np.ndarray) else (flux, flux)
        )
    tables = {}
    if kind == Kind.VELOCITY and isinstance(given.get("value"), Measurements):
        samples = read_samples(domain, f"{key}.value", given.pop("value"), is_profile=True)
        tables["value"] = Tabulated(f"{key}.value", samples)
    return Part(name, group, kind, _fields(key, kind, given, domain.dim) | tables, **settings)


def _takes(given: dict[str, Any], name: str, word: str) -> bool:
    """Whether this is given as the word, which then leaves the data."""
    found = isinstance(given.get(name), str) and validation.plain(given[name]) == word
    return found and bool(given.pop(name))


def _inflow(key: str, given: dict[str, Any]) -> float | None:
    if "inflow" not in given:
        if given["value"] is None:
            raise InputError(f"{key}.value is missing. Give it, or the rate inflow.")
        return None
    if given.pop("value") is not None:
        raise InputError(f"{key}: give value or inflow, not both.")
    return number(f"{key}.inflow", given.pop("inflow"))


def checked_range(key: str, ends: Any) -> Range:
    """The lowest and the highest, either of which may be infinite."""
    if len(ends) != 2:
        raise InputError(f"{key} must be a number or [lowest, highest].")
    low, high = number(key, ends[0], -np.inf), number(key, ends[1], np.inf)
    if low > high:
        raise InputError(f"{key}: the lowest ({low:g}) is above the highest ({high:g}).")
    return low, high


def _fields(key: str, kind: Kind, given: Mapping[str, Any], dim: int) -> dict[str, Field]:
    # A tangential control on a surface has two components, whose bounds may be alike or not.
    bound = {Kind.NORMAL: True, Kind.TANGENTIAL: True if dim == 2 else None}.get(kind, False)
    scalar = {"curve": True, "lower": bound, "upper": bound, "value": kind == Kind.OUTFLOW}
    fields = {
        name: Field(f"{key}.{name}", data, dim, scalar=scalar.get(name, False))
        for name, data in given.items()
        if name not in ("direction", "where")
    }
    if kind == Kind.OUTFLOW and "value" in fields:
        fields["pressure"] = fields.pop("value")
    return fields


def _alike(first: Condition, second: Condition) -> bool:
    pairs = zip(*(vars(replace(stated, where=None)).values() for stated in (first, second)))
    return type(first) is type(second) and all(a is b or repr(a) == repr(b) for a, b in pairs)
