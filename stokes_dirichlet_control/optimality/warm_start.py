"""What one solve hands to the next: its control, and what it learned of the Hessian."""

import numpy as np

from ..discretization.discretization import Discretization
from ..discretization.elements import element_pair
from ..discretization.spaces import by_cell
from ..mesh.facets import Facets
from ..results.solution import Solution
from ..solvers.surrogate import FactoredSurrogate, Surrogate
from ..support import parallel
from ..support.arrays import Floats


def first_guesses(
    start: Solution | None, discrete: Discretization, model: Surrogate | None
) -> Floats:
    """The control of `start` at this mesh's unknowns. The model gets its corrections too."""
    if start is None or start.domain.dim != discrete.spaces.dim:
        return np.zeros(len(discrete.unknowns))
    old = start.workings
    facets = old.discrete.boundary.facets if old else start.domain.facets()
    carrier = _Carrier(facets, start.element, discrete)
    with parallel.together(discrete.comm):
        if (
            old
            and isinstance(old.model, FactoredSurrogate)
            and isinstance(model, FactoredSurrogate)
        ):
            _carry_hessian(carrier, old.discrete, old.model, discrete, model)
    return carrier.carry(facets.at_nodes(by_cell(start.control)))


class _Carrier:
    """Interpolates from the nearest facet of another boundary."""

    def __init__(self, old: Facets, element: str, new: Discretization) -> None:
        self._boundary, self._unknowns = new.boundary, new.unknowns
        self._nodes = new.boundary.nodes[new.boundary.is_control]
        self._sources = old.covering(new.boundary.facets, new.boundary.is_control)
        weights = old.barycentric(new.boundary.points[self._nodes], self._sources).clip(0)
        weights = (weights / weights.sum(axis=2, keepdims=True)).reshape(-1, weights.shape[2])
        basis = element_pair(element, new.spaces.dim).facet_basis(weights)
        self._basis = basis.reshape(*self._nodes.shape, basis.shape[1])

    def carry(self, values: Floats) -> Floats:
        """From (old facet, node, component) to the new unknowns."""
        vectors = np.zeros_like(self._boundary.points)
        vectors[self._nodes] = self._basis @ values[self._sources]
        return self._unknowns.components(vectors)


def _carry_hessian(
    carrier: _Carrier,
    old: Discretization,
    learned: FactoredSurrogate,
    new: Discretization,
    model: FactoredSurrogate,
) -> None:
    """Give `model` the corrections that `learned` needed, if the two Hessians are alike."""

    def makings(discrete: Discretization) -> list[object]:
        penalty = discrete.statement.penalty
        terms = [id(term.objective) for term in discrete.statement.terms]
        return [penalty.norm, penalty.rho, *terms]

    # A flux term is in the model exactly, and would come twice.
    if makings(old) != makings(new) or old.statement.flux_terms or new.statement.flux_terms:
        return
    rows, factors = learned.corrections()
    old_areas, areas = old.unknown_areas, new.unknown_areas
    # The rows are loads, so it is their densities that vary smoothly along the boundary.
    nodes = old.boundary.nodes  # Where the control ends, a midpoint stands in.
    nodes = np.where(np.isin(nodes, old.unknowns.node), nodes, nodes[:, -1:])
    densities = [old.unknowns.expand(row / old_areas)[nodes] for row in rows]
    if densities:
        carried = np.array([areas * carrier.carry(density) for density in densities])
        kept = carried.any(axis=1)
        model.adopt(carried[kept], factors[kept])
