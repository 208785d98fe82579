"""The optimality system on one mesh with its solution, from which the errors are estimated."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np
import ufl

from ..fem.compiler import Parameter
from ..flow.discretization.spaces import from_nodes, owned
from ..flow.discretization.state import State
from ..flow.functionals.functional import Sum, Terms
from ..flow.functionals.integrals import Integral
from ..flow.functionals.loads import AdjointLoads
from ..forms import objectives
from ..forms.adjoint import Fields, Lagrangian
from ..forms.surface_integrals import SurfaceSource
from ..support import parallel
from ..support.arrays import Floats, Mask
from ..support.constants import TOLERANCE
from .discrete.admissible import Limit, ReducedGradient
from .discrete.problem import DiscreteProblem
from .reduced import Evaluation, ReducedCost
from .sensitivity import Multipliers


@dataclass(frozen=True)
class SolvedSystem:
    """The optimality system and its solution, for a `functional` of the terms and the limits.

    A control that `is_given` need not be optimal, and has no error.
    """

    discrete: DiscreteProblem
    state: State
    functional: Sum
    loads: AdjointLoads  # Those of the functional.
    fields: Fields
    amplitudes: dict[str, float]
    is_given: bool
    at_bound: Mask  # For each unknown.
    back_pressures: Sequence[Floats]  # Of the state and of the adjoint, by part.
    rho: float
    share: float  # The factor of the linear costs. An instant has its share of the time.
    reactions: Floats | float = 0.0  # Of other instants, on the facets of the control.

    @property
    def cost_samples(self) -> Floats:
        """The stress on the control that is neither the flow's nor the penalty's."""
        return self.share * self.discrete.cost_samples - self.reactions

    @cached_property
    def lagrangian(self) -> Lagrangian:
        """The whole system as UFL."""
        discrete, loads = self.discrete, self.loads
        penalty = discrete.statement.penalty
        cuts = (load.facets for load in self.loads.on_facets)
        sides, are_in = discrete.sides(*cuts, back_pressures=self.back_pressures)
        oscillations = np.column_stack([discrete.force.oscillation, loads.oscillation])
        return Lagrangian(
            physics=replace(self.state.physics, sides=sides),
            objective=loads.integrand(loads.in_cells),
            surface_sources=[
                [load.source for load in compress(self.loads.on_facets, row)] for row in are_in
            ],
            norm=penalty.norm,
            rho=Parameter(discrete.mesh, self.rho),
            oscillation=discrete.spaces.cellwise(oscillations),
            fields=self.fields,
        )

    @cached_property
    def surface_sources(self) -> Floats:
        """The adjoint's sources on the boundary, as (facet, point of the facet rule, component)."""
        facets, points = self.discrete.boundary.facets, self.discrete.spaces.pair.facet_rule[0]
        surface_sources = np.zeros((len(facets), len(points), self.discrete.spaces.dim))
        for load in self.loads.on_facets:
            recipe = partial(SurfaceSource.along, load.source, ufl.FacetNormal(facets.mesh))
            surface_sources[load.facets] += facets.evaluate(recipe, points, load.facets)
        return surface_sources


def solved_system(
    cost: ReducedCost, point: Evaluation, multipliers: Multipliers, is_given: bool = False
) -> SolvedSystem:
    """The fields of the optimality system at a point, for these multipliers of the limits."""
    discrete, spaces, state = cost.discrete, cost.discrete.spaces, cost.vectors.state(point.state)
    terms = [(term.weight, term.functional) for term in discrete.quadratic_terms]
    terms += cost.composed.linearised(point.factors)
    adjoint = point.adjoint + cost.composed.adjoint(point.factors)
    for multiplier, gradient in multipliers:
        if not (isinstance(gradient, Limit) and gradient.part is None):
            terms.append((multiplier, gradient.functional))
            adjoint = adjoint + multiplier * gradient.adjoint
    phi = cost.vectors.velocity(adjoint) / discrete.statement.viscosity
    r = pressure_constants(discrete, multipliers) - cost.vectors.pressure(adjoint)
    system = flow_system(discrete, state, terms, phi, r)
    deviation = from_nodes(spaces.velocity, point.control - owned(discrete.reference))
    return replace(
        system,
        fields=replace(system.fields, deviation=deviation),
        amplitudes=amplitudes(discrete, point.x),
        is_given=is_given,
        at_bound=discrete.feasible.at_bound(point.x),
        rho=cost.rho,
        share=1.0,
    )


def pressure_constants(
    discrete: DiscreteProblem, multipliers: Sequence[tuple[float, ReducedGradient]]
) -> Floats:
    """The constant in each closed piece's adjoint pressure: the multiplier of its balance."""
    constants = np.zeros(discrete.spaces.domain.pieces)
    for multiplier, gradient in multipliers:
        if isinstance(gradient, Limit) and gradient.part is None:
            constants[gradient.piece] -= multiplier
    return constants[discrete.spaces.pieces_of(discrete.spaces.pressure)]


def flow_system(
    discrete: DiscreteProblem,
    state: State,
    terms: Terms,
    adjoint_velocity: Floats,
    adjoint_pressure: Floats,
) -> SolvedSystem:
    """The system of a flow with no control, and of the adjoint of some terms without their lift."""
    spaces, functional = discrete.spaces, _with_pressure_levels(state, terms)
    loads = AdjointLoads(spaces, functional.loads(state, 1.0))
    lifts = [discrete.boundary.spread(k.lift) for k in loads.on_facets if k.lift is not None]
    fields = Fields(
        state.velocity,
        state.pressure,
        from_nodes(spaces.velocity, adjoint_velocity - sum(lifts), "adjoint_velocity"),
        from_nodes(spaces.pressure, adjoint_pressure, "adjoint_pressure"),
        spaces.velocity.function(),
        from_nodes(spaces.velocity, np.sum(lifts, axis=0)) if lifts else None,
    )
    backs = [discrete.back_pressures(own) for own in (owned(state.velocity), adjoint_velocity)]
    at_bound = np.zeros(len(discrete.unknowns), dtype=bool)
    return SolvedSystem(discrete, state, functional, loads, fields, {}, True, at_bound, backs, 0, 0)


def _with_pressure_levels(state: State, terms: Terms) -> Sum:
    """The sum of the terms, and of the limit that holds a closed piece's mean pressure at zero."""
    discrete, spaces, total = state.discrete, state.discrete.spaces, Sum(state, terms)
    with_pressure = [(k, f) for k, f in total.terms if f.sees_pressure]
    if not (with_pressure and discrete.boundary.closed.any()):
        return total
    pieces, count = spaces.domain.marks["piece"][spaces.cells], spaces.domain.pieces
    loads = Sum(state, with_pressure).derivative(state)[spaces.dim * spaces.nodes :]
    owners = spaces.pieces_of(spaces.pressure)
    volumes = np.bincount(pieces, spaces.domain.volumes(), count)
    sums = [np.bincount(owners, loads, count), np.bincount(owners, np.abs(loads), count), volumes]
    net, size, volume = parallel.total(discrete.comm, np.array(sums))
    levels = discrete.boundary.closed * (np.abs(net) > TOLERANCE * size) * net / volume
    if not levels.any():
        return total
    integrand = objectives.pressure_times(
        spaces.cellwise(levels[pieces]), discrete.hydrostatics.pressure
    )
    return Sum(state, [*total.terms, (-1.0, Integral(discrete, "", spaces.cells, integrand, 2))])


def amplitudes(discrete: DiscreteProblem, x: Floats) -> dict[str, float]:
    """The amplitude of each pump, by part. One that is at a bound has that very value."""
    unknowns, found = discrete.unknowns, {}
    for (index, speed), value in zip(unknowns.speeds.items(), x[unknowns.is_amplitude]):
        part = discrete.boundary.parts[index]
        reached = [bound for bound in part.amplitude or () if speed * bound == value]
        found[part.name] = float(reached[0] if reached else value / speed)
    return found
