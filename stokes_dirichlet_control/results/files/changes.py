"""What has changed between a stored run and the problem that is to go on from it."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...control.discrete.problem import DiscreteProblem
from ...flow.discretization.spaces import owned
from ...problem.problem import Statement
from ...problem.tabulated import Tabulated
from ...support.arrays import largest
from ...support.errors import InputError
from ..solution import Solution
from .fingerprint import DEFAULTS

type Fingerprint = Mapping[str, Any]

_OF_VELOCITIES = ("value", "inflow", "profile", "developed")


def differences(old: Fingerprint, new: Fingerprint) -> list[str]:
    """The keys that have changed. A changed mesh changes all sums, and so stands alone.

    A quantity may come or go, since its limits and its terms have keys of their own.
    """
    entries = {**old, **new}
    passing = {key for key in old.keys() ^ new.keys() if _is_quantity(entries[key])}
    keys = [key for key in entries if key not in {*passing, DEFAULTS}]
    changed = [key for key in keys if not _same(old.get(key), new.get(key))]
    return ["mesh"] if "mesh" in changed else changed


def _is_quantity(entry: Any) -> bool:
    return isinstance(entry, dict) and "measures" in entry


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, dict) and isinstance(new, dict):
        return old.keys() == new.keys() and all(_same(old[key], new[key]) for key in old)
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return bool(np.abs(np.subtract(old, new)).max() <= 1e-12 * np.abs(old).max())
    return old == new


def migrated(old: Fingerprint, first: DiscreteProblem) -> dict[str, Any]:
    """A fingerprint of any release as it is made today, which omits keys that have no effect."""
    entries = dict(old)
    if DEFAULTS in old:
        return entries
    for part in first.statement.parts:
        key = f"boundary.{part.name}"
        if part.is_auto and not part.follows_outline and old.get(f"{key}.curve") == "auto":
            del entries[f"{key}.curve"]
        if not any(old.get(f"{key}.pressure", [1])):
            del entries[f"{key}.pressure"]
    return entries


def may_be_restated(old: Fingerprint, changed: list[str]) -> bool:
    """Whether these keys may only spell out a developed profile that an earlier release chose."""
    return DEFAULTS not in old and all(key.rpartition(".")[2] in _OF_VELOCITIES for key in changed)


def with_same_velocity(stored: Solution, discrete: DiscreteProblem) -> set[str]:
    """The keys of the inflows and the pumps that have the velocity of a solution on this mesh."""
    boundary, keys = discrete.boundary, set[str]()
    velocity = boundary.take(owned(stored.velocity))
    for index, part in enumerate(boundary.parts):
        facets = boundary.part == index
        stated = discrete.constraints.given[boundary.nodes[facets]]
        if "profile" in part.data:
            profile = boundary.data("profile", boundary.facets.shape.nodes, facets)
            stated = stated + stored.amplitude[part.name] * profile
        if largest(stated - velocity[boundary.nodes[facets]]) < 1e-9 * largest(stated):
            keys |= {f"boundary.{part.name}.{key}" for key in _OF_VELOCITIES}
    return keys


def refusal(folder: Path, old: Fingerprint, changed: list[str], statement: Statement) -> InputError:
    """The error that says which keys forbid resuming, and what to do about them."""
    advice = "Change it back, or"
    if DEFAULTS not in old:
        values = [part.data.get("value") for part in statement.parts]
        if any(isinstance(value, Tabulated) and value.key in changed for value in values):
            advice = "Its release cut off a table's peaks, which no key restores. If so,"
        elif keys := "; ".join(_earlier_defaults(old, changed)):
            advice = f"The run had earlier defaults. To go on with those, set {keys}. Or else"
    return InputError(
        f"Cannot resume from {folder}, as this has changed: {', '.join(changed)}. "
        f"{advice} start anew in another folder."
    )


def _earlier_defaults(old: Fingerprint, changed: list[str]) -> Iterator[str]:
    """For a run from before the defaults changed, the keys that restore each of these."""
    for key in changed:
        table, _, name = key.rpartition(".")
        if key == "discretization.element":
            yield f'{key} = "{old[key]}"'
        elif name in ("curve", "outliers") and old.get(key) is None:
            yield f'{key} = "{"none" if name == "curve" else "keep"}"'
        elif name == "pressure" and key not in old:
            yield f'{table}.type = "pressure" with value = 0'
        elif name == "developed":
            name = "value" if f"{table}.inflow" in old else "profile"
            yield f"{table}.{name}, with the developed flow of a uniform viscosity"
        elif table == "objective" and "data" in old.get(key, ()):
            yield f'{key}.zeros = "keep" if its file has zeros'
            yield f"{key}.velocity_scale = 1 if its file names units"
