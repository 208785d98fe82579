"""A problem on one mesh: spaces, boundary unknowns and sampled data, but no matrices."""

from functools import cached_property

import numpy as np
import ufl

from ..assembly.compiler import Parameter
from ..forms.indicators import Model
from ..forms.notation import Density
from ..problem.problem import Problem
from ..support.arrays import Floats, Mask
from .boundary import Boundary
from .constraints import constrain
from .data import interpolate, project
from .spaces import Spaces
from .terms import discretize_term


class Discretization:
    """Making one checks the data on the mesh."""

    def __init__(self, problem: Problem) -> None:
        self.problem = checked = problem._checked
        self.spaces = spaces = Spaces(problem.domain, checked.element)
        self.mesh, self.comm = spaces.mesh, spaces.comm
        self.boundary = Boundary(spaces, checked.parts)
        self.constraints = constrain(self.boundary)
        self.unknowns = self.constraints.unknowns
        self.terms = [discretize_term(spaces, term) for term in checked.terms]
        self.reference = interpolate(spaces, checked.penalty.reference)
        force = project(spaces, checked.force, spaces.cells)
        oscillations = force.oscillation, sum(term.oscillation for term in self.terms)
        self.model = Model(
            viscosity=Parameter(self.mesh, checked.viscosity),
            force=force.function,
            density=_sum_of([term.density for term in self.terms]),
            rho=Parameter(self.mesh, checked.penalty.rho),
            norm=checked.penalty.norm,
            oscillation=spaces.cellwise(np.column_stack(oscillations)),
        )
        positions, weights = spaces.pair.edge_rule
        self.cost_samples = self.boundary.data("linear_cost", positions)
        basis = weights[:, None] * spaces.pair.edge_basis(positions)
        loads = self.boundary.length[:, None, None] * (basis.T @ self.cost_samples)
        self.cost = self.unknowns.restrict(self.boundary.to_nodes(loads, self.boundary.is_control))

    @property
    def dofs(self) -> int:
        """N = 2 dim V_h + dim Q_h + 2 dim M_H."""
        nodes = self.spaces.velocity.dofmap.index_map.size_global
        inside = 2 * (nodes - self.boundary.size)
        free = round(np.trace(self.constraints.free, axis1=1, axis2=2).sum())
        pressures = self.spaces.pressure.dofmap.index_map.size_global
        return 2 * (inside + free) + inside + len(self.unknowns) + 2 * pressures

    @cached_property
    def unknown_lengths(self) -> Floats:
        """∫ψ over the control boundary, for each unknown."""
        boundary = self.boundary
        return boundary.to_nodes(boundary.weights, boundary.is_control)[self.unknowns.node]

    def ds(self, *selections: Mask) -> list[ufl.Measure]:
        """A measure for each selection of boundary edges, for use together in one form."""
        facets = [(i, self.boundary.facets(edges).ravel()) for i, edges in enumerate(selections)]
        ds = self.spaces.ds(0)(subdomain_data=facets)
        return [ds(index) for index in range(len(selections))]


def _sum_of(densities: list[Density]) -> Density:
    return lambda u, grad_u: sum(density(u, grad_u) for density in densities)
