"""How far the flux, force and mean pressure of each part may be off, without a further solve.

These are no error bars: they only decide how many digits are printed. They are multiples of what
the flow's stress falls short of on its boundary, and of the gaps between facets and curves.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..assembly.compiler import integrate
from ..discretization.state import State
from ..discretization.surfaces import curve_gaps
from ..flow.reynolds import mean_viscosity
from ..forms import objectives
from ..problem.parts import Kind, Part
from ..support.arrays import Floats
from .wall_shear import facet_speeds

# Multiples of the shortfall on the whole boundary, on the part and at its ends, and of a control's
# error. They are the least with which the last digit of nearly all figures held on test problems.
_OF_WHOLE, _OF_OWN, _OF_ENDS, _OF_CONTROL = 0.5, 2.0, 4.0, 0.3
_OF_BODY = 3.0  # The last digit's unit may be a third of the doubt.
_LEAST, _ROUNDING = 1e-5, 1e-10  # No figure needs more than five digits of its scale.


@dataclass(frozen=True)
class Doubt:
    """Those of one part."""

    flux: float
    force: float
    pressure: float


def part_doubts(state: State, relative_bar: float) -> dict[str, Doubt]:
    """By name. The bar is the objective's if the flow is optimal. All ranks must call this."""
    discrete, boundary, speeds = state.discrete, state.discrete.boundary, facet_speeds(state)
    stresses = discrete.spaces.pair.facet_rule[1] @ state.stresses
    traction, pressure = stresses[:, :-1], stresses[:, -1:]
    viscous = _sizes(traction + pressure * boundary.facets.normal)
    # The pressure is no measure of the flow, as it grows with a channel's length. A flow with no
    # viscous stress has only the floor.
    floor = mean_viscosity(state) * speeds / boundary.extent
    lacks = _sizes(state.shortfalls.sum(axis=1)) * (boundary.kind != Kind.AXIS)
    lack = lacks.sum() / (boundary.areas @ viscous + floor.sum() or 1)
    of_gaps = _share_of_gaps(state, viscous)
    # The force on a whole body is an order more accurate than its stress.
    at_end = boundary.between_parts[boundary.nodes].any(axis=1)
    has_ends = np.isin(boundary.part, boundary.part[at_end])
    share = min(_LEAST + of_gaps + _OF_WHOLE * lack, 1.0)
    shares = np.where(has_ends, share, min(_LEAST + _OF_BODY * (of_gaps + lack**2), 1.0))
    # The objective is at its minimum, so its error is the square of the control's.
    shares += boundary.is_control * _OF_CONTROL * np.sqrt(relative_bar)
    by_facet = shares * boundary.areas * _sizes(traction) + _LEAST * floor.mean()
    by_facet += _OF_OWN * has_ends * lacks + _OF_ENDS * _lacks_at_ends(state)

    def doubt(part: Part, flux: float) -> Doubt:
        facets = discrete.facets_of(part.group)
        stress, area = by_facet[facets].sum(), boundary.areas[facets].sum()
        # The pressure's level and the fluid's weight act on an area that the gaps change.
        weight = boundary.body.whole(discrete.hydrostatics.forces[facets])
        of_weight = of_gaps * _sizes(weight.sum(axis=0)) + _ROUNDING * _sizes(weight).sum()
        flux += _ROUNDING * speeds[facets].sum()
        return Doubt(float(flux), float(stress + of_weight), float(stress / (area or 1)))

    return {
        p.name: doubt(p, flux)
        for p, flux in zip(discrete.statement.parts, _flux_doubts(state, share))
    }


def _sizes(vectors: Floats) -> Floats:
    return np.linalg.norm(vectors, axis=-1)


def _lacks_at_ends(state: State) -> Floats:
    """Where parts meet, a node's whole shortfall may belong to any of them."""
    boundary = state.discrete.boundary
    whole = _sizes(state.shortfalls) / boundary.node_shares
    return np.vecdot(whole, boundary.between_parts[boundary.nodes])


def _share_of_gaps(state: State, viscous: Floats) -> float:
    """By Hadamard's formula, the share by which true curves would change the dissipation."""
    discrete, boundary, spaces = state.discrete, state.discrete.boundary, state.discrete.spaces
    if not boundary.is_curved.any():
        return 0.0
    gaps = boundary.integrals(np.abs(curve_gaps(boundary)[0]))
    change = gaps @ (viscous / mean_viscosity(state)) ** 2
    flow, integrand = (state.velocity, state.pressure), objectives.dissipation(spaces.geometry)
    form = partial(objectives.integral, discrete.physics, integrand, *flow, spaces.dx(2))
    return float(change / (2 * integrate(spaces.mesh, form) or 1))


def _flux_doubts(state: State, share: float) -> Floats:
    """For each part. No flux is less sure than all the others are together, as they balance."""
    discrete, through = state.discrete, np.abs(state.fluxes)

    def doubt(part: Part) -> float:
        own = through[discrete.facets_of(part.group)].sum()
        if part.kind in (Kind.WALL, Kind.SLIP, Kind.AXIS, Kind.TANGENTIAL) or _has_given_rate(part):
            return _LEAST * own
        return share * (own if part.kind == Kind.VELOCITY else through.sum() / 2)

    doubts = np.array([doubt(part) for part in discrete.boundary.parts])
    return np.minimum(doubts, np.maximum(doubts.sum() - doubts, _LEAST / share * doubts))


def _has_given_rate(part: Part) -> bool:
    return part.inflow is not None or (part.flux is not None and part.flux[0] == part.flux[1])
