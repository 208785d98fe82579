"""Boundary conditions, checked and matched to the edges of a mesh."""

import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from .. import parallel, validation
from ..arrays import Indices
from ..errors import InputError
from ..mesh.domain import Domain
from ..mesh.groups import Group, find_group
from .conditions import Condition, Control, Outflow, Slip, Velocity, Wall
from .fields import Data, Field


class Kind(IntEnum):
    """What happens on an edge."""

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
    """A group of edges with its condition. `data` has the fields that were given, by name."""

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
    """The parts, once every boundary edge is known to have exactly one condition."""
    if not isinstance(conditions, Mapping):
        raise InputError("boundaries must map the names of groups to conditions.")
    parts = [_resolve(domain, name, condition) for name, condition in conditions.items()]
    _check_overlaps(domain, parts, list(conditions.values()))
    _check_cover(domain, parts)
    if not any(part.is_control for part in parts):
        raise InputError('boundary: no part has type = "control", so there is nothing to optimise.')
    return parts


def part_of_labels(parts: Sequence[Part], labels: Indices) -> Indices:
    """The index of the part for each edge label, or -1. The first of equal parts gets an edge."""
    index = np.full(labels.shape, -1)
    for number, part in reversed(list(enumerate(parts))):
        index[np.isin(labels, part.group.labels)] = number
    return index


def _resolve(domain: Domain, name: str | int, condition: Condition) -> Part:
    key = f"boundary.{name}"
    kinds = [Kind[word.upper()] for word, kind in CONDITIONS.items() if isinstance(condition, kind)]
    if not kinds:
        raise InputError(
            f"{key} must be a condition such as Wall(), not {reprlib.repr(condition)}."
        )
    group = find_group(key, domain.boundary_groups, name)
    if not group.labels:
        raise InputError(f"{key}: the group has no edge on the boundary of the mesh.")
    if group.inner_edges:
        raise InputError(
            f"{key}: {group.inner_edges} of the group's edges lie inside the mesh, where no "
            "condition can act. Split the group, or pick the fluid with mesh.region."
        )
    part = Part(str(name), group, kinds[0], {})
    if isinstance(condition.curve, str) and validation.plain(condition.curve) == "auto":
        part, condition = replace(part, follows_outline=True), replace(condition, curve=None)
    if isinstance(condition, Control) and condition.direction is not None:
        direction = validation.keyword(f"{key}.direction", condition.direction, _DIRECTIONS)
        part = replace(part, kind=_DIRECTIONS[direction])
    return replace(part, data=_fields(key, condition, directed=part.kind > Kind.CONTROL))


def _fields(key: str, condition: Condition, directed: bool) -> dict[str, Field]:
    given: dict[str, Data] = {
        name: data
        for name, data in vars(condition).items()
        if name == "value" or (data is not None and name != "direction")
    }
    scalars = {"curve", "lower", "upper"} if directed else {"curve"}
    return {n: Field(f"{key}.{n}", data, scalar=n in scalars) for n, data in given.items()}


def _check_overlaps(domain: Domain, parts: Sequence[Part], conditions: Sequence[Condition]) -> None:
    for i, first in enumerate(parts):
        for j, second in enumerate(parts[:i]):
            shared = sorted(set(first.group.labels) & set(second.group.labels))
            if shared and not _alike(conditions[i], conditions[j]):
                raise InputError(
                    f"boundary.{second.name} and boundary.{first.name} give different conditions "
                    f"to the same edges, such as {_first_edge(domain, shared)}."
                )


def _alike(first: Condition, second: Condition) -> bool:
    pairs = zip(vars(first).values(), vars(second).values())
    return type(first) is type(second) and all(a is b or repr(a) == repr(b) for a, b in pairs)


def _check_cover(domain: Domain, parts: Sequence[Part]) -> None:
    labels = np.unique(parallel.concatenate(domain.comm, np.unique(domain.marks["edges"])))
    bare = labels[(labels >= 0) & (part_of_labels(parts, labels) < 0)].tolist()
    if not bare:
        return
    names = [repr(g.title) for g in domain.boundary_groups if set(g.labels) & set(bare)]
    advice = (
        f"Give a condition to {', '.join(names)}."
        if names
        else "It is in no group of the mesh: put it in one (a Physical Curve in Gmsh)."
    )
    edge = _first_edge(domain, [label for label in bare if label or not names])
    raise InputError(f"boundary: {edge} has no condition. {advice}")


def _first_edge(domain: Domain, labels: Sequence[int]) -> str:
    edges = domain.edges()
    return edges.describe(np.isin(edges.label, labels).argmax())
