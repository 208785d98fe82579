"""What one solve hands to the next: its control, its flow, and what it learned of the Hessian."""

from dataclasses import replace

import numpy as np

from ..discrete_problem.problem import DiscreteProblem
from ..discretization.elements import element_pair
from ..discretization.spaces import by_cell, owned
from ..errors import InputError
from ..flow.equations import LinearEquations
from ..mesh.coarsening import coarsened
from ..mesh.facets import Facets
from ..problem.problem import Problem
from ..problem.transfer import sample
from ..results.solution import Flow, Solution
from ..solvers.surrogate import FactoredSurrogate, Surrogate
from ..support import parallel
from ..support.arrays import Floats

_MANY_CELLS, _MOST_COARSE_CELLS = 15_000, 4000


def coarse_problem(discrete: DiscreteProblem) -> Problem | None:
    """One whose solution is a start that is worth its cost, if there is one.

    With inertia there is none, as it might lead to another local minimum.
    """
    domain, statement = discrete.problem.domain, discrete.statement
    points = sum(len(term.samples.points) for term in statement.measured_terms)
    is_large = domain.cells >= max(_MANY_CELLS, points)
    if domain.dim > 2 or statement.density or discrete.unknowns.is_amplitude.all() or not is_large:
        return None
    cells = min(domain.cells / 50, _MOST_COARSE_CELLS)
    coarse = coarsened(domain, cells, most=min(domain.cells / 12, _MANY_CELLS / 2))
    return replace(discrete.problem, domain=coarse) if coarse else None


def first_control(start: Solution | None, discrete: DiscreteProblem) -> Floats:
    """The control of `start` at this mesh's unknowns."""
    if start is None or start.domain.dim != discrete.spaces.dim:
        return np.zeros(len(discrete.unknowns))
    facets = (
        start.findings.system.discrete.boundary.facets if start.findings else start.domain.facets()
    )
    return _Carrier(facets, start.element, discrete).carry(facets.at_nodes(by_cell(start.control)))


def first_flow(
    start: Flow | None, discrete: DiscreteProblem, equations: LinearEquations
) -> Floats | None:
    """The velocity of `start` as a flow vector, if inertia needs it and its mesh covers this."""
    if start is None or not discrete.statement.density:
        return None
    space, source = discrete.spaces.velocity, start.velocity
    if source.function_space is space:
        return equations.vector(owned(source))
    if source.function_space.mesh.topology.dim != discrete.spaces.dim:
        return None
    points = space.tabulate_dof_coordinates()[: discrete.spaces.nodes, : discrete.spaces.dim]
    try:
        return equations.vector(sample("start", source, points, discrete.comm))
    except InputError:
        return None


def hand_on_hessian(
    start: Solution | None, discrete: DiscreteProblem, model: Surrogate | None
) -> None:
    """Give the model the corrections that the one of `start` needed."""
    old = start.findings if start and start.domain.dim == discrete.spaces.dim else None
    with parallel.together(discrete.comm):
        if (
            old
            and isinstance(old.hessian_model, FactoredSurrogate)
            and isinstance(model, FactoredSurrogate)
        ):
            before = old.system.discrete
            carrier = _Carrier(before.boundary.facets, before.spaces.element, discrete)
            _carry_hessian(carrier, before, old.hessian_model, discrete, model)


class _Carrier:
    """Interpolates from the nearest facet of another boundary."""

    def __init__(self, old: Facets, element: str, new: DiscreteProblem) -> None:
        self._boundary, self._unknowns = new.boundary, new.unknowns
        self._nodes = new.boundary.nodes[new.boundary.is_control]
        self._sources = old.covering(new.boundary.facets, new.boundary.is_control)
        weights = old.barycentric(new.boundary.points[self._nodes], self._sources).clip(0)
        weights = (weights / weights.sum(axis=2, keepdims=True)).reshape(-1, weights.shape[2])
        basis = element_pair(element, new.spaces.dim).facet_basis(weights)
        self._basis = basis.reshape(*self._nodes.shape, basis.shape[1])

    def carry(self, values: Floats) -> Floats:
        """From (old facet, node, component) to the new unknowns. A last axis gives columns."""
        vectors = np.zeros((self._boundary.size, *values.shape[2:]))
        vectors[self._nodes] = np.einsum("fno,fo...->fn...", self._basis, values[self._sources])
        return self._unknowns.components(vectors)


def _carry_hessian(
    carrier: _Carrier,
    old: DiscreteProblem,
    learned: FactoredSurrogate,
    new: DiscreteProblem,
    model: FactoredSurrogate,
) -> None:
    """Give `model` the corrections that `learned` needed, if the two Hessians are alike."""

    def makings(discrete: DiscreteProblem) -> list[object]:
        statement, penalty = discrete.statement, discrete.statement.penalty
        terms = [id(getattr(term, "objective", None)) for term in statement.terms]
        return [penalty.norm, penalty.rho, *terms]

    # A flux term is in the model exactly, and would come twice.
    if makings(old) != makings(new) or old.targets or new.targets:
        return
    rows, factors = learned.corrections()
    old_areas, areas = old.unknown_areas, new.unknown_areas
    # The rows are loads, so it is their densities that vary smoothly along the boundary.
    nodes = old.boundary.nodes  # Where the control ends, a midpoint stands in.
    nodes = np.where(np.isin(nodes, old.unknowns.node), nodes, nodes[:, -1:])
    carried = areas * carrier.carry(old.unknowns.expand((rows / old_areas).T)[nodes]).T
    if (kept := carried.any(axis=1)).any():
        model.adopt(carried[kept], factors[kept])
