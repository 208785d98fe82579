"""The wall shear stress of a flow, which is found only once it is asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx import fem

from ..fem.function_spaces import Space
from ..flow.discretization.spaces import Spaces, from_nodes, summed
from ..mesh.facets import Facets
from ..support.arrays import Floats, sum_by
from .walls import Walls


@dataclass(frozen=True, eq=False)
class WallShear:
    """The wall shear stress of a flow. All ranks must ask for `walls` or `field` together."""

    spaces: Spaces
    boundary: Facets
    find: Callable[[], Walls]

    @cached_property
    def walls(self) -> Walls:
        """The stress on each facet of a wall."""
        return self.find()

    @cached_property
    def field(self) -> fem.Function:
        """The stress in the velocity's space: the mean where walls meet, and zero off the walls."""
        return self._on_nodes(self.spaces.velocity, self.walls.facets["shear"], "wall_shear")

    @cached_property
    def means(self) -> dict[str, fem.Function]:
        """In time, `tawss` and `osi` as scalar functions, likewise."""
        space, means = self.spaces.component, self.walls.means.items()
        return {name: self._on_nodes(space, values[..., None], name) for name, values in means}

    def _on_nodes(self, space: Space, at_corners: Floats, name: str) -> fem.Function:
        boundary = self.boundary
        shear = np.full((len(boundary), *at_corners.shape[1:]), np.nan)
        shear[self.walls.facets["facet"]] = at_corners
        values = boundary.shape.nodes @ shear[boundary.own]
        nodes = boundary.own_rows(space.dofmap.list)
        size = space.dofmap.index_map.size_local + space.dofmap.index_map.num_ghosts
        sums, counts = (
            summed(space, sum_by(nodes, terms, size))
            for terms in (np.nan_to_num(values), np.isfinite(values))
        )
        return from_nodes(space, sums / np.maximum(counts, 1), name)
