"""What all formats are read into."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Floats
from ...support.errors import InputError

MAX_VECTORS = 10_000_000
MAX_BYTES = 2_000_000_000


@dataclass(frozen=True)
class Table:
    """Columns of numbers, each converted once it is wanted. `names` is empty if the file has none.

    `column` gives NaN for an empty cell, and ±inf for a word that calls a vector valid or not.
    """

    names: Sequence[str]
    width: int
    column: Callable[[int], Floats]
    uncertainty: str = ""  # Why its header is of no use.


def finite(values: Floats) -> Floats:
    """A column in which an infinite number is a gap."""
    return np.where(np.isfinite(values), values, np.nan).astype(float)


def check_size(vectors: int) -> None:
    """Refuse a table with more than `MAX_VECTORS` rows."""
    if vectors > MAX_VECTORS:
        raise InputError(
            f"it has about {vectors:,} vectors, and the limit is {MAX_VECTORS:,}. Thin them out."
        )
