"""The shear stress that the fluid exerts on its walls."""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from ...flow.discretization.boundary import Boundary
from ...flow.discretization.spaces import owned
from ...flow.discretization.state import State
from ...flow.discretization.unknowns import block_diagonal
from ...support.arrays import Floats, Indices, Mask
from ...support.constants import CROSSING_SHARE
from ..walls import Walls, wall_type
from .stretches import find_stretches


def find_walls(state: State) -> Walls:
    """The facets of the walls, with their shear stress. All ranks must call this."""
    boundary = state.discrete.boundary
    stress = WallStress(boundary, find_wall_facets(boundary, passage(state)))
    stress.facets["shear"] = stress.of(state)
    return Walls([part.name for part in state.discrete.statement.parts], stress.facets)


class WallStress:
    """The records of some boundary `facets` as walls, and the shear stress of flows on them."""

    def __init__(self, boundary: Boundary, is_wall: Mask, in_time: bool = False) -> None:
        self._is_wall = is_wall
        self.facets = facets = np.zeros(np.count_nonzero(is_wall), wall_type(boundary.dim, in_time))
        if not is_wall.any():
            return
        found = find_stretches(boundary, is_wall)
        corners = found.copies[:, : boundary.dim]
        places = np.argsort(np.lexsort([found.distance, found.stretch]))[corners]
        facets["rows"] = np.unique(places, return_inverse=True)[1].reshape(corners.shape)
        facets["facet"], facets["part"] = np.flatnonzero(is_wall), boundary.part[is_wall]
        facets["stretch"] = found.stretch[corners[:, 0]]
        facets["distance"] = found.distance[corners]
        facets["corners"] = boundary.facets.corners[is_wall]
        mass = boundary.masses(boundary.spaces.pair.facet_rule[0], is_wall)
        self._linear = _linear(facets["rows"], mass)

    def of(self, state: State) -> Floats:
        """The stress as (facet, corner, component)."""
        if not len(self.facets):
            return self.facets["shear"]
        moments = _moments(state, self._is_wall)
        return (self._linear @ moments.reshape(-1, moments.shape[2])).reshape(moments.shape)


def passage(state: State) -> Floats:
    """For each boundary facet: its flux, the size of that, and ∫|u|."""
    boundary = state.discrete.boundary
    at_nodes = np.linalg.norm(boundary.take(owned(state.velocity)), axis=1)
    speeds = np.vecdot(boundary.lumped, at_nodes[boundary.nodes])
    return np.array([state.fluxes, np.abs(state.fluxes), speeds])


def may_be_wall(boundary: Boundary) -> Mask:
    """All facets but those of the openings, and of the parts that slip freely."""
    slips = boundary.is_slip & np.isinf(boundary.slip_length)
    return ~(boundary.is_open | boundary.is_axis | slips)


def find_wall_facets(boundary: Boundary, passing: Floats) -> Mask:
    """The facets that `may_be_wall`, and that a flow's `passage` shows to be no inlet."""
    part, (fluxes, sizes, speeds) = boundary.part, passing
    is_crossed = np.bincount(part, sizes - CROSSING_SHARE * speeds) > 0
    # A free control is an inlet only if most of the flow passes it: a wall with suction is a wall.
    is_main = np.abs(np.bincount(part, fluxes)) > sizes.sum() / 4
    is_inlet = is_crossed[part] & (boundary.is_given | boundary.is_pump | is_main[part])
    return may_be_wall(boundary) & ~is_inlet


def _moments(state: State, facets: Mask) -> Floats:
    """∫τλ for each corner's linear function λ, from the traction that the forces are made of."""
    boundary = state.discrete.boundary
    of_stress = boundary.moments(state.stresses[facets][..., :-1], facets)
    traction = boundary.facets.shape.nodes.T @ (of_stress + state.traction_residuals[facets])
    normal = boundary.facets.normal[facets, None]
    return np.vecdot(traction, normal)[..., None] * normal - traction


def _linear(rows: Indices, mass: Floats) -> Any:
    """The matrix from moments to a continuous function that nearly has them.

    That is their means around vertices, corrected once. On the facets of a curved wall the stress
    swings by a third or more between vertices and midpoints. Linear functions do not see that, and
    an exact projection onto them overshoots.
    """
    to_corners = sparse.csr_array((np.ones(rows.size), (np.arange(rows.size), rows.ravel())))
    lumped = to_corners.T @ mass.sum(axis=2).ravel()
    means = to_corners @ sparse.diags_array(1 / lumped) @ to_corners.T
    return 2 * means - means @ block_diagonal(mass) @ means
