"""Round numbers for axes and colour bars."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.arrays import Floats


def round_ticks(low: float, high: float, most: int) -> Floats:
    """Round ticks that reach to both ends of a range, or just beyond."""
    from matplotlib.ticker import MaxNLocator

    size = max(abs(low), abs(high)) or 1.0
    high = max(high, low + 1e-6 * size)
    decade = 10 ** np.floor(np.log10(high - low))  # Matplotlib takes tiny ranges for empty.
    locator = MaxNLocator(max(most, 2), steps=[1, 2, 2.5, 5, 10])
    slack = 2e-3 * (high - low)  # So that 1.0001 does not call for a tick at 1.2.
    return decade * np.asarray(locator.tick_values((low + slack) / decade, (high - slack) / decade))


@dataclass(frozen=True)
class Scale:
    """A colour map between round ends. The label says what lies beyond them."""

    label: str
    ticks: Floats
    colours: Any = "viridis"
    logarithmic: bool = False

    @property
    def style(self) -> dict[str, Any]:
        """The keywords that make `add_mesh` use this scale."""
        limits = self.ticks[0], self.ticks[-1]
        return {"cmap": self.colours, "clim": limits, "log_scale": self.logarithmic}


def from_zero(label: str, top: float, colours: Any = "viridis") -> Scale:
    """A scale for magnitudes, from zero to `top`."""
    return Scale(label, round_ticks(0, top or 1.0, 6), colours)


def clipped(
    label: str, values: Floats, ticks: Floats, colours: Any, logarithmic: bool = False
) -> Scale:
    """A scale whose label gives the range of the values, if they pass its ticks."""
    low, high, slack = values.min(), values.max(), 0 if logarithmic else 2e-3 * np.ptp(ticks)
    if low < ticks[0] - slack or high > ticks[-1] + slack:
        # An absolute pressure needs the digits that all its values share, and then three.
        digits = 3 + max(int(np.log10(np.abs(ticks).max() / np.ptp(ticks))), 0)
        label += f" (clipped: it ranges from {low:.{digits}g} to {high:.{digits}g})"
    return Scale(label, ticks, colours, logarithmic)
