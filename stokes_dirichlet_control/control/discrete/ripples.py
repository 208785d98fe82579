"""What keeps a control on a curve from following the corners of its facets.

The stress on a polygon ripples by as much as the wall turns from facet to facet. Under the l2
penalty the best control copies the stress, and its ripples would add more heat and shear than
refinement takes away. So the penalty is stiffer against what is not linear along such a facet.
For a smooth control that costs O(h⁴).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ...flow.discretization.boundary import Boundary
from ...flow.discretization.discrete_flow import DiscreteFlow
from ...flow.discretization.state import State
from ...flow.discretization.surface_matrices import halfway, surface_mass
from ...flow.functionals.functional import Functional
from ...problem.objectives import Quantity
from ...support.arrays import Floats, Mask
from ...support.constants import RIPPLE_DAMPING


def resisted(discrete: DiscreteFlow, drivers: Sequence[Functional]) -> Mask:
    """The boundary facets on which one of the `drivers` resists short waves, as a power does."""
    rest, zero = State.at_rest(discrete), np.zeros((len(discrete.boundary.facets), 3))
    stiffnesses = (f.stiffness(rest) for driver in drivers for f in driver.ingredients())
    return (zero + sum(stiffnesses))[:, 2] > 0


def rippling(discrete: DiscreteFlow, drivers: Sequence[Functional]) -> Mask:
    """The facets whose ripples are penalised: none, unless a quantity drives the control."""
    statement, boundary = discrete.statement, discrete.boundary
    is_driven = any(quantity.limit for quantity in statement.quantities.values()) or any(
        isinstance(t.objective, Quantity) for t in statement.terms
    )
    facets = boundary.is_curved & boundary.is_control & ~boundary.is_pump
    facets &= is_driven and statement.penalty.norm.order == 0 and statement.penalty.rho > 0
    return facets & ~resisted(discrete, drivers) if facets.any() else facets


def ripple_costs(boundary: Boundary, facets: Mask, values: Floats) -> Floats:
    """What ½‖z‖² gains on each boundary facet, for z with these values at the nodes."""
    ripples = (values - halfway(boundary) @ values)[boundary.nodes]
    samples = boundary.spaces.pair.at_facet_points(ripples)
    return RIPPLE_DAMPING / 2 * facets * boundary.integrals(np.vecdot(samples, samples))


def ripple_matrix(boundary: Boundary, facets: Mask) -> Any:
    """What the penalty's matrix gains, for one component at the boundary nodes."""
    if not facets.any():
        return sparse.csr_array((boundary.size, boundary.size))
    ripples = sparse.eye_array(boundary.size) - halfway(boundary)
    return sparse.csr_array(RIPPLE_DAMPING * ripples.T @ surface_mass(boundary, facets) @ ripples)
