"""What quadrature misses of data that jump or kink inside a cell or a facet."""

from functools import partial

import numpy as np
import ufl
from dolfinx import fem

from ..assembly.compiler import assemble_owned
from ..discrete_problem.problem import DiscreteProblem
from ..discretization.spaces import owned, with_rule
from ..forms import objective_error
from ..forms.indicators import Fields
from ..support.arrays import Floats


def cell_doubts(discrete: DiscreteProblem, fields: Fields, weights: fem.Function) -> Floats:
    """A size with no sign, for each owned cell."""
    spaces, mesh = discrete.spaces, discrete.mesh
    doubts, test = np.zeros(len(spaces.cells)), ufl.TestFunction(spaces.cellwise_space(()))
    of_data = np.column_stack(
        [discrete.force.doubt, sum((t.doubt for t in discrete.terms), doubts)]
    )
    targets = [term.target for term in discrete.statement.terms if term.target]
    if any(data.constant is None for data in (discrete.statement.force, *targets)):
        data = discrete.model, fields, weights, spaces.cellwise(of_data), test, spaces.dx(0)
        doubts += assemble_owned(mesh, partial(objective_error.data_doubt, *data))[:, 0]
    for term in discrete.terms:
        if term.dx is spaces.data_dx:  # A user's own density: a second rule shows the error.
            rule = spaces.pair.rule(spaces.pair.cell, spaces.pair.data_degree - 1)
            density = term.density(fields.velocity, ufl.grad(fields.velocity)) * test
            form = density * term.dx - density * with_rule(ufl.dx(mesh), *rule)
            doubts += np.abs(assemble_owned(mesh, form)[:, 0])
    return doubts


def load_errors(discrete: DiscreteProblem, fields: Fields) -> Floats:
    """What a finer rule adds to ∫g·y − ∫Pφ·n on each facet, for linear costs g and pressures P."""
    boundary, pair, facets = discrete.boundary, discrete.spaces.pair, discrete.boundary.facets
    (points, mean), children = pair.facet_rule, facets.shape.nodes[facets.shape.children]
    both = np.concatenate([points, *(points @ children)])
    difference = np.r_[-mean, np.tile(mean / len(children), len(children))]
    errors = np.zeros(len(facets))
    for name, field, direction in (
        ("linear_cost", fields.velocity, np.ones_like(facets.normal)),
        ("pressure", fields.adjoint_velocity, -facets.normal),
    ):
        varies = [name in p.data and p.data[name].constant is None for p in boundary.parts]
        if (own := np.array(varies)[boundary.part]).any():
            values = pair.facet_basis(both) @ boundary.take(owned(field))[boundary.nodes[own]]
            density = np.vecdot(boundary.data(name, both, own) * direction[own, None], values)
            errors[own] = facets.area[own] * (density @ difference)
    return errors
