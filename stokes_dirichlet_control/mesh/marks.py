"""What a cell hands down to its children."""

from typing import Any

import numpy as np

INTERIOR = -1


def marks_type(dim: int) -> np.dtype[Any]:
    """A cell's marks: its region's label, each facet's label or INTERIOR, and its piece."""
    return np.dtype([("region", "<i4"), ("facets", "<i4", (dim + 1,)), ("piece", "<i4")])
