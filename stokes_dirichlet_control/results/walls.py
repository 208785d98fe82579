"""The shear stress on the walls, as plain arrays. Nothing here needs MPI or DOLFINx."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Floats, unit


def wall_type(dim: int) -> np.dtype[Any]:
    """One facet of a wall, on which the stress is linear. The last four are for each corner.

    `facet` is its place among those of the whole boundary. `rows` numbers the corners along one
    stretch after another, so no two parts share a row.
    """
    return np.dtype(
        [
            *((name, "<i4") for name in ("facet", "part", "stretch")),
            ("rows", "<i4", (dim,)),
            ("distance", "<f8", (dim,)),
            *((name, "<f8", (dim, dim)) for name in ("corners", "shear")),
        ]
    )


@dataclass(frozen=True, eq=False)
class Walls:
    """The names of all parts, and a record for each facet of a wall. Every rank holds them all."""

    names: Sequence[str]
    facets: NDArray[Any]

    @property
    def dim(self) -> int:
        """2 or 3."""
        return self.facets["corners"].shape[2]

    @property
    def sizes(self) -> Floats:
        """The size of the stress, as (facet, corner)."""
        return np.linalg.norm(self.facets["shear"], axis=2)

    @property
    def along(self) -> Floats:
        """The same in the plane, with a sign: plus in the direction with the fluid on its left."""
        ahead = unit(np.diff(self.facets["corners"], axis=1))
        return np.copysign(self.sizes, np.vecdot(self.facets["shear"], ahead))
