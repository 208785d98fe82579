"""The optimality system on one mesh with its solution, as the errors are estimated from it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress

import numpy as np
import ufl

from ..fem.compiler import Parameter
from ..flow.discretization.spaces import owned
from ..flow.discretization.state import State
from ..flow.functionals.functional import Sum
from ..flow.functionals.loads import AdjointLoads
from ..forms.adjoint import Fields, Lagrangian
from ..forms.surface_integrals import SurfaceSource
from ..support.arrays import Floats, Mask
from .discrete.problem import DiscreteProblem


@dataclass(frozen=True)
class SolvedSystem:
    """`functional` is the sum of the objective's terms and the limits, each with its multiplier.

    A control that `is_given` need not be optimal, and has no error.
    """

    discrete: DiscreteProblem
    state: State
    functional: Sum
    loads: AdjointLoads  # Those of the functional.
    fields: Fields
    amplitudes: dict[str, float]
    is_given: bool
    at_bound: Mask  # Which unknowns are.

    @cached_property
    def lagrangian(self) -> Lagrangian:
        """All of it as UFL."""
        discrete, loads = self.discrete, self.loads
        penalty = discrete.statement.penalty
        lift = 0 if self.fields.lift is None else owned(self.fields.lift)
        free_adjoint = owned(self.fields.adjoint_velocity) + lift
        cuts = (load.facets for load in self.loads.on_facets)
        sides, are_in = discrete.sides(*cuts, solved=(owned(self.fields.velocity), free_adjoint))
        oscillations = np.column_stack([discrete.force.oscillation, loads.oscillation])
        return Lagrangian(
            physics=replace(discrete.physics, sides=sides),
            objective=loads.integrand(loads.in_cells),
            surface_sources=[
                [load.source for load in compress(self.loads.on_facets, row)] for row in are_in
            ],
            norm=penalty.norm,
            rho=Parameter(discrete.mesh, penalty.rho),
            oscillation=discrete.spaces.cellwise(oscillations),
            fields=self.fields,
        )

    @cached_property
    def surface_sources(self) -> Floats:
        """Those on the velocity, as (facet, point of the facet rule, component)."""
        facets, points = self.discrete.boundary.facets, self.discrete.spaces.pair.facet_rule[0]
        surface_sources = np.zeros((len(facets), len(points), self.discrete.spaces.dim))
        for load in self.loads.on_facets:
            recipe = partial(SurfaceSource.along, load.source, ufl.FacetNormal(facets.mesh))
            surface_sources[load.facets] += facets.evaluate(recipe, points, load.facets)
        return surface_sources
