"""From a solved flow to the `Flow` that users get."""

import numpy as np

from ..flow.reynolds import reynolds_number
from ..functionals.flux import Flux
from ..functionals.force import Force
from ..optimality.reduced import ReducedCost
from ..results.setting import Setting
from ..results.solution import Flow
from ..support.arrays import Floats


def describe_flow(cost: ReducedCost, x: Floats, flow: Floats, control: Floats) -> Flow:
    """For unknowns with their flow vector and their control."""
    discrete, state, terms = cost.discrete, cost.equations.state(flow), cost.terms(x, flow, control)
    groups = {part.name: part.group for part in discrete.statement.parts}
    parts, axes = {n: discrete.facets_of(g) for n, g in groups.items()}, np.eye(discrete.spaces.dim)
    return Flow(
        velocity=state.velocity,
        pressure=discrete.hydrostatics.added_to(state.pressure),
        objective=sum(terms.values()),
        terms=terms,
        flux={name: Flux(facets).value(state) for name, facets in parts.items()},
        force={
            n: tuple(Force(facets, axis).value(state) for axis in axes)
            for n, facets in parts.items()
        },
        reynolds=reynolds_number(discrete, cost.equations.velocity(flow)),
        setting=Setting(discrete.spaces, groups),
    )
