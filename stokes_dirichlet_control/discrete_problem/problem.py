"""A problem on one mesh: spaces, boundary unknowns and sampled data, but no matrices."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from ..assembly.compiler import Parameter
from ..discretization.curves import check_curves
from ..discretization.data import interpolate
from ..discretization.discrete_flow import DiscreteFlow
from ..errors import InputError
from ..forms.indicators import Model
from ..forms.notation import Density
from ..functionals.coverage import check_extents
from ..functionals.integrals import discretize_term, nothing
from ..functionals.misfit import Probes
from ..problem.problem import Problem, with_rho
from ..support import parallel
from ..support.stages import stage
from .notices import (
    check_seams,
    warn_of_jumps,
    warn_of_lost_inflow,
    warn_of_polygons,
    warn_of_shared_facets,
)


class DiscreteProblem(DiscreteFlow):
    """The flow, with the objective, the penalty and the control's unknowns."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.domain, problem.statement)
        self.problem, self.unknowns = problem, self.constraints.unknowns
        spaces, boundary, penalty = self.spaces, self.boundary, self.statement.penalty
        self.terms = [discretize_term(spaces, term) for term in self.statement.terms]
        self.probes = [Probes(spaces, term) for term in self.statement.measured_terms]
        self.reference = interpolate(spaces, penalty.reference)
        self.integrals = self.terms or [nothing(spaces)]  # Forms need one.
        oscillations = self.force.oscillation, sum(term.oscillation for term in self.integrals)
        self.model = Model(
            viscosity=self.physics.viscosity,
            force=self.force.function,
            density=_sum_of([term.density for term in self.integrals]),
            rho=Parameter(self.mesh, penalty.rho),
            norm=penalty.norm,
            oscillation=spaces.cellwise(np.column_stack(oscillations)),
            inertia=Parameter(self.mesh, density) if (density := self.statement.density) else None,
        )
        self.unknown_areas = self.unknowns.sums(boundary.control_areas)
        control = boundary.is_control
        self.cost_samples = boundary.data("linear_cost", spaces.pair.facet_rule[0], control)
        loads = boundary.moments(self.cost_samples, control)
        self.cost = self.unknowns.restrict(boundary.to_nodes(loads, control))

    def with_rho(self, rho: float) -> Self:
        """The same for another ρ. It shares all else."""
        other = copy.copy(self)
        other.problem = with_rho(self.problem, rho)
        other.statement = other.problem.statement
        other.model = replace(self.model, rho=Parameter(self.mesh, rho))
        return other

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


def discretize(problem: Problem, first: bool = False) -> DiscreteProblem:
    """The problem on its mesh. The `first` level of a run gets the checks that run only once."""
    if not isinstance(problem, Problem):
        raise InputError(f"A Problem is needed, not a {type(problem).__name__}.")
    parallel.require_communicators(problem.domain.comm)
    for term in problem.statement.measured_terms if first else ():
        check_extents(problem.domain, term)
    with stage(problem.domain.comm, "discretise"):
        discrete = DiscreteProblem(problem)
    if first:
        check_curves(problem.domain, problem.statement.parts)
        if problem.regularization is not None and not problem.statement.controlled:
            parallel.log(discrete.comm).warning(
                'No part has type = "control": only the flow is solved.'
            )
        check_seams(discrete.boundary, discrete.constraints)
        warn_of_shared_facets(discrete.boundary)
        warn_of_polygons(discrete.boundary)
        warn_of_jumps(discrete.boundary, discrete.constraints)
        warn_of_lost_inflow(discrete.boundary, discrete.constraints)
    return discrete


def _sum_of(densities: list[Density]) -> Density:
    return lambda u, grad_u: sum(density(u, grad_u) for density in densities)
