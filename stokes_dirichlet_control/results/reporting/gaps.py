"""How much the gaps between facets and their curves matter to a flow, without a further solve."""

from functools import partial

import numpy as np

from ...fem.compiler import integrate
from ...flow.discretization.state import State
from ...flow.discretization.surfaces import curve_gaps
from ...flow.reynolds import mean_viscosity
from ...forms import objectives


def share_of_gaps(state: State) -> float:
    """By Hadamard's formula, the share by which true curves would change the dissipation."""
    discrete, boundary, spaces = state.discrete, state.discrete.boundary, state.discrete.spaces
    if not boundary.is_curved.any():
        return 0.0
    stresses = spaces.pair.facet_rule[1] @ state.stresses
    viscous = np.linalg.norm(stresses[:, :-1] + stresses[:, -1:] * boundary.facets.normal, axis=1)
    gaps = boundary.integrals(np.abs(curve_gaps(boundary)[0]))
    change = gaps @ (viscous / mean_viscosity(state)) ** 2
    flow, integrand = (state.velocity, state.pressure), objectives.dissipation(spaces.geometry)
    form = partial(objectives.integral, discrete.physics, integrand, *flow, spaces.dx(2))
    return float(change / (2 * integrate(spaces.mesh, form) or 1))
