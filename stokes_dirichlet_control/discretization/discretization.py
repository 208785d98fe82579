"""A problem on one mesh: spaces, boundary unknowns and sampled data, but no matrices."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np
import ufl

from ..assembly.compiler import Parameter
from ..errors import InputError
from ..forms.indicators import Model
from ..forms.notation import Density, Expr
from ..mesh.domain import Domain
from ..mesh.groups import Group, in_group
from ..problem.parts import Kind, Part
from ..problem.problem import Problem, Statement, with_rho
from ..support import parallel
from ..support.arrays import Floats, Mask
from ..support.stages import stage
from .boundary import Boundary
from .constraints import constrain
from .coverage import check_extents
from .curves import check_curves
from .data import interpolate
from .hydrostatics import Hydrostatics
from .notices import (
    check_seams,
    warn_of_jumps,
    warn_of_lost_inflow,
    warn_of_polygons,
    warn_of_shared_facets,
)
from .probes import Probes
from .spaces import Spaces
from .terms import discretize_term, nothing


class DiscreteFlow:
    """All that a flow needs. Making one checks the data on the mesh."""

    def __init__(self, domain: Domain, statement: Statement) -> None:
        self.statement, self.spaces = statement, Spaces(domain, statement.element)
        self.mesh, self.comm = domain.mesh, domain.comm
        self.boundary = Boundary(self.spaces, statement.parts)
        self.constraints = constrain(self.boundary)
        self.viscosity = Parameter(self.mesh, statement.viscosity)
        self.hydrostatics = Hydrostatics(self.boundary, statement.force)
        self.force = self.hydrostatics.force

    def facets_of(self, group: Group) -> Mask:
        """The boundary facets in a group."""
        return in_group(self.boundary.facets.label, group)

    def ds(self, *selections: Mask) -> list[ufl.Measure]:
        """A measure for each selection of boundary facets, for use together in one form."""
        own = [(i, self.boundary.facets.own_of(f).ravel()) for i, f in enumerate(selections)]
        ds = self.spaces.ds(0)(subdomain_data=own)
        return [ds(index) for index in range(len(selections))]

    def dynamic_pressure(self, part: Part, facets: Mask) -> Expr:
        """That of an opening, on these of its facets."""
        given = part.data.get("pressure")
        whole = self.boundary.expression(given, facets) if given else Parameter(self.mesh, 0)
        return whole - self.hydrostatics.pressure

    def openings(self, pulls: Floats) -> list[tuple[Mask, Expr, Expr]]:
        """The outflow's facets, in at least one set, and each set's pressure and cost of flux."""
        boundary, mesh = self.boundary, self.mesh
        is_open, sets = boundary.kind == Kind.OUTFLOW, []
        # Plain outflows make one set, so that their number needs no new form.
        has_data = np.array(["pressure" in part.data for part in boundary.parts])[boundary.part]
        source = np.where(has_data, boundary.part, -1)
        for index, pull in sorted(set(zip(source[is_open].tolist(), pulls[is_open].tolist()))):
            facets = is_open & (source == index) & (pulls == pull)
            pressure = self.dynamic_pressure(boundary.parts[boundary.part[facets][0]], facets)
            sets.append((facets, pressure, Parameter(mesh, pull)))
        return sets or [
            (is_open, self.dynamic_pressure(boundary.parts[0], is_open), Parameter(mesh, 0))
        ]


class Discretization(DiscreteFlow):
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
            viscosity=self.viscosity,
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


def discretize(problem: Problem, first: bool = False) -> Discretization:
    """The problem on its mesh. The `first` level of a run gets the checks that run only once."""
    if not isinstance(problem, Problem):
        raise InputError(f"A Problem is needed, not a {type(problem).__name__}.")
    parallel.require_communicators(problem.domain.comm)
    for term in problem.statement.measured_terms if first else ():
        check_extents(problem.domain, term)
    with stage(problem.domain.comm, "discretise"):
        discrete = Discretization(problem)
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
