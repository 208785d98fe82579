"""From a solved flow to the `Flow` that users get."""

import math
from collections.abc import Mapping
from functools import partial

from ...control.reduced import ReducedCost
from ...flow.discretization.state import State
from ...flow.functionals.functional import Functional
from ...flow.functionals.growth import Growth
from ...flow.reynolds import reynolds_number
from ...support.arrays import Floats
from ...support.errors import UndefinedError
from ..reading import Reading
from ..setting import Setting
from ..solution import Flow
from ..wall_shear import WallShear
from .wall_shear import find_walls


def describe_flow(cost: ReducedCost, x: Floats, flow: Floats, control: Floats) -> Flow:
    """The `Flow` of these unknowns, from their flow vector and their control. It has no bars."""
    discrete, state, terms = cost.discrete, cost.vectors.state(flow), cost.terms(x, flow, control)
    return flow_of(
        state, terms, {name: _reading(f, state) for name, f in discrete.quantities.items()}
    )


def flow_of(state: State, terms: Mapping[str, float], readings: Mapping[str, Reading]) -> Flow:
    """The `Flow` of a state, with these terms of the objective and these quantities."""
    discrete = state.discrete
    groups = {part.name: part.group for part in discrete.statement.parts}
    parts = {name: discrete.facets_of(group) for name, group in groups.items()}
    return Flow(
        velocity=state.velocity,
        pressure=discrete.hydrostatics.added_to(state.pressure),
        objective=sum(terms.values()),
        terms=terms,
        flux={name: float(state.fluxes[facets].sum()) for name, facets in parts.items()},
        force={n: tuple(state.forces[facets].sum(axis=0).tolist()) for n, facets in parts.items()},
        mean_pressure={n: state.mean_pressure(f) for n, f in parts.items() if f.any()},
        quantity=readings,
        reynolds=reynolds_number(state),
        setting=Setting(discrete.spaces, groups),
        state=state,
        shear=WallShear(discrete.spaces, discrete.boundary.facets, partial(find_walls, state)),
    )


def _reading(functional: Functional, state: State) -> Reading:
    """A quantity's reading, with no bar. A ratio may have no value without the control."""
    if isinstance(functional, Growth):
        return Reading(functional.value(state), frequency=functional.frequency(state))
    try:
        return Reading(functional.value(state))
    except UndefinedError:
        return Reading(math.nan)
