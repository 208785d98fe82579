"""Which column plays which role. Where there is doubt, the user must say."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...support import validation
from ...support.arrays import Floats, Mask, largest
from ...support.errors import InputError
from .names import meaning
from .table import Table
from .units import in_pixels, metres

ROLES = {"position": "xyz", "velocity": "uvw"}
_FLAGS = ("valid", "invalid")

type Chosen = Mapping[str, str | int | bool]


@dataclass(frozen=True)
class Rule:
    """What a column of flags holds where a vector is valid."""

    words: str
    holds: Callable[[Floats], Mask]


_POSITIVE = Rule("above 0", lambda flags: flags > 0)
_ZERO = Rule("0", lambda flags: flags == 0)
# PIVlab has 0 for masked and 2 for interpolated vectors, and 3 for a second peak.
_MEASURED = Rule("1 or 3", lambda flags: np.isin(flags, (1, 3)))
_RULES = {
    **dict.fromkeys(["chc", "valid", "isvalid", "validity", "vtkvalidpointmask"], _POSITIVE),
    **dict.fromkeys(["flag", "flags", "status", "invalid", "outlier", "masked", "isnan"], _ZERO),
    **dict.fromkeys(["vectortype", "typevector", "datatype"], _MEASURED),
}
_OPENPIV = {"x", "y", "u", "v", "flags", "mask", "s2n", "sig2noise"}


@dataclass(frozen=True)
class Columns:
    """The index for each role that has a column, and the rule for each column of flags."""

    roles: Mapping[str, int]
    flags: Mapping[int, Rule]

    def describe(self, table: Table) -> str:
        """The column of each role and the rule of each flag, for the run's report."""
        roles = [f"{role} = {_title(table, k)}" for role, k in self.roles.items()]
        flags = [f"valid where {_title(table, k)} is {r.words}" for k, r in self.flags.items()]
        return ", ".join([*roles, *flags])

    def valid(self, table: Table) -> Mask | bool:
        """The rows that the flags call valid. An empty flag counts as zero."""
        valid: Mask | bool = True
        for index, rule in self.flags.items():
            flags = np.nan_to_num(table.column(index), posinf=np.inf, neginf=-np.inf)
            valid = valid & np.where(np.isinf(flags), flags > 0, rule.holds(flags))
        return valid


def find_columns(table: Table, chosen: Chosen, dim: int) -> Columns:
    """The columns of all roles. `chosen` fixes some by name, by number from 1, or as False."""
    known = [*"".join(ROLES.values()), *_FLAGS]
    chosen = {validation.keyword("columns", role, known): column for role, column in chosen.items()}
    given = {
        role: column_index(table, role, own) for role, own in chosen.items() if own is not False
    }
    found = _by_name(table, given, chosen) if table.names else _by_order(table, chosen, dim)
    free = {role: k for role, k in found.items() if role not in chosen and k not in given.values()}
    roles = {role: (free | given)[role] for role in known[:6] if role in free | given}
    if len(set(roles.values())) < len(roles):
        raise InputError("columns: one column is given for two roles.")
    for quantity, letters in ROLES.items():
        if not roles.keys() & set(letters):
            raise InputError(f"no column is known to be a {quantity}. {_advice(table)}")
    if chosen.keys() & set(_FLAGS):
        rules = zip(_FLAGS, (_POSITIVE, _ZERO))
        return Columns(roles, {given[role]: rule for role, rule in rules if role in given})
    return Columns(roles, _flags(table, set(roles.values())))


def column_index(table: Table, role: str, choice: object) -> int:
    """The index of the column that the user has chosen for a role, by name or by number."""
    if isinstance(choice, str):
        for spelt in (str.strip, lambda name: name.strip().casefold(), lambda n: meaning(n).word):
            matches = [k for k, name in enumerate(table.names) if spelt(name) == spelt(choice)]
            if len(matches) == 1:
                return matches[0]
        if matches or not choice.strip().isdecimal():
            problem = "fits several columns" if matches else "is no column"
            raise InputError(f"columns.{role}: {choice!r} {problem}. {list_columns(table)}")
        choice = int(choice)
    if (number := validation.count(f"columns.{role}", choice)) > table.width:
        raise InputError(f"columns.{role}: there are only {table.width} columns.")
    return number - 1


def _by_name(table: Table, given: Mapping[str, int], chosen: Chosen) -> dict[str, int]:
    roles: dict[str, int] = {}
    for quantity, letters in ROLES.items():
        family = _best_family(table, quantity, [k for role, k in given.items() if role in letters])
        axes = {k: meaning(table.names[k]).axis for k in family}
        digits = "012" if "0" in axes.values() else "123"
        for k, axis in axes.items():
            place = max(order.find(axis) for order in ("xyz", "uvw", digits))
            if place < 0 or letters[place] in chosen or k in given.values():
                continue
            if roles.setdefault(letters[place], k) != k:
                raise _ambiguous(table, letters[place], [roles[letters[place]], k])
    return roles


def _best_family(table: Table, quantity: str, given: Sequence[int]) -> list[int]:
    """The columns of a vector: a chosen column's family, or the fullest and best calibrated.

    A run's control stands in for a velocity only where there is no other.
    """
    families = defaultdict(list)
    for index, found in enumerate(map(meaning, table.names[: table.width])):
        if found.quantity == quantity:
            calibration = 1 if metres(found.unit) else -in_pixels(found.unit)
            families[found.family, calibration].append(index)
    merits = {
        key: (
            len(set(members) & set(given)),
            not key[0].startswith("control"),
            min(len(members), 2),
            key[1],
        )
        for key, members in families.items()
    }
    best = [families[key] for key, merit in merits.items() if merit == max(merits.values())]
    if len(best) > 1 and not given:
        raise _ambiguous(table, ROLES[quantity][0], [members[0] for members in best])
    return best[0] if len(best) == 1 else []


def _by_order(table: Table, chosen: Chosen, dim: int) -> dict[str, int]:
    """The roles of unnamed columns, if they are x y u v with at most one more, or x y z u v w."""
    if chosen.keys() & set("xyz") and chosen.keys() & set("uvw"):
        return {}
    if table.uncertainty:
        raise InputError(f"{table.uncertainty} {_advice(table)}")
    order = ({4: "xyuv", 5: "xyuv"} if dim == 2 else {4: "xyuv", 6: "xyzuvw"}).get(table.width, "")
    if len(chosen.keys() & set(_FLAGS)) and table.width > 4 and dim == 2:
        order = "xyuv"
    is_numbered = table.width > 4 and (np.diff(table.column(0)) == 1).all()
    has_depth = dim == 2 and table.width > 4 and _is_constant(table.column(2))
    ends_with_flags = len(order) == 6 and _is_flag(table.column(5), True)
    if not order or is_numbered or has_depth or ends_with_flags:
        raise InputError(f"it has {table.width} columns and no names for them. {_advice(table)}")
    if len(order) == 4 and _may_be_a_line(table):
        raise InputError(
            "its columns have no names, and may be x y u v, or one coordinate and three components "
            "as OpenFOAM samples a line. Give their numbers, as in columns = {y = 1, u = 2, v = 3}."
        )
    return {role: index for index, role in enumerate(order)}


def _may_be_a_line(table: Table) -> bool:
    """Whether the first column runs along a line, and the last is a w that is nearly zero."""
    columns = np.column_stack([table.column(k) for k in (0, -3, -2, -1)])
    along, first, second, last = columns[np.isfinite(columns).all(axis=1)].T
    steps = np.sign(np.diff(along))
    if len(steps) == 0 or abs(steps.sum()) < len(steps):
        return False
    return largest(last) < 0.1 * max(float(np.ptp(first)), largest(second))


def _flags(table: Table, taken: set[int]) -> dict[int, Rule]:
    words = [meaning(name).word for name in table.names[: table.width]]
    known = _RULES | ({"mask": _ZERO} if set(words) <= _OPENPIV else {})
    rules = {k: known[word] for k, word in enumerate(words) if word in known and k not in taken}
    unnamed = range(table.width) if not words and len(taken) == table.width - 1 else ()
    masks = [k for k, word in enumerate(words) if re.search("mask|flag|valid|segment", word)]
    for k in {*unnamed, *masks} - taken - set(rules):
        if _is_flag(table.column(k), False):
            key = f'"{table.names[k]}"' if words else k + 1
            raise InputError(
                f"{_title(table, k)} looks like a flag, and could mean either thing. Say "
                f"columns.valid = {key} if it is above 0 for good vectors, columns.invalid = {key} "
                "if it is 0 for them, or columns.valid = false to pass it over."
            )
    return rules


def _is_constant(values: Floats) -> bool:
    return bool((values == values[0]).all())


def _is_flag(values: Floats, if_constant: bool) -> bool:
    kinds = np.unique(values[~np.isnan(values)])
    return 1 - if_constant < len(kinds) <= 8 and bool((kinds == kinds.round()).all())


def _ambiguous(table: Table, role: str, rivals: Sequence[int]) -> InputError:
    names = " or ".join(f"{_title(table, k)} (number {k + 1})" for k in rivals)
    return InputError(f"it is ambiguous whether {role} is {names}. Choose with columns.{role}.")


def _title(table: Table, index: int) -> str:
    return f'"{table.names[index]}"' if index < len(table.names) else f"column {index + 1}"


def list_columns(table: Table) -> str:
    """A sentence that names the columns."""
    names = ", ".join(_title(table, k) for k in range(min(table.width, 30)))
    return f"The columns are {names}." if table.names else "The columns have no names."


def _advice(table: Table) -> str:
    listing = f"{list_columns(table)} " if table.names else ""
    return f"{listing}Give names or numbers, as in columns = {{x = 1, y = 2, u = 3, v = 4}}."
