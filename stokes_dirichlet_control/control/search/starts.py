"""Where the search starts: from an earlier solution, or from the optimum on a coarse mesh."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...flow.discretization.elements import element_pair
from ...flow.discretization.spaces import by_cell, owned
from ...flow.discretization.state import State
from ...flow.reynolds import COARSE, cell_reynolds_number
from ...mesh.coarsening import coarsened
from ...mesh.facets import Facets
from ...problem.problem import Problem
from ...problem.transfer import sample
from ...results.solution import Flow, Solution
from ...support import parallel
from ...support.arrays import Floats
from ...support.errors import InputError, SolveError
from ...support.stages import timed
from ..discrete.problem import DiscreteProblem, discretize
from ..hessian.surrogate import Corrections, FactoredSurrogate
from ..reduced import ReducedCost, reduced_cost
from .optimise import Optimum, Start, search

_MANY_CELLS, _MOST_COARSE_CELLS = 15_000, 4000


def find_start(cost: ReducedCost, earlier: Solution | None) -> Start:
    """It decides the speed. Only with inertia may it decide which minimum is found."""
    if earlier and earlier.domain.dim == cost.discrete.spaces.dim:
        return _from_solution(cost, earlier)
    # Whatever is wrong with the coarse mesh is not the user's concern.
    with timed("solve on a coarse mesh"), parallel.muted(), suppress(InputError, SolveError):
        if problem := _coarse_problem(cost):
            return _from_coarse_mesh(cost, discretize(problem))
    return Start(np.zeros(len(cost.discrete.unknowns)))


def _from_solution(cost: ReducedCost, earlier: Solution) -> Start:
    flow, findings = _flow_vector(cost, earlier), earlier.findings  # A loaded solution has none.
    if len(cost.discrete.unknowns) == 0:
        return Start(np.zeros(0), flow=flow)
    facets = findings.system.discrete.boundary.facets if findings else earlier.domain.facets()
    carrier = _Carrier(facets, earlier.element, cost.discrete)
    return Start(
        carrier.values(facets.at_nodes(by_cell(earlier.control))),
        carrier.corrections(findings.system.discrete, findings.hessian_model) if findings else None,
        flow,
        _flow_vector(cost, earlier.uncontrolled),
        {name: reading.multiplier or 0.0 for name, reading in earlier.quantity.items()},
    )


def _from_coarse_mesh(cost: ReducedCost, coarse: DiscreteProblem) -> Start:
    # The whole Hessian is cheap while it has fewer entries than the fine problem has unknowns.
    count = len(coarse.unknowns)
    start = Start(np.zeros(count), is_rehearsal=count**2 <= cost.discrete.dofs)
    with reduced_cost(coarse, cost.method) as coarse_cost:
        optimum = search(coarse_cost, start)
        flow, uncontrolled = _resolved_flows(optimum)
    carrier = _Carrier(coarse.boundary.facets, coarse.spaces.element, cost.discrete)
    control = coarse.unknowns.expand(optimum.point.x)[coarse.boundary.nodes]
    return Start(
        carrier.values(control),
        carrier.corrections(coarse, optimum.learned),
        _flow_vector(cost, flow),
        _flow_vector(cost, uncontrolled),
    )


def _resolved_flows(optimum: Optimum) -> list[State | None]:
    """With control, and without. From a mesh that cannot carry them, a search might go astray."""
    cost = optimum.cost
    if cost.discrete.physics.is_linear:
        return [None, None]
    flows = [optimum.point.state, cost.uncontrolled() if cost.discrete.can_rest else None]
    states = [cost.equations.state(own) if isinstance(own, np.ndarray) else None for own in flows]
    if any(state and cell_reynolds_number(state) > COARSE for state in states):
        raise SolveError("The mesh is too coarse for the flow.")
    return states


def _coarse_problem(cost: ReducedCost) -> Problem | None:
    """One that is worth its cost. Some searches are too slow even on a coarse mesh."""
    discrete, domain = cost.discrete, cost.discrete.spaces.domain
    points = sum(len(term.samples.points) for term in discrete.statement.measured_terms)
    is_large = domain.cells >= max(_MANY_CELLS, points) and not discrete.unknowns.is_amplitude.all()
    is_slow = cost.method == "reference" or discrete.is_searched_in_rounds
    if domain.dim > 2 or is_slow or not is_large:
        return None
    cells = min(domain.cells / 25, _MOST_COARSE_CELLS)
    coarse = coarsened(domain, cells, most=min(domain.cells / 12, _MANY_CELLS / 2))
    return replace(discrete.problem, domain=coarse) if coarse else None


def _flow_vector(cost: ReducedCost, flow: Flow | State | None) -> Floats | None:
    """Its velocity, if Newton's method needs it and its mesh covers this one."""
    if flow is None or cost.discrete.physics.is_linear:
        return None
    spaces, velocity = cost.discrete.spaces, flow.velocity
    if velocity.function_space is spaces.velocity:
        return cost.equations.vector(owned(velocity))
    points = spaces.velocity.tabulate_dof_coordinates()[: spaces.nodes, : spaces.dim]
    with suppress(InputError):
        return cost.equations.vector(sample("start", velocity, points, cost.comm))
    return None


class _Carrier:
    """Interpolates from the nearest facet of another boundary."""

    def __init__(self, old: Facets, element: str, new: DiscreteProblem) -> None:
        self._new, self._nodes = new, new.boundary.nodes[new.boundary.is_control]
        self._sources = old.covering(new.boundary.facets, new.boundary.is_control)
        weights = old.barycentric(new.boundary.points[self._nodes], self._sources).clip(0)
        weights = (weights / weights.sum(axis=2, keepdims=True)).reshape(-1, weights.shape[2])
        basis = element_pair(element, new.spaces.dim).facet_basis(weights)
        self._basis = basis.reshape(*self._nodes.shape, basis.shape[1])

    def values(self, old: Floats) -> Floats:
        """From (old facet, node, component) to the new unknowns. A last axis gives columns."""
        vectors = np.zeros((self._new.boundary.size, *old.shape[2:]))
        vectors[self._nodes] = np.einsum("fno,fo...->fn...", self._basis, old[self._sources])
        return self._new.unknowns.components(vectors)

    def corrections(
        self, old: DiscreteProblem, learned: FactoredSurrogate | None
    ) -> Corrections | None:
        """Those that a model of the old Hessian needed, if the new one is like it."""
        with parallel.together(old.comm):
            if learned is None or not _have_like_hessians(old, self._new):
                return None
            rows, factors = learned.corrections()
            # The rows are loads, so it is their densities that vary smoothly along the boundary.
            densities, nodes = old.unknowns.expand((rows / old.unknown_areas).T), old.boundary.nodes
            # At the control's ends, a facet's last node stands in for those that have no unknown.
            nodes = np.where(np.isin(nodes, old.unknowns.node), nodes, nodes[:, -1:])
            rows = self._new.unknown_areas * self.values(densities[nodes]).T
            return (rows[kept], factors[kept]) if (kept := rows.any(axis=1)).any() else None


def _have_like_hessians(old: DiscreteProblem, new: DiscreteProblem) -> bool:
    """A term with a target is in the model exactly, and would come twice."""
    if any(
        problem.followed_terms or problem.curved_limits or not problem.statement.penalty.rho
        for problem in (old, new)
    ):
        return False
    before, now = (
        [stated.penalty.norm, stated.penalty.rho, *(id(term.objective) for term in stated.terms)]
        for stated in (old.statement, new.statement)
    )
    return before == now
