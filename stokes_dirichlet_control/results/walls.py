"""The shear stress on the walls, as plain arrays. Nothing here needs MPI or DOLFINx."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Floats, unit

MEANS = ("tawss", "osi")  # The mean of |τ|, and (1 − |mean τ|/tawss)/2.


def wall_type(dim: int, in_time: bool = False) -> np.dtype[Any]:
    """The record of a wall's facet, on which the stress is linear between the corners.

    `facet` is its place among those of the whole boundary. `rows` numbers the corners along one
    stretch after another, so no two parts share a row. In time, the corners have the `MEANS` too.
    """
    return np.dtype(
        [
            *((name, "<i4") for name in ("facet", "part", "stretch")),
            ("rows", "<i4", (dim,)),
            ("distance", "<f8", (dim,)),
            *((name, "<f8", (dim, dim)) for name in ("corners", "shear")),
            *((name, "<f8", (dim,)) for name in MEANS if in_time),
        ]
    )


@dataclass(frozen=True, eq=False)
class Walls:
    """The wall shear stress: the parts' names and a record for each facet, all on every rank."""

    names: Sequence[str]
    facets: NDArray[Any]

    @property
    def dim(self) -> int:
        """The dimension of the domain."""
        return self.facets["corners"].shape[2]

    @property
    def means(self) -> dict[str, Floats]:
        """In time, the `MEANS` by name, as (facet, corner)."""
        return {
            name: self.facets[name] for name in MEANS if name in (self.facets.dtype.names or ())
        }

    @property
    def sizes(self) -> Floats:
        """The size of the stress, as (facet, corner)."""
        return np.linalg.norm(self.facets["shear"], axis=2)

    @property
    def shown(self) -> Floats:
        """The sizes that pictures show. In time, these are the `tawss`."""
        return self.means.get("tawss", self.sizes)

    @property
    def along(self) -> Floats:
        """In 2D, `sizes` with a sign: plus in the direction that has the fluid on its left."""
        ahead = unit(np.diff(self.facets["corners"], axis=1))
        return np.copysign(self.sizes, np.vecdot(self.facets["shear"], ahead))
