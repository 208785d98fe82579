"""Velocities of a fixed shape: the developed flow through an opening, and a pump's profile."""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import spsolve

from ..errors import InputError, place
from ..problem.parts import Kind
from ..support.arrays import Floats, Mask, components, sum_by, unit
from .balance import balanced
from .boundary import Boundary
from .surface_matrices import surface_mass, surface_stiffness

_PLANE_DEGREES = 30  # No facet of an opening may be tilted further from its mean plane.


def developed_profile(boundary: Boundary, index: int) -> Floats:
    """The flow of rate 1 into a straight duct that has the part as its cross-section.

    Its speed solves −Δₛw + drag·w = constant, and vanishes on the rim except at an axis and along
    slip walls, whose condition it meets. Separate openings of one part share the rate as they would
    under one pressure gradient.
    """
    in_part = boundary.part == index
    nodes = boundary.touching(in_part)
    held = boundary.touching(~in_part & ~np.isin(boundary.kind, (Kind.SLIP, Kind.AXIS)))
    openings = components(boundary.nodes[in_part], boundary.size)
    normals = unit(sum_by(openings, boundary.flux_weights(in_part), boundary.size))[openings]
    tilts = np.vecdot(normals[boundary.nodes[in_part, 0]], boundary.facets.normal[in_part])
    for point in boundary.facets.centre[in_part][tilts < np.cos(np.radians(_PLANE_DEGREES))][:1]:
        raise InputError(
            f"{boundary.keys(in_part)}: a developed flow needs a plane opening, and this one bends "
            f"at {place(point)}. Give its velocity as a formula."
        )
    friction = _rim_friction(boundary, in_part)
    is_plug = nodes & ~np.isin(openings, openings[nodes & (held | (friction > 0))])
    is_plug &= not boundary.body.drag
    speeds, free = 1.0 * is_plug, nodes & ~held
    if not is_plug.any() and free.any():
        load = boundary.to_nodes(boundary.weights[in_part], in_part)
        matrix = surface_stiffness(boundary, in_part) + sparse.diags_array(friction)
        matrix += boundary.body.drag * surface_mass(boundary, in_part)
        speeds[free] = spsolve(matrix[free][:, free], load[free])
    rate = boundary.fluxes(speeds[:, None] * normals)[in_part].sum()
    if rate <= 0:
        raise InputError(f"{boundary.keys(in_part)} has no node off its rim. Refine the mesh.")
    return -speeds[:, None] * normals / rate


def _rim_friction(boundary: Boundary, in_part: Mask) -> Floats:
    """∫ψ/slip_length along the rim of a part, for each boundary node."""
    friction, nodes = np.zeros(boundary.size), boundary.nodes[in_part]
    np.maximum.at(friction, boundary.nodes, 1 / boundary.slip_length[:, None])
    if boundary.dim == 2:
        return friction * boundary.body.weights(boundary.points)
    edges = np.dstack([nodes[:, boundary.facets.shape.node_ends[3:]], nodes[:, 3:]])
    lengths = np.linalg.norm(np.diff(boundary.points[edges[..., :2]], axis=2), axis=3)
    return sum_by(edges, friction[edges[..., 2:]] * lengths * [1, 1, 4] / 6, boundary.size)


def with_inflows(boundary: Boundary, given: Floats) -> Floats:
    """The given velocity, and the developed flows that give their parts their very rates."""
    for index, part in enumerate(boundary.parts):
        if part.inflow is not None:
            missing = part.inflow + boundary.fluxes(given)[boundary.part == index].sum()
            given = given + missing * developed_profile(boundary, index)
    return given


def amplitude_profile(boundary: Boundary, index: int) -> tuple[Floats, Mask]:
    """A part's profile at all boundary nodes, and the nodes that it acts on."""
    in_part = boundary.part == index
    nodes = boundary.touching(in_part) & ~boundary.between_parts
    if "profile" not in boundary.parts[index].data:
        profile = developed_profile(boundary, index)
        return profile, nodes | profile.any(axis=1)
    profile = np.zeros_like(boundary.points)
    profile[boundary.nodes[in_part]] = boundary.data(
        "profile", boundary.facets.shape.nodes, in_part
    )
    profile *= nodes[:, None] * boundary.off_axis
    if not profile.any():
        raise InputError(f"{boundary.keys(in_part)}.profile is zero at all nodes inside the part.")
    # A belt or a synthetic jet must pass no flux, or a closed domain would hold it still.
    pieces = boundary.closed | (boundary.parts[index].flux is not None)
    return nodes[:, None] * balanced(boundary, profile, pieces, "profile", in_part), nodes
