"""Boundary parts and regions that are named by position."""

import reprlib
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ..mesh.domain import Domain
from ..mesh.groups import Group
from ..mesh.selection import Tests, with_selections
from ..support import validation
from ..support.arrays import Floats, Mask, in_space
from ..support.errors import InputError
from .formula import parse_test

type Where = str | Callable[[Floats], Mask]


def is_otherwise(where: object) -> bool:
    """Whether this takes all facets that no other part has."""
    return isinstance(where, str) and validation.plain(where) == "otherwise"


def select(domain: Domain, boundaries: Mapping[Any, Any], regions: Mapping[Any, Where]) -> Domain:
    """The domain with a group for each condition that has a `where`, and for each region."""
    wheres = {name: getattr(condition, "where", None) for name, condition in boundaries.items()}
    given = {n: w for n, w in wheres.items() if w is not None and not is_otherwise(w)}
    return with_selections(
        domain, _tests("boundary", given, domain.dim), _tests("region", regions, domain.dim)
    )


def _tests(table: str, wheres: Mapping[Any, Where], dim: int) -> Tests:
    tests = {name: _test(f"{table}.{name}.where", where, dim) for name, where in wheres.items()}
    return {Group(str(name), None, where=wheres[name]): test for name, test in tests.items()}


def _test(key: str, where: Where, dim: int) -> Callable[[Floats], Mask]:
    if isinstance(where, str):
        return parse_test(key, where, dim)
    if not callable(where):
        raise InputError(f'{key} must be a comparison such as "x < 1", not {reprlib.repr(where)}.')
    return partial(_locate, key, where)


def _locate(key: str, locator: Callable[[Floats], Mask], points: Floats) -> Mask:
    """Call a function as DOLFINx calls its locators."""
    try:
        chosen = np.asarray(locator(in_space(points).T))
        return np.broadcast_to(chosen.astype(bool, casting="safe"), len(points))
    except Exception as error:
        raise InputError(
            f"{key}: the function is called with a NumPy array of coordinates, and must return "
            f"true or false for each point. It raised {type(error).__name__}: {error}"
        ) from error
