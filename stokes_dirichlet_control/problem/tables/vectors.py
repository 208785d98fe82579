"""The vectors in a file, in the file's own units."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...support.arrays import Floats, Mask, largest
from ...support.errors import InputError
from ...support.notices import LOG
from .columns import ROLES, Chosen, Columns, column_index, find_columns
from .names import Meaning, meaning
from .reading import read_table
from .series import read_times
from .table import Table

_OTHER_FLAGS = "If they mean something else, set columns.valid to the right column, or to false."


@dataclass(frozen=True, eq=False)
class Vectors:
    """All of a file's vectors, valid or not. What was not measured is a column of NaN."""

    points: Floats
    values: Floats
    valid: Mask
    source: str
    meanings: dict[str, Meaning]  # By role.
    may_be_speed: str = ""  # The name of the only column of velocity, if that may hold the speed.
    times: Floats | None = None

    @property
    def units(self) -> dict[str, str]:
        """The units that the header names, by role."""
        return {role: found.unit for role, found in self.meanings.items() if found.unit}


def read_vectors(
    path: Path,
    chosen: Chosen,
    dim: int,
    is_profile: bool = False,
    in_time: bool = False,
    time_scale: float | None = None,
) -> Vectors:
    """The vectors of a file. A profile on a boundary often has only one component.

    Times are read for a fit `in_time`, and for a profile whose points come more than once.
    """
    table, of_time = read_table(path), chosen.get("t")
    chosen = {role: column for role, column in chosen.items() if role != "t"}
    columns = _within(find_columns(table, chosen, dim), table, dim)
    if of_time and column_index(table, "t", of_time) in columns.roles.values():
        raise InputError("columns: one column is given for two roles. Give all their numbers.")
    read = {role: table.column(index) for role, index in columns.roles.items()}
    absent = np.full(len(next(iter(read.values()))), np.nan)
    points, values = (
        np.column_stack([read.get(role, absent) for role in letters[:dim]])
        for letters in ROLES.values()
    )
    valid = np.ones(len(absent), dtype=bool) & columns.valid(table)
    rules = f"{columns.describe(table)}. {_OTHER_FLAGS}"
    if not valid.any():
        raise InputError(f"all {len(valid):,} vectors in it are invalid by its flags: {rules}")
    if valid.mean() < 0.5:
        _warn(path, f"its flags reject {1 - valid.mean():.0%} of the vectors: {rules}")
    if not is_profile:
        _warn_of_components(path, read, is_chosen=bool(chosen))
    valid &= ~_stand_ins(path, values, valid)
    names = {role: table.names[k] for role, k in columns.roles.items() if k < len(table.names)}
    meanings = {role: meaning(name) for role, name in names.items()}
    lone = _lone_speed(names, chosen)
    if lone and not is_profile and re.match(r"V\b", lone):
        raise InputError(
            f'its only velocity, "{lone}", may be the speed or the component along y. Say which '
            f'component it is, as in columns.u = "{lone}".'
        )
    source = f"{path.name} ({columns.describe(table)})"
    has_times = in_time or (is_profile and are_repeated(points[valid]))
    times = read_times(table, of_time, time_scale) if has_times else None
    return Vectors(points, values, valid, source, meanings, lone, times)


def are_repeated(points: Floats) -> bool:
    """Whether each point comes twice or more, in the mean."""
    return 2 * len(np.unique(np.nan_to_num(points), axis=0)) <= len(points)


def _lone_speed(names: dict[str, str], chosen: Chosen) -> str:
    """The name of the only column of velocity, if it is one such as V or u(y), and not Vx."""
    found = [name.strip() for role, name in names.items() if role in "uvw"]
    if len(found) > 1 or chosen.keys() & set("uvw") or not found:
        return ""
    return found[0] if meaning(found[0]).axis in "uvw" or re.search(r"\([xyz]\)", found[0]) else ""


def _within(columns: Columns, table: Table, dim: int) -> Columns:
    """The columns for a mesh of this dimension. A plane one needs data that lie in its plane."""
    if dim == 3:
        return columns
    if "z" in columns.roles:
        axes = {r: table.column(k) for r, k in columns.roles.items() if r in "xyz"}
        known = {role: values[np.isfinite(values)] for role, values in axes.items()}
        spans = {role: np.ptp(values) if len(values) else 0.0 for role, values in known.items()}
        if spans["z"] > 1e-6 * max(spans.values()):
            raise InputError(
                "its z varies, and the mesh is plane. Choose the plane's columns, as in "
                'columns = {y = "z", v = "w"}, or pass z over with columns.z = false.'
            )
    if "w" in columns.roles:
        sizes = {r: largest(np.nan_to_num(table.column(k))) for r, k in columns.roles.items()}
        if sizes["w"] > 10 * max(sizes.get("u", 0), sizes.get("v", 0)):
            raise InputError(
                "its flow runs along z, and the mesh is plane. Choose the plane's columns, as in "
                'columns.u = "w", or pass w over with columns.w = false.'
            )
    roles = {role: index for role, index in columns.roles.items() if role not in "zw"}
    return Columns(roles, columns.flags)


def _warn_of_components(path: Path, read: dict[str, Floats], is_chosen: bool) -> None:
    components = {role: values for role, values in read.items() if role in "uvw"}
    if len(components) == 1 and not is_chosen:
        _warn(path, f"of the velocity, only {next(iter(components))} is found. See columns.")
    for role, values in components.items():
        if np.isnan(values).all():
            _warn(path, f"the column of {role} is empty, so {role} counts as not measured.")
        elif not np.nan_to_num(values).any():
            advice = f"If it was not measured, say columns.{role} = false."
            _warn(path, f"{role} is zero throughout. {advice}")


def _stand_ins(path: Path, values: Floats, valid: Mask) -> Mask:
    """The vectors that hold −9999 or the like for a gap."""
    sizes = np.nan_to_num(np.abs(values)).max(axis=1)
    suspect = valid & ((sizes > 9e8) | np.isin(sizes, (999, 999.9, 9999, 9999.9, 99999, 999999)))
    if not suspect.any() or sizes[suspect].min() < 10 * sizes[valid & ~suspect].max(initial=0):
        return np.zeros_like(valid)
    _warn(path, f"{suspect.sum():,} vectors hold {sizes[suspect][0]:g}, and are taken for gaps.")
    return suspect


def _warn(path: Path, message: str) -> None:
    LOG.warning(f"{path.name}: {message}")
