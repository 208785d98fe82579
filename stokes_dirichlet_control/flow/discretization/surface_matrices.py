"""Mass and stiffness along the boundary, for one component at its nodes."""

from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from ...support.arrays import Floats, Mask
from .boundary import Boundary


def surface_mass(boundary: Boundary, facets: Mask) -> Any:
    """The mass matrix ∫ψψ over these facets."""
    return _assembled(boundary, facets, boundary.masses(boundary.spaces.pair.facet_values, facets))


def surface_stiffness(boundary: Boundary, facets: Mask, weights: Floats | float = 1.0) -> Any:
    """The Laplace–Beltrami matrix ∫∇ₛψ·∇ₛψ over these facets, each with its weight."""
    pair, gradients = boundary.spaces.pair, boundary.facets.gradients[facets]
    sizes = (weights * boundary.corner_areas[facets].T).T
    products = sizes[:, :, None, None] * (gradients @ gradients.mT)[:, None]
    return _assembled(boundary, facets, np.tensordot(products, pair.facet_stiffness, 3))


def halfway(boundary: Boundary) -> Any:
    """The matrix that keeps the values at vertices, and interpolates them linearly."""
    ends = np.empty((boundary.size, 2), dtype=int)
    ends[boundary.nodes] = boundary.nodes[:, boundary.facets.shape.node_ends]
    entries = np.full(ends.size, 0.5), (np.repeat(np.arange(boundary.size), 2), ends.ravel())
    return sparse.csr_array(entries, (boundary.size, boundary.size))


def _assembled(boundary: Boundary, facets: Mask, matrices: Floats) -> Any:
    nodes = boundary.nodes[facets]
    rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :])
    entries = matrices.ravel(), (rows.ravel(), columns.ravel())
    return sparse.csr_array(entries, (boundary.size, boundary.size))


class SurfaceProjection:
    """The L² projection onto the velocity's basis on some facets, by their factorised mass."""

    def __init__(self, boundary: Boundary, facets: Mask) -> None:
        self._boundary, self.facets, self._nodes = boundary, facets, boundary.touching(facets)
        mass = sparse.csc_array(surface_mass(boundary, facets)[self._nodes][:, self._nodes])
        self._factor = splu(mass, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})

    def with_moments(self, moments: Floats) -> Floats:
        """The values at all boundary nodes of the function that has these `Boundary.moments`."""
        values = self._boundary.to_nodes(moments, self.facets)
        values[self._nodes] = self._factor.solve(values[self._nodes])
        return values

    def project(self, samples: Floats) -> Floats:
        """The nodal values of the L² projection of a function at the points of the facet rule."""
        return self.with_moments(self._boundary.moments(samples, self.facets))
