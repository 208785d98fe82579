"""The unbroken stretches of parts of the boundary, and the distance along each."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from ...flow.discretization.boundary import Boundary
from ...support.arrays import Floats, Indices, Mask, components, distinct_rows


@dataclass(frozen=True)
class Stretches:
    """The stretch of each node, and its distance along it. Parts have copies of shared nodes."""

    copies: Indices  # As (facet, node).
    node: Indices
    stretch: Indices
    distance: Floats


def find_stretches(boundary: Boundary, facets: Mask) -> Stretches:
    """The unbroken stretches of these facets, of which there must be some."""
    shape = boundary.facets.shape
    keys, copies = np.unique(
        boundary.part[facets, None] * boundary.size + boundary.nodes[facets], return_inverse=True
    )
    node, copies = keys % boundary.size, copies.reshape(-1, len(shape.nodes))
    links = copies[:, shape.children[:, shape.edges]].reshape(-1, 2)
    links = links[distinct_rows(links)[0]].astype(np.int32)  # SciPy 1.13 takes no wider indices.
    lengths = np.linalg.norm(np.diff(boundary.points[node[links]], axis=1)[:, 0], axis=1)
    graph = coo_array((lengths, tuple(links.T)), shape=(len(node),) * 2).tocsr()
    stretch = components(links, len(node))
    # A curve is followed one way, from where no link ends. All else starts at its first node.
    is_curve = shape.dim == 1
    by_start = np.lexsort([is_curve & np.isin(np.arange(len(node)), links[:, 1]), stretch])
    starts = by_start[np.unique(stretch[by_start], return_index=True)[1]]
    distance = dijkstra(graph, directed=is_curve, indices=starts, min_only=True)
    return Stretches(copies, node, stretch, distance)
