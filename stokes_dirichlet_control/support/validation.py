"""Checks of single values, shared by the Python interface and the problem file."""

import numbers
import reprlib
from collections.abc import Collection

import numpy as np

from .errors import InputError, suggest


def positive(key: str, value: object) -> float:
    """A finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{key} must be a number, not {reprlib.repr(value)}.")
    if not 1e-100 <= value <= 1e100:  # type: ignore[operator]
        raise InputError(
            f"{key} must be positive, between 1e-100 and 1e100, not {reprlib.repr(value)}."
        )
    return float(value)


def not_negative(key: str, value: object) -> float:
    """A finite number that is zero or above."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and value < 0:  # type: ignore[operator]
        raise InputError(f"{key} must be zero or positive, not {reprlib.repr(value)}.")
    return 0.0 if is_number and value == 0 else positive(key, value)


def share(key: str, value: object) -> float:
    """A number in (0, 1]."""
    number = positive(key, value)
    if number > 1:
        raise InputError(f"{key} must be at most 1, not {number:g}.")
    return number


def accuracy(key: str, value: object) -> float:
    """A number in (0, 1)."""
    if (number := positive(key, value)) >= 1:
        raise InputError(f"{key} is a share of the value, such as 1e-4, and so below 1.")
    return number


def count(key: str, value: object, least: int = 1) -> int:
    """A whole number, which may be written as a float such as 1e6."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:  # type: ignore[operator]
        raise InputError(
            f"{key} must be a whole number of at least {least}, not {reprlib.repr(value)}."
        )
    return int(value)  # type: ignore[call-overload]


def flag(key: str, value: object) -> bool:
    """True or false."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key} must be true or false.")
    return bool(value)


def keyword(key: str, value: object, choices: Collection[str]) -> str:
    """One of the choices, in any letter case and with a hyphen, an underscore or a space."""
    if isinstance(value, str):
        for choice in choices:
            if plain(choice) == plain(value):
                return choice
    raise InputError(f"{key}: {reprlib.repr(value)} is unknown. {suggest(str(value), choices)}")


def plain(word: str) -> str:
    """The spelling under which keywords are compared."""
    return word.strip().casefold().replace("-", "_").replace(" ", "_")
