"""Which boxes meet, in N log N, from DOLFINx's bounding box trees."""

import basix.ufl
import dolfinx.mesh
import numpy as np
import ufl
from dolfinx import geometry
from mpi4py import MPI

from ...support.arrays import Floats, Indices


def meeting_boxes(shapes: Floats, margins: Floats) -> tuple[Indices, Indices]:
    """The ordered pairs of shapes, given as (shape, vertex, coordinate), that come near."""
    low, high = shapes.min(axis=1) - margins[:, None], shapes.max(axis=1) + margins[:, None]
    # A tree holds cells of a mesh, so each box is given by its diagonal. More cells join them,
    # as DOLFINx takes quadratic time to order a mesh of many pieces.
    points = np.stack([low, high], axis=1).reshape(-1, low.shape[1])
    line = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(low.shape[1],)))
    chain = np.arange(len(points) - 1)[:, None] + [0, 1]
    mesh = dolfinx.mesh.create_mesh(MPI.COMM_SELF, chain, line, points)
    box, is_link = np.divmod(mesh.topology.original_cell_index, 2)
    tree = geometry.bb_tree(mesh, 1, entities=np.flatnonzero(is_link == 0).astype(np.int32))
    pairs = box[geometry.compute_collisions_trees(tree, tree)]
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    first, second = pairs[np.lexsort(pairs.T[::-1])].T
    return first, second
