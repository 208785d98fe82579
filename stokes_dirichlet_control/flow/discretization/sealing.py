"""Corrections that keep curved slip walls and tangential controls from leaking.

A velocity along a curve is not quite along its facets. Midpoints take the normal velocity that
cancels the leak. For a smooth flow that is O(h²), as is the gap between facet and curve.
"""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from ...support.arrays import Floats, Mask, unit
from .boundary import Boundary
from .normals import true_normals


def sealing(boundary: Boundary, tight: Mask, node_normal: Floats) -> Any:
    """The matrix from boundary values to the same with no flux through the `tight` facets.

    `node_normal` is the normal of each node that may leak, and zero at the others.
    """
    identity = sparse.eye_array(boundary.size * boundary.dim, format="csr")
    if not (tight & boundary.is_curved).any():
        return identity
    counted = tight[:, None] & boundary.touching(tight & boundary.is_curved)[boundary.nodes]
    # What passes between a facet and its curve comes back in the next facet, and is no leak.
    passing = sliver_areas(boundary, bulges(boundary, tight) * node_normal.any(axis=1)[:, None])
    through_facets = boundary.weights[..., None] * boundary.facets.normal[:, None]
    leaks = counted[..., None] * (through_facets - passing)
    return identity - flux_lifting(boundary, node_normal) @ _by_facet(boundary, leaks)


def flux_lifting(boundary: Boundary, directions: Floats) -> Any:
    """The matrix from a flux for each facet to boundary values that carry it.

    They are along these directions at its midpoints. A facet with none carries nothing.
    """
    is_midpoint = np.arange(boundary.nodes.shape[1]) >= boundary.dim
    shapes = is_midpoint[:, None] * directions[boundary.nodes]
    weights = boundary.flux_weights(boundary.everywhere)[boundary.nodes]
    fluxes = np.vecdot(shapes, weights).sum(axis=1)
    return _by_facet(boundary, shapes / np.where(fluxes != 0, fluxes, np.inf)[:, None, None]).T


def bulges(boundary: Boundary, facets: Mask) -> Floats:
    """For each node, the vector to the curve of these facets (the sagitta), from their normals."""
    curved = facets & boundary.is_curved
    start, end = boundary.facets.shape.node_ends.T
    corners, true = boundary.facets.corners[curved], true_normals(boundary, facets)[curved]
    depth = np.vecdot(true[:, end] - true[:, start], corners[:, end] - corners[:, start]) / 8
    ways = depth[..., None] * unit(true[:, start] + true[:, end])
    counts = boundary.to_nodes(np.ones_like(depth), curved)
    return boundary.to_nodes(ways, curved) / np.maximum(counts, 1)[:, None]


def sliver_areas(boundary: Boundary, bulge: Floats) -> Floats:
    """The area vectors, out of each triangle, of the slivers between its edges and their arcs."""
    vectors = np.zeros((*boundary.nodes.shape, boundary.dim))
    if boundary.dim > 2:
        corners = boundary.facets.corners
        sides = np.roll(corners, -2, axis=1) - np.roll(corners, -1, axis=1)
        vectors[:, 3:] = 2 / 3 * np.cross(sides, bulge[boundary.nodes[:, 3:]])
    return vectors


def rim_areas(boundary: Boundary) -> Floats:
    """The area that each flat facet gains beside each node, where a curved part bounds it."""
    if boundary.dim == 2 or not boundary.is_curved.any():
        return np.zeros(boundary.nodes.shape)
    slivers = sliver_areas(boundary, bulges(boundary, boundary.everywhere))
    areas = -np.vecdot(slivers, boundary.facets.normal[:, None]) * ~boundary.is_curved[:, None]
    # Over a parabolic sliver, a quadratic's mean is 0.8 of its middle and 0.1 of each end.
    return np.c_[0.1 * areas[:, 3:] @ (1 - np.eye(3)), 0.8 * areas[:, 3:]]


def _by_facet(boundary: Boundary, vectors: Floats) -> Any:
    """An array (facet, node, component) as a matrix with a row for each facet."""
    facet, node, component = np.nonzero(vectors)
    columns = boundary.dim * boundary.nodes[facet, node] + component
    shape = len(vectors), boundary.size * boundary.dim
    return sparse.csr_array((vectors[facet, node, component], (facet, columns)), shape)
