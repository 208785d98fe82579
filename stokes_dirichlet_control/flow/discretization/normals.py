"""The normals and tangents at the nodes of slip walls and directed controls.

On a polygon, a node's normal points along ∫ψn, so that a velocity at right angles to it carries
no flux. Where facet sizes jump, that is O(h) off the normal of a curve, and adaptive meshes would
converge to a wrong limit. So a node on a curve takes the curve's own normal.
"""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Floats, Mask, outer, turn_left, unit
from ...support.constants import SMOOTH_DEGREES
from .boundary import Boundary
from .surfaces import Surface


@dataclass(frozen=True)
class Frames:
    """For each place, a unit normal or zero, and the projection onto the tangent space.

    Where two surfaces meet in a crease, that space is the crease. At a corner it is zero.
    """

    normal: Floats
    along: Floats

    @staticmethod
    def of(normal: Floats) -> "Frames":
        """The frames of places on a smooth surface, from their normals."""
        smooth = normal.any(axis=1)[:, None, None]
        return Frames(normal, smooth * (np.eye(normal.shape[1]) - outer(normal)))

    def tangents(self) -> Floats:
        """The directions of a tangential control, as (place, slot, component).

        A curve has one, in the scalar's slot. A surface has one in the slot of each of the two
        axes that are nearest to it, and a crease in that of the nearest.
        """
        count, dim = self.normal.shape
        directions = np.zeros((count, dim + 1, dim))
        if dim == 2:
            directions[:, dim] = turn_left(self.normal)
            return directions
        nearness = np.diagonal(self.along, axis1=1, axis2=2)
        rank = np.argsort(np.argsort(-nearness.round(6), axis=1, kind="stable"), axis=1)
        kept, left = rank < nearness.sum(axis=1, keepdims=True) - 0.5, self.along
        for axis in range(dim):
            directions[:, axis] = kept[:, axis, None] * unit(left[:, axis])
            left = left - outer(directions[:, axis])
        return directions


def true_normals(boundary: Boundary, facets: Mask) -> Floats:
    """The normal that each facet gives each of its nodes. For these facets, it is their curve's."""
    normals = np.repeat(boundary.facets.normal[:, None], boundary.nodes.shape[1], axis=1)
    for index in np.unique(boundary.part[facets & boundary.is_curved]):
        in_part, outline = boundary.part == index, boundary.spaces.domain.outline
        surface = Surface(outline, boundary.parts[index], boundary.facets, in_part)
        normals[in_part] = surface.normals(boundary.facets)
    return normals


def node_frames(boundary: Boundary, normals: Floats, facets: Mask) -> Frames:
    """The frames at the nodes of these facets, and zero at all others."""
    normals, angles = normals[facets], _angles(boundary, facets)
    sums = boundary.to_nodes(angles[..., None] * normals, facets)
    cosine_of_half_turn = np.linalg.norm(sums, axis=1)
    limit = np.radians(SMOOTH_DEGREES) / 2
    smooth = cosine_of_half_turn > boundary.to_nodes(angles, facets) * np.cos(limit)
    means = boundary.to_nodes(boundary.lumped[facets, :, None] * normals, facets)
    frames, sharp = Frames.of(smooth[:, None] * unit(means)), boundary.touching(facets) & ~smooth
    # A crease is at right angles to all normals, and these span two dimensions.
    moments = boundary.to_nodes(angles[..., None, None] * outer(normals), facets)
    spans, axes = np.linalg.eigh(moments[sharp])
    creases = spans[:, :-2] < np.tan(limit) ** 2 * spans[:, -2:-1] - 1e-9
    frames.along[sharp] = outer(creases[:, :, None] * axes.transpose(0, 2, 1)[:, :-2]).sum(axis=1)
    return frames


def _angles(boundary: Boundary, facets: Mask) -> Floats:
    """How much of the boundary around each node a facet covers: π, but for a triangle's corners."""
    angles = np.full(boundary.nodes[facets].shape, np.pi)
    if boundary.dim > 2:
        corners = boundary.facets.corners[facets]
        legs = unit(corners[:, boundary.facets.shape.facets] - corners[:, :, None])
        angles[:, :3] = np.arccos(np.vecdot(legs[:, :, 0], legs[:, :, 1]).clip(-1, 1))
    return angles
