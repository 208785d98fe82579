"""Boundary conditions, checked and matched to the facets of a mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..mesh.domain import Domain
from ..mesh.facets import facet_word
from ..mesh.groups import Group, find_group
from ..support.arrays import Indices
from ..support.errors import InputError
from .conditions import Condition, Kind, Slip, is_word, no_condition
from .coverage import share_facets
from .fields import Field, Range
from .where import is_otherwise


@dataclass(frozen=True)
class Part:
    """A group of facets with its condition. `data` has the fields that were given, by name."""

    name: str
    group: Group
    condition: Condition
    kind: Kind
    data: Mapping[str, Field]
    is_auto: bool = False  # Its curve is "auto", and so is not among the data.
    follows_outline: bool = False  # And a curve has been recognised in it.
    inflow: float | None = None
    amplitude: Range | None = None  # With no "profile" among the data, it is a rate of inflow.
    flux: Range | None = None
    slip_length: float | None = None
    resistance: float | None = None
    compliance: float | None = None
    distal_resistance: float | None = None
    backflow: str | None = None  # Only "damped".
    harmonics: int | None = None  # With 0, a control is constant.

    @property
    def settings(self) -> dict[str, Any]:
        """The numbers and words of the condition that were given, by their keys."""
        stated = (field.name for field in fields(self) if field.default is None)
        return {name: getattr(self, name) for name in stated if getattr(self, name) is not None}

    @property
    def has_inflow(self) -> bool:
        """Whether a rate is given. One that depends on time is among the data."""
        return self.inflow is not None or "inflow" in self.data

    def impedance(self, rate: float = 0.0) -> float:
        """An outlet's pressure for a unit of a flux that grows at this rate."""
        distal = self.distal_resistance or 0.0
        return (self.resistance or 0.0) + distal / (1 + rate * distal * (self.compliance or 0.0))

    @property
    def is_curved(self) -> bool:
        """Whether the part follows a curve, recognised or given by a formula."""
        return self.follows_outline or "curve" in self.data

    @property
    def is_control(self) -> bool:
        """Whether the control acts here, in any direction."""
        return self.kind >= Kind.CONTROL


def resolve_parts(domain: Domain, conditions: Mapping[str | int, Condition]) -> list[Part]:
    """The parts, once every boundary facet is known to have exactly one condition."""
    names, stated = list(map(str, conditions)), list(conditions.values())
    for name, condition in conditions.items():
        if not isinstance(condition, Condition):
            raise no_condition(f"boundary.{name}", condition)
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
    if not (label := domain.body.label):
        return list(parts)
    return [*parts, Part("axis", Group("axis", None, (label,)), Slip(), Kind.AXIS, {})]


def find_part(key: str, parts: Mapping[str, Group], domain: Domain, wanted: object) -> Group:
    """The part of this name, or else the mesh's group."""
    named = [Group(name, None, group.labels) for name, group in parts.items()]
    others = [g for g in domain.boundary_groups if g.where is None]
    others = [replace(g, name=None) if g.title in parts else g for g in others]
    return find_group(key, named + [g for g in others if g.name or g.number is not None], wanted)


def find_boundary(key: str, domain: Domain, parts: Sequence[Part], wanted: object) -> Group:
    """The part or the mesh's group of this name, which must have boundary facets."""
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
    key, curve = f"boundary.{name}", condition.curve
    kind = condition.kind(key)
    if not group.labels and (kind == Kind.VELOCITY or kind >= Kind.CONTROL):
        raise InputError(f"{key}: other parts take all its {facet_word(domain.dim)}s.")
    settings, data = condition.settings(key), condition.fields(key, domain)
    is_auto = curve is None or is_word(curve, "auto")
    if curve is not None and not (is_auto or is_word(curve, "none")):
        data = {"curve": Field(f"{key}.curve", curve, domain.dim, scalar=True), **data}
    return Part(name, group, condition, kind, data, is_auto, is_auto and is_bent, **settings)


def _alike(first: Condition, second: Condition) -> bool:
    pairs = zip(*(vars(replace(stated, where=None)).values() for stated in (first, second)))
    return type(first) is type(second) and all(a is b or repr(a) == repr(b) for a, b in pairs)
