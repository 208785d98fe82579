"""The velocity that the data prescribe at the boundary nodes."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...support.arrays import Floats, Mask
from .balance import balanced
from .boundary import Boundary
from .profiles import DevelopedFlow


class GivenVelocity:
    """The given velocity, by the rules for nodes where parts meet. `sealed` is the `sealing`."""

    def __init__(
        self, boundary: Boundary, sealed: Any, developed: Mapping[int, DevelopedFlow]
    ) -> None:
        self._boundary, self._sealed = boundary, sealed
        self._inflows = {k: flow for k, flow in developed.items() if boundary.parts[k].has_inflow}
        # Where a table meets a formula or a rate, those decide.
        tables = boundary.tabulated("value")
        others = boundary.is_given & ~tables
        shares = _shares(boundary, others)
        shares += _shares(boundary, tables) * ~boundary.touching(others)[boundary.nodes]
        shares *= ~boundary.touching(boundary.is_wall)[boundary.nodes]
        self._shares = (shares[..., None] * boundary.off_axis[boundary.nodes])[boundary.is_given]

    def now(self, developed: Callable[[int, float], Floats]) -> Floats:
        """The velocity at the clock's time. `developed` gives that of a part for a rate."""
        boundary, facets = self._boundary, self._boundary.is_given
        values = boundary.data("value", boundary.facets.shape.nodes, facets)
        given = boundary.to_nodes(self._shares * values, facets)
        for index, flow in self._inflows.items():
            given = given + developed(index, self._rate(index) - flow.rate_of(given))
        given = (self._sealed @ given.ravel()).reshape(given.shape)
        if not boundary.closed.any():
            return given
        return balanced(boundary, given, boundary.closed, "value", facets)

    def _rate(self, index: int) -> float:
        boundary, part = self._boundary, self._boundary.parts[index]
        if part.inflow is not None:
            return part.inflow
        return boundary.number(part.data["inflow"], boundary.part == index)


def _shares(boundary: Boundary, facets: Mask) -> Floats:
    """The shares of these facets in their nodes, for a mean in which each part counts once."""
    copies = boundary.part[facets, None] * boundary.size + boundary.nodes[facets]
    _, index, counts = np.unique(copies, return_inverse=True, return_counts=True)
    own, shares = 1 / counts[index].reshape(copies.shape), np.zeros(boundary.nodes.shape)
    shares[facets] = own / boundary.to_nodes(own, facets)[boundary.nodes[facets]]
    return shares
