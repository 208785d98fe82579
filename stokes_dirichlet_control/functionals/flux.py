"""The flux out of the fluid through some boundary facets."""

from ..discretization.state import State
from ..support.arrays import Floats, Mask
from .functional import Functional


class Flux(Functional):
    """∫u·n."""

    is_linear = True

    def __init__(self, facets: Mask) -> None:
        self.facets, self.pulls = facets, 1.0 * facets

    def value(self, state: State) -> float:
        return float(state.fluxes[self.facets].sum())

    def slope(self, state: State) -> Floats:
        boundary = state.discrete.boundary
        return state.slope(boundary.spread(boundary.flux_weights(self.facets)))
