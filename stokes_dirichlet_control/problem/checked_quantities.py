"""Quantities, checked and matched to a mesh."""

import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from ..mesh.body import Body
from ..mesh.domain import Domain
from ..mesh.groups import Group
from ..support import validation
from ..support.arrays import Floats, unit
from ..support.errors import InputError
from . import quantities
from .fields import Field, Range, checked_range
from .formula import Formula, check_spellings, names_in, parse_names
from .parts import Part, find_boundary, find_region
from .time import checked_times


@dataclass(frozen=True)
class CheckedQuantity:
    """A quantity on a mesh. It has at most one of `boundary`, `region`, `point` and `formula`.

    With none, it fills the domain.
    """

    name: str
    given: quantities.Measure
    accuracy: float | None = None
    tolerance: float | None = None
    limit: Range | None = None
    boundary: Group | None = None
    region: Group | None = None
    point: Floats | None = None
    formula: Formula | None = None
    direction: Floats | None = None  # Of length 1.
    about: Floats | None = None
    over: str | None = None
    during: Range | None = None

    @property
    def key(self) -> str:
        """The quantity's key in the problem file, for messages."""
        return f"quantity.{self.name}"

    @property
    def is_of_numbers(self) -> bool:
        """In time, whether it is a formula of other quantities' numbers, not of their histories."""
        return bool(self.formula) and not self.over

    def goal(self, value: float) -> float | None:
        """The bar that is asked for at this value: the lesser of `accuracy` and `tolerance`."""
        goals = [self.accuracy * abs(value) if self.accuracy else None, self.tolerance]
        return min((goal for goal in goals if goal is not None), default=None)


def resolve_quantities(
    domain: Domain, parts: Sequence[Part], given: Mapping[str, quantities.Measure]
) -> dict[str, CheckedQuantity]:
    """The checked quantities by name, in the order in which they are given."""
    if not isinstance(given, Mapping) or not all(isinstance(n, str) and n.strip() for n in given):
        raise InputError("quantities must map names to quantities, such as quantity.Force(...).")
    readers: dict[str, Callable[[str, Any], Any]] = {
        "accuracy": validation.accuracy,
        "tolerance": validation.positive,
        "boundary": partial(_union, lambda key, name: find_boundary(key, domain, parts, name)),
        "region": partial(_union, lambda key, name: find_region(key, domain, name)),
        "point": lambda key, point: _vector(key, point, domain.dim),
        "about": lambda key, point: _vector(key, point, domain.dim),
        "direction": lambda key, vector: _direction(key, vector, domain.dim),
        "over": lambda key, word: validation.keyword(key, word, quantities.OVER),
        "during": checked_times,
    }
    checked = {name: _checked(name, stated, readers, domain.dim) for name, stated in given.items()}
    for name, stated in given.items():
        if isinstance(stated, quantities.Formula):
            names = (*given, "t") if stated.over and "t" not in given else tuple(given)
            formula = _formula(f"quantity.{name}.formula", stated.formula, names)
            checked[name] = replace(checked[name], formula=formula)
    in_order(checked)  # It refuses a ring.
    for quantity in checked.values():
        is_floor = isinstance(quantity.given, quantities.Shear) and quantity.region
        if is_floor and not domain.body.depth:
            raise InputError(
                f"{quantity.key}.region: only a layer with a flow.depth has a floor. For the shear "
                "on a wall, give its boundary."
            )
    if domain.body.outwards:
        return {name: _about_axis(quantity, domain.body) for name, quantity in checked.items()}
    return checked


def _about_axis(quantity: CheckedQuantity, body: Body) -> CheckedQuantity:
    """The quantity for a body of revolution, where a force keeps only its axial part."""
    is_force, direction = isinstance(quantity.given, quantities.Force), quantity.direction
    if is_force and direction is not None and body.whole(direction).any():
        return replace(quantity, direction=body.whole(direction))
    if is_force or isinstance(quantity.given, quantities.Torque):
        raise InputError(
            f"{quantity.key} is zero for any flow about an axis without swirl, which exerts only "
            "a force along that axis."
        )
    return quantity


def _checked(
    name: str, given: quantities.Measure, readers: Mapping[str, Callable[[str, Any], Any]], dim: int
) -> CheckedQuantity:
    key = f"quantity.{name}"
    if not isinstance(given, (*quantities.QUANTITIES.values(), quantities.Integral)):
        raise InputError(
            f"{key} must be a quantity such as quantity.Force(...), not {reprlib.repr(given)}."
        )
    stated = {word: value for word, value in vars(given).items() if value is not None}
    _check_keys(key, given, stated, dim)
    ends = stated.get("lower", -np.inf), stated.get("upper", np.inf)
    limit = checked_range(f"{key}.lower and upper", ends)
    read = {w: reader(f"{key}.{w}", stated[w]) for w, reader in readers.items() if w in stated}
    return CheckedQuantity(name, given, limit=limit if np.isfinite(limit).any() else None, **read)


def _check_keys(key: str, given: quantities.Measure, stated: Mapping[str, Any], dim: int) -> None:
    places = [word for word in ("boundary", "region", "point", "formula") if word in vars(given)]
    may_fill = isinstance(given, quantities.Power | quantities.Integral)
    count = sum(word in stated for word in places)
    if count > 1 or (places and count == 0 and not may_fill):
        how_many = "at most one" if may_fill else "one"
        raise InputError(f"{key} needs {how_many} of these: {', '.join(places)}.")
    is_plane_torque = isinstance(given, quantities.Torque) and dim == 2
    if is_plane_torque and "direction" in stated:
        raise InputError(
            f"{key}.direction has no meaning in the plane, where a torque is anticlockwise."
        )
    for word in ("about",) if is_plane_torque else ("about", "density", "direction"):
        if word in vars(given) and word not in stated:
            raise InputError(f"{key}.{word} is missing.")
    validation.flag(f"{key}.momentum", stated.get("momentum", False))


def _union(find: Callable[[str, Any], Group], key: str, names: Any) -> Group:
    groups = [find(key, name) for name in (names if isinstance(names, list | tuple) else [names])]
    if not groups:
        raise InputError(f"{key} is an empty list.")
    labels = sorted({label for group in groups for label in group.labels})
    return Group(" and ".join(group.title for group in groups), None, tuple(labels))


def _vector(key: str, given: Any, dim: int) -> Floats:
    vector = Field(key, given, dim).constant
    if vector is None or not np.isfinite(vector).all():
        raise InputError(f"{key} must be {dim} finite numbers, not {reprlib.repr(given)}.")
    return vector


def _direction(key: str, given: Any, dim: int) -> Floats:
    if not (vector := _vector(key, given, dim)).any():
        raise InputError(f"{key} must not be zero.")
    return unit(vector / np.abs(vector).max())


def _formula(key: str, text: Any, names: tuple[str, ...]) -> Formula:
    if isinstance(text, str):
        check_spellings(key, text, [name for name in names if key != f"quantity.{name}.formula"])
    formula = parse_names(key, text, names) if isinstance(text, str) else None
    if not isinstance(formula, Formula):
        raise InputError(
            f"{key} must be a text that names other quantities, not {reprlib.repr(text)}."
        )
    return formula


def in_order(checked: Mapping[str, CheckedQuantity]) -> list[str]:
    """The names, with each formula after those that it needs."""
    needs = {name: names_in(quantity.formula or 0.0) for name, quantity in checked.items()}
    try:
        return [name for name in TopologicalSorter(needs).static_order() if name in checked]
    except CycleError as error:
        ring = error.args[1][::-1]
        raise InputError(
            f"quantity.{ring[0]}.formula: formulas refer to each other in a ring: "
            f"{' needs '.join(ring)}."
        ) from None
