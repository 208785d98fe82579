"""A problem on one mesh: spaces, boundary unknowns and sampled data, but no matrices."""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from ...flow.discretization.curves import check_curves
from ...flow.discretization.data import interpolate
from ...flow.discretization.discrete_flow import DiscreteFlow
from ...flow.discretization.state import State
from ...flow.functionals.coverage import check_extents
from ...flow.functionals.functional import Functional, Sum
from ...flow.functionals.growth import Growth
from ...flow.functionals.misfit import Misfit
from ...flow.functionals.quantities import discretize_quantities
from ...flow.functionals.terms import Limited, Term, discretize_term
from ...flow.time.numbers import Aims
from ...problem.problem import Problem, with_rho
from ...problem.terms import QuantityTerm
from ...support import parallel
from ...support.arrays import Floats
from ...support.errors import InputError
from ...support.stages import stage
from ..feasible import FeasibleSet
from .admissible import Limit, feasible_set, flux_limits
from .notices import (
    check_seams,
    warn_of_jumps,
    warn_of_lost_inflow,
    warn_of_shared_facets,
    warn_of_unknown_surfaces,
)
from .ripples import ripple_matrix, rippling


class DiscreteProblem(DiscreteFlow):
    """The flow, with the objective, the penalty and the control's unknowns.

    In time, its steps are `fineness` times as many as those of a first level.
    """

    def __init__(self, problem: Problem, fineness: float = 1.0) -> None:
        self.fineness = fineness
        super().__init__(problem.domain, problem.statement)
        self.problem, spaces, boundary = problem, self.spaces, self.boundary
        self.quantities = discretize_quantities(self, self.statement.quantities)
        self.terms = [discretize_term(self, term, self.quantities) for term in self.statement.terms]
        rest = State.at_rest(self)
        # The convex quadratic terms are assembled once. The others take the chain rule, as all
        # quantities do in time.
        self.quadratic_terms = [
            term
            for term, stated in zip(self.terms, self.statement.terms)
            if not (self.statement.span and isinstance(stated, QuantityTerm))
            and _is_convex_quadratic(term, rest)
        ]
        self.composed_terms = [term for term in self.terms if term not in self.quadratic_terms]
        self.objective = Sum(rest, [(t.weight, t.functional) for t in self.quadratic_terms])
        self.limited = [
            Limited(name, self.quantities[name], *quantity.limit)
            for name, quantity in self.statement.quantities.items()
            if quantity.limit
        ]
        self.growth = next((f for f in self.quantities.values() if isinstance(f, Growth)), None)
        if self.growth:
            self.growth.drives = any(self.growth in f.ingredients() for f in self.drivers)
        self.rippling = rippling(self, self.drivers)
        self.ripple_matrix = ripple_matrix(boundary, self.rippling)
        self.reference = interpolate(spaces, self.statement.penalty.reference)
        control = boundary.is_control
        self.cost_samples = boundary.data("linear_cost", spaces.pair.facet_rule[0], control)
        loads = boundary.moments(self.cost_samples, control)
        self.cost_loads = boundary.to_nodes(loads, control)
        self.cost = self.unknowns.restrict(self.cost_loads)

    def with_rho(self, rho: float) -> Self:
        """A copy with another ρ, which shares all else."""
        other = copy.copy(self)
        other.problem = with_rho(self.problem, rho)
        other.statement = replace(other.problem.statement, fluid=self.statement.fluid)
        return other

    @property
    def drivers(self) -> list[Functional]:
        """The functionals that the optimal control depends on: those of the terms and limits."""
        return [each.functional for each in self.terms] + [each.functional for each in self.limited]

    def is_affine(self, term: Term | Limited) -> bool:
        """Whether the functional of a term or a limit is affine in the unknowns."""
        return self.physics.is_linear and term.functional.degree <= 1

    @property
    def curved_limits(self) -> list[Limited]:
        """The limited quantities that are not affine in the unknowns."""
        return [term for term in self.limited if not self.is_affine(term)]

    @property
    def needs_sqp(self) -> bool:
        """Whether curved limits or a growth rate call for sequential quadratic programming."""
        return bool(self.curved_limits or (self.growth and self.growth.drives))

    @property
    def is_quadratic(self) -> bool:
        """Whether the objective is quadratic in the unknowns, and the limits are affine."""
        is_affine = all(map(self.is_affine, self.composed_terms)) and not self.curved_limits
        return self.physics.is_linear and is_affine

    @property
    def misfits(self) -> list[Misfit]:
        """The functionals of the measurements."""
        return [term.functional for term in self.terms if isinstance(term.functional, Misfit)]

    @cached_property
    def aims(self) -> Aims:
        """In time, what makes numbers of the quantities and the terms."""
        return Aims(self, self.quantities, self.terms)

    @cached_property
    def limits(self) -> list[Limit]:
        """The limits on the control's fluxes."""
        return flux_limits(self)

    @cached_property
    def feasible(self) -> FeasibleSet:
        """The controls within bounds and limits."""
        return feasible_set(self, self.limits)

    def check_feasible(self) -> None:
        """Refuse bounds and limits that no control meets, before anything is factorised."""
        _ = self.feasible

    def asymmetric_pattern(self, waves: float) -> Floats:
        """Unknowns near 1 in size, with no symmetry. Neither units nor partition change them."""
        points, unknowns = self.boundary.points, self.unknowns
        places = (points - points.min(axis=0)) / self.boundary.extent
        phases = waves * places @ np.array([0.9173, 1.3117, 1.7771])[: points.shape[1]]
        values = 0.3 + np.sin(phases[unknowns.node] + 2 * unknowns.slot + 1)
        return np.bincount(unknowns.index, values) / np.bincount(unknowns.index)

    @property
    def can_rest(self) -> bool:
        """Whether there is a flow for y = 0."""
        return all(limit.low == 0 for limit in self.limits if limit.part is None)

    @property
    def dofs(self) -> int:
        """N = 2 dim V_h + dim Q_h + 2 dim M_H, or with no control dim V_h + dim M_H."""
        nodes = self.spaces.velocity.dofmap.index_map.size_global
        inside = self.spaces.dim * (nodes - self.boundary.size)
        free = round(np.trace(self.constraints.free, axis1=1, axis2=2).sum())
        pressures = self.spaces.pressure.dofmap.index_map.size_global
        if not self.statement.controlled:
            return inside + free + pressures
        return 2 * (inside + free) + inside + len(self.unknowns) + 2 * pressures


def _is_convex_quadratic(term: Term, rest: State) -> bool:
    if term.target is not None or term.functional.degree > 2:
        return False
    return all(k * term.weight >= 0 for k, f in term.functional.linearised(rest) if f.degree == 2)


def discretize(problem: Problem, first: bool = False, fineness: float = 1.0) -> DiscreteProblem:
    """The problem on its mesh. The `first` level of a run gets the checks that run only once."""
    if not isinstance(problem, Problem):
        raise InputError(f"A Problem is needed, not a {type(problem).__name__}.")
    parallel.require_communicators(problem.domain.comm)
    if first:
        for term in problem.statement.measured_terms:
            check_extents(problem.domain, term)
    with stage(problem.domain.comm, "discretise"):
        discrete = DiscreteProblem(problem, fineness)
    if first:
        check_curves(problem.domain, problem.statement.parts)
        if problem.regularization is not None and not problem.statement.controlled:
            parallel.log(discrete.comm).warning(
                'No part has type = "control": only the flow is solved.'
            )
        check_seams(discrete.boundary, discrete.constraints)
        warn_of_shared_facets(discrete.boundary)
        warn_of_unknown_surfaces(discrete.boundary)
        warn_of_jumps(discrete.boundary, discrete.constraints)
        warn_of_lost_inflow(discrete.boundary, discrete.constraints)
    return discrete
