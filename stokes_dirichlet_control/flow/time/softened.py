"""A peak as a smooth function of a history, which comes to be the peak as an optimiser converges.

The greatest of some values q is the greatest p·q over all shares p ≥ 0 that add up to 1. A price on
moving p from its last place makes that smooth. This is the proximal method of multipliers: once p
no longer moves, it holds the multipliers of the instants, and the value is exact.
"""

from dataclasses import dataclass

import numpy as np

from ...problem.checked_quantities import CheckedQuantity
from ...problem.fields import Range
from ...support.arrays import Floats

type PeakKey = tuple[str, Range | None]


def peak_key(quantity: CheckedQuantity) -> PeakKey:
    """What tells a peak from others. A term may look at another time than its quantity does."""
    return quantity.name, quantity.during


@dataclass(frozen=True)
class Softened:
    """The last `shares`, and the `width` in q over which they move by as much as the steps' own."""

    width: float = np.inf
    shares: Floats | None = None  # At first, those of the mean.

    def of(self, values: Floats, lengths: Floats) -> tuple[float, Floats]:
        """The softened peak of values at steps of these lengths, and its derivative p."""
        own = lengths / lengths.sum()
        last = own if self.shares is None else self.shares
        if self.width == np.inf:
            return float(last @ values), last
        if self.width == 0:
            return float(values.max()), np.eye(1, len(values), values.argmax())[0]
        # Each share is own·(height − level)/width, or zero. The level makes them add up to 1.
        heights = values - values.max() + self.width * last / own
        order = np.argsort(-heights)
        levels = (np.cumsum((own * heights)[order]) - self.width) / np.cumsum(own[order])
        shares = own * (heights - levels.max()).clip(0) / self.width
        return float(shares @ values - self.width / 2 * (shares - last) ** 2 @ (1 / own)), shares
