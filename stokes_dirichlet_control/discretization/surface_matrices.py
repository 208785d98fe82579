"""Mass and stiffness along the boundary, for one component at its nodes."""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from ..support.arrays import Floats, Mask
from .boundary import Boundary


def surface_mass(boundary: Boundary, facets: Mask) -> Any:
    """∫ψψ over these facets."""
    return _assembled(
        boundary, facets, boundary.facets.area[facets, None, None] * boundary.spaces.pair.facet_mass
    )


def surface_stiffness(boundary: Boundary, facets: Mask, weights: Floats | float = 1.0) -> Any:
    """∫∇ₛψ·∇ₛψ over these facets, each with its weight."""
    pair, gradients = boundary.spaces.pair, boundary.facets.gradients[facets]
    means = np.tensordot(gradients @ gradients.mT, pair.facet_stiffness, 2)
    return _assembled(
        boundary, facets, (weights * boundary.facets.area[facets])[:, None, None] * means
    )


def _assembled(boundary: Boundary, facets: Mask, matrices: Floats) -> Any:
    nodes = boundary.nodes[facets]
    rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :])
    entries = matrices.ravel(), (rows.ravel(), columns.ravel())
    return sparse.csr_array(entries, (boundary.size, boundary.size))
