"""What quadrature misses of data that jump or kink inside a cell or a facet."""

from functools import partial

import numpy as np
import ufl
from dolfinx import fem

from ...control.solved import SolvedSystem
from ...fem.compiler import assemble_owned
from ...flow.discretization.spaces import owned
from ...forms import objective_error
from ...support import parallel
from ...support.arrays import Floats


def cell_uncertainties(system: SolvedSystem, weights: fem.Function) -> Floats | float:
    """A size with no sign, for each owned cell."""
    spaces, force, loads = system.discrete.spaces, system.discrete.force, system.loads
    uncertainties = sum(abs(load.factor) * load.quadrature_errors for load in loads.in_cells)
    if parallel.any_rank(spaces.comm, force.oscillation.any() or loads.oscillation.any()):
        of_data = spaces.cellwise(np.column_stack([force.uncertainty, loads.uncertainty]))
        data = system.lagrangian, weights, of_data, ufl.TestFunction(spaces.cellwise_space(()))
        form = partial(objective_error.data_uncertainty, *data, spaces.dx(0))
        uncertainties += assemble_owned(spaces.mesh, form)[:, 0]
    return uncertainties


def load_errors(system: SolvedSystem) -> Floats:
    """What a finer rule adds to ∫g·y − ∫Pφ·n on each facet, for linear costs g and pressures P."""
    boundary, fields = system.discrete.boundary, system.fields
    pair, facets = boundary.spaces.pair, boundary.facets
    (points, mean), children = pair.facet_rule, facets.shape.nodes[facets.shape.children]
    both = np.concatenate([points, *(points @ children)])
    difference = np.r_[-mean, np.tile(mean / len(children), len(children))]
    errors = np.zeros(len(facets))
    for name, field, direction in (
        ("linear_cost", fields.velocity, np.ones_like(facets.normal)),
        ("pressure", fields.adjoint_velocity, -facets.normal),
    ):
        varies = [name in p.data and p.data[name].constant is None for p in boundary.parts]
        if (varying := np.array(varies)[boundary.part]).any():
            values = pair.facet_basis(both) @ boundary.take(owned(field))[boundary.nodes[varying]]
            density = np.vecdot(
                boundary.data(name, both, varying) * direction[varying, None], values
            )
            errors[varying] = density * (boundary.corner_areas[varying] @ both.T) @ difference
    return errors
