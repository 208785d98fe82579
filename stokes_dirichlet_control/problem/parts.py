"""Boundary conditions, checked and matched to the facets of a mesh."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from ..errors import InputError
from ..mesh.domain import Domain
from ..mesh.facets import facet_word
from ..mesh.groups import Group, find_group
from ..support import validation
from ..support.arrays import Indices
from .conditions import Condition, Control, Outflow, Slip, Velocity, Wall
from .coverage import share_facets
from .fields import Data, Field
from .where import is_otherwise


class Kind(IntEnum):
    """What happens on a facet."""

    WALL = 0
    VELOCITY = 1
    OUTFLOW = 2
    SLIP = 3
    CONTROL = 4
    NORMAL = 5
    TANGENTIAL = 6


CONDITIONS = {
    "wall": Wall,
    "velocity": Velocity,
    "outflow": Outflow,
    "slip": Slip,
    "control": Control,
}
_DIRECTIONS = {"normal": Kind.NORMAL, "tangential": Kind.TANGENTIAL}


@dataclass(frozen=True)
class Part:
    """A group of facets with its condition. `data` has the fields that were given, by name."""

    name: str
    group: Group
    kind: Kind
    data: Mapping[str, Field]
    follows_outline: bool = False  # Its curve is "auto", and so is not among the data.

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
    parts = [_part(name, group, own, domain.dim) for name, group, own in zip(names, groups, stated)]
    if not any(part.is_control for part in parts):
        raise InputError('boundary: no part has type = "control", so there is nothing to optimise.')
    return parts


def part_of_labels(parts: Sequence[Part], labels: Indices) -> Indices:
    """The index of the part for each label, or -1. The first of equal parts gets a facet."""
    index = np.full(labels.shape, -1)
    for number, part in reversed(list(enumerate(parts))):
        index[np.isin(labels, part.group.labels)] = number
    return index


def _kind(key: str, condition: Condition) -> Kind:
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


def _part(name: str, group: Group, condition: Condition, dim: int) -> Part:
    key = f"boundary.{name}"
    kind = _kind(key, condition)
    if not group.labels and (kind == Kind.VELOCITY or kind >= Kind.CONTROL):
        raise InputError(f"{key}: other parts take all its {facet_word(dim)}s.")
    automatic = isinstance(condition.curve, str) and validation.plain(condition.curve) == "auto"
    given: dict[str, Data] = {
        field: data
        for field, data in vars(replace(condition, curve=None) if automatic else condition).items()
        if field == "value" or (data is not None and field not in ("direction", "where"))
    }
    # A tangential control on a surface has two components, whose bounds may be alike or not.
    bound = {Kind.NORMAL: True, Kind.TANGENTIAL: True if dim == 2 else None}.get(kind, False)
    scalar = {"curve": True, "lower": bound, "upper": bound}
    fields = {
        n: Field(f"{key}.{n}", own, dim, scalar=scalar.get(n, False)) for n, own in given.items()
    }
    return Part(name, group, kind, fields, automatic)


def _alike(first: Condition, second: Condition) -> bool:
    pairs = zip(*(vars(replace(own, where=None)).values() for own in (first, second)))
    return type(first) is type(second) and all(a is b or repr(a) == repr(b) for a, b in pairs)
