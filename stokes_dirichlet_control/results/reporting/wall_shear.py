"""The shear stress that the fluid exerts on its walls."""

import numpy as np

from ...flow.discretization.spaces import owned
from ...flow.discretization.state import State
from ...support.arrays import Floats, Indices, Mask, sum_by
from ...support.constants import CROSSING_SHARE
from ..walls import Walls, wall_type
from .stretches import find_stretches


def find_walls(state: State) -> Walls:
    """The facets of the walls, with their shear stress. All ranks must call this."""
    boundary, is_wall = state.discrete.boundary, _is_wall(state)
    facets = np.zeros(np.count_nonzero(is_wall), wall_type(boundary.dim))
    if is_wall.any():
        found = find_stretches(boundary, is_wall)
        corners = found.copies[:, : boundary.dim]
        places = np.argsort(np.lexsort([found.distance, found.stretch]))[corners]
        facets["rows"] = np.unique(places, return_inverse=True)[1].reshape(corners.shape)
        facets["facet"], facets["part"] = np.flatnonzero(is_wall), boundary.part[is_wall]
        facets["stretch"] = found.stretch[corners[:, 0]]
        facets["distance"] = found.distance[corners]
        facets["corners"] = boundary.facets.corners[is_wall]
        mass = boundary.masses(boundary.spaces.pair.facet_rule[0], is_wall)
        facets["shear"] = _linear(_moments(state, is_wall), facets["rows"], mass)
    return Walls([part.name for part in state.discrete.statement.parts], facets)


def _is_wall(state: State) -> Mask:
    """The facets of walls: all but the openings, the inlets and the parts that slip freely."""
    boundary, part, fluxes = state.discrete.boundary, state.discrete.boundary.part, state.fluxes
    at_nodes = np.linalg.norm(boundary.take(owned(state.velocity)), axis=1)
    speeds = np.vecdot(boundary.lumped, at_nodes[boundary.nodes])  # ∫|u| over each facet.
    is_crossed = np.bincount(part, np.abs(fluxes) - CROSSING_SHARE * speeds) > 0
    # A free control is an inlet only if most of the flow passes it: a wall with suction is a wall.
    is_main = np.abs(np.bincount(part, fluxes)) > np.abs(fluxes).sum() / 4
    is_inlet = is_crossed[part] & (boundary.is_given | boundary.is_pump | is_main[part])
    slips = boundary.is_slip & np.isinf(boundary.slip_length)
    return ~(boundary.is_open | boundary.is_axis | slips | is_inlet)


def _moments(state: State, facets: Mask) -> Floats:
    """∫τλ for each corner's linear function λ, from the traction that the forces are made of."""
    boundary = state.discrete.boundary
    of_stress = boundary.moments(state.stresses[facets][..., :-1], facets)
    traction = boundary.facets.shape.nodes.T @ (of_stress + state.traction_residuals[facets])
    normal = boundary.facets.normal[facets, None]
    return np.vecdot(traction, normal)[..., None] * normal - traction


def _linear(moments: Floats, rows: Indices, mass: Floats) -> Floats:
    """A continuous function with nearly these moments: the means around vertices, corrected once.

    On the facets of a curved wall the stress swings by a third or more between vertices and
    midpoints. Linear functions do not see that, and an exact projection onto them overshoots.
    """
    count = rows.max() + 1
    lumped = sum_by(rows, mass.sum(axis=2, keepdims=True), count)
    means = (sum_by(rows, moments, count) / lumped)[rows]
    return means + (sum_by(rows, moments - mass @ means, count) / lumped)[rows]
