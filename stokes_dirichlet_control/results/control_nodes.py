"""The control as a table."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Floats, Indices


@dataclass(frozen=True, eq=False, kw_only=True)
class ControlNodes:
    """The control as a table, with a row for each node in order along each part, on every rank.

    `lower`, `upper`, `multiplier` and `contact` have a column for each axis, and a last one
    for the `scalar` of a normal or tangential control. Entries that do not apply hold NaN
    or "". `contact` is "free", "semi-lower", "full-lower", "semi-upper" or "full-upper".
    `stretch` numbers the unbroken stretches, and `distance` is the length along each.
    With measurements, `noise` is the standard deviation of each component and of the scalar. In
    time, all rows come again for each instant `t`.
    """

    boundary: NDArray[np.str_]
    points: Floats
    control: Floats
    stretch: Indices
    distance: Floats
    scalar: Floats
    lower: Floats
    upper: Floats
    multiplier: Floats
    contact: NDArray[np.str_]
    noise: Floats
    t: Floats

    @property
    def times(self) -> Floats:
        """Each time once. A steady control has only NaN."""
        return np.unique(self.t)

    def instant(self, index: int) -> "ControlNodes":
        """The rows of one of the `times`."""
        count = len(self.times) or 1
        blocks = {name: np.split(rows, count)[index] for name, rows in vars(self).items()}
        return ControlNodes(**blocks)
