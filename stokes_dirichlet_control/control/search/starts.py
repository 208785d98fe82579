"""Where the search starts: from an earlier solution, or from the optimum on a coarse mesh."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from dolfinx import fem

from ...flow.discretization.elements import element_pair
from ...flow.discretization.spaces import by_cell, owned
from ...flow.reynolds import COARSE, cell_reynolds_number
from ...mesh.coarsening import coarsened
from ...mesh.domain import Domain
from ...mesh.facets import Facets
from ...problem.problem import Problem
from ...problem.transfer import sample
from ...support import parallel
from ...support.arrays import Floats
from ...support.errors import InputError, SolveError
from ...support.stages import timed
from ..discrete.problem import DiscreteProblem, discretize
from ..hessian.surrogate import Surrogate
from ..reduced import ReducedCost, reduced_cost
from .optimise import Optimum, Start, search

_MANY_CELLS, _MOST_COARSE_CELLS = 15_000, 4000


@dataclass(frozen=True)
class Precedent:
    """An earlier optimum, on any mesh, as far as a search can start from it."""

    domain: Domain
    element: str
    control: fem.Function
    velocity: fem.Function
    uncontrolled: fem.Function | None  # The velocity without control.
    multipliers: Mapping[str, float]  # Of the limited quantities.


def find_start(cost: ReducedCost, earlier: Precedent | None) -> Start:
    """A start for the search. Only with inertia may it decide which minimum is found."""
    if earlier and earlier.domain.dim == cost.discrete.spaces.dim:
        return _from_precedent(cost, earlier)
    # Whatever is wrong with the coarse mesh is not the user's concern.
    with timed("solve on a coarse mesh"), parallel.muted(), suppress(InputError, SolveError):
        if problem := _coarse_problem(cost):
            return _from_coarse_mesh(cost, discretize(problem))
    return Start(np.zeros(len(cost.discrete.unknowns)))


def _from_precedent(cost: ReducedCost, earlier: Precedent) -> Start:
    flow = _flow_vector(cost, earlier.velocity)
    if len(cost.discrete.unknowns) == 0:
        return Start(np.zeros(0), flow)
    facets = earlier.domain.facets()
    control = facets.at_nodes(by_cell(earlier.control))
    x = interpolation_of(facets, earlier.element, cost.discrete)(control)
    return Start(x, flow, _flow_vector(cost, earlier.uncontrolled), earlier.multipliers)


def _from_coarse_mesh(cost: ReducedCost, coarse: DiscreteProblem) -> Start:
    with reduced_cost(coarse, cost.method) as coarse_cost:
        optimum = search(coarse_cost, Start(np.zeros(len(coarse.unknowns))))
        velocity, uncontrolled = _resolved_velocities(optimum)
    interpolate = interpolation_of(coarse.boundary.facets, coarse.spaces.element, cost.discrete)

    def finer(x: Floats) -> Floats:
        return interpolate(coarse.unknowns.expand(x)[coarse.boundary.nodes])

    learned = optimum.model.secants() if isinstance(optimum.model, Surrogate) else ()
    # A product is a load, so it is its density that varies smoothly along the boundary.
    secants = [
        (finer(step), cost.discrete.unknown_areas * finer(missed / coarse.unknown_areas))
        for step, missed in learned
    ]
    flows = _flow_vector(cost, velocity), _flow_vector(cost, uncontrolled)
    return Start(finer(optimum.point.x), *flows, secants=secants)


def _resolved_velocities(optimum: Optimum) -> list[fem.Function | None]:
    """The velocities with and without control, if Newton's method can use them as guesses.

    From a mesh that is too coarse to carry them, a search might go astray.
    """
    cost = optimum.cost
    if cost.discrete.physics.is_linear:
        return [None, None]
    flows = [optimum.point.state, cost.uncontrolled() if cost.discrete.can_rest else None]
    states = [cost.vectors.state(own) if isinstance(own, np.ndarray) else None for own in flows]
    if any(state and cell_reynolds_number(state) > COARSE for state in states):
        raise SolveError("The mesh is too coarse for the flow.")
    return [state.velocity if state else None for state in states]


def _coarse_problem(cost: ReducedCost) -> Problem | None:
    """The problem on a coarse mesh, if that pays. Some searches are too slow even there."""
    discrete, domain = cost.discrete, cost.discrete.spaces.domain
    points = sum(len(term.samples.points) for term in discrete.statement.measured_terms)
    is_large = domain.cells >= max(_MANY_CELLS, points) and not discrete.unknowns.is_amplitude.all()
    is_slow = cost.method == "reference" or discrete.needs_sqp
    if domain.dim > 2 or is_slow or not is_large:
        return None
    cells = min(domain.cells / 25, _MOST_COARSE_CELLS)
    coarse = coarsened(domain, cells, most=min(domain.cells / 12, _MANY_CELLS / 2))
    return replace(discrete.problem, domain=coarse) if coarse else None


def _flow_vector(cost: ReducedCost, velocity: fem.Function | None) -> Floats | None:
    """The velocity as a guess, if Newton's method needs one and its mesh covers this one."""
    if velocity is None or cost.discrete.physics.is_linear:
        return None
    spaces = cost.discrete.spaces
    if velocity.function_space is spaces.velocity:
        return cost.vectors.from_velocity(owned(velocity))
    points = spaces.velocity.tabulate_dof_coordinates()[: spaces.nodes, : spaces.dim]
    with suppress(InputError):
        return cost.vectors.from_velocity(sample("start", velocity, points, cost.comm))
    return None


def interpolation_of(old: Facets, element: str, new: DiscreteProblem) -> Callable[[Floats], Floats]:
    """The map to the new unknowns, from a control as (facet, node, component) on old facets."""
    boundary = new.boundary
    nodes = boundary.nodes[boundary.is_control]
    nearest = old.covering(boundary.facets, boundary.is_control)
    weights = old.barycentric(boundary.points[nodes], nearest).clip(0)
    weights = (weights / weights.sum(axis=2, keepdims=True)).reshape(-1, weights.shape[2])
    basis = element_pair(element, boundary.dim).facet_basis(weights)

    def interpolate(control: Floats) -> Floats:
        vectors = np.zeros_like(boundary.points)
        vectors[nodes] = basis.reshape(*nodes.shape, basis.shape[1]) @ control[nearest]
        return new.unknowns.components(vectors)

    return interpolate
