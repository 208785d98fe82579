"""The normals of slip walls and directed controls, and what keeps those parts tight.

On a polygon, a node's normal points along ∫ψn, so that a velocity at right angles to it carries
no flux. Where edge lengths jump, that is O(h) off the normal of a curve, and adaptive meshes
would converge to a wrong limit. So a vertex on a curve takes the curve's own normal, and the
midpoints beside it take back the flux that it lets through.
"""

from typing import Any

import numpy as np
import scipy.sparse as sparse
import ufl

from ..problem.fields import Field
from ..problem.parts import Kind, Part
from ..support.arrays import Floats, Mask
from .boundary import Boundary

CORNER_DEGREES = 50  # Where the boundary turns by more, it has no normal.

# A formula is asked just inside each end of an edge, as it has two normals at a corner.
_NEAR_ENDS = np.array([1e-9, 1 - 1e-9])
_DIRECTED = (Kind.SLIP, Kind.NORMAL, Kind.TANGENTIAL)


def edge_normals(boundary: Boundary) -> Floats:
    """The unit normal that each edge gives each of its nodes, as (edge, node, component)."""
    normals = np.repeat(boundary.normal[:, None], 3, axis=1)
    for index, part in enumerate(boundary.parts):
        edges = boundary.part == index
        if part.kind in _DIRECTED and part.is_curved:
            normals[edges, ::2] = curve_normals(boundary, part, edges)
    return normals


def curve_normals(boundary: Boundary, part: Part, edges: Mask) -> Floats:
    """The normals of a part's curve at both ends of its edges."""
    if not part.follows_outline:
        return _formula_normals(boundary, part.data["curve"], edges)
    outline = boundary.spaces.domain.outline
    ancestors = outline.ancestors(boundary.edges)[edges, None]
    return outline.normals(boundary.edges.ends[edges], ancestors)


def _formula_normals(boundary: Boundary, curve: Field, edges: Mask) -> Floats:
    level = boundary.expression(curve, edges)
    gradients = boundary.evaluate(ufl.grad(level), _NEAR_ENDS, edges)[edges]
    straight = boundary.normal[edges, None]
    with np.errstate(all="ignore"):
        normals = gradients / np.linalg.norm(gradients, axis=2, keepdims=True)
    cosines = np.vecdot(normals, straight)[..., None]
    # The edge's own normal stands in where the gradient vanishes, or is that of another branch.
    return np.where(np.abs(cosines) > 0.1, np.sign(cosines) * normals, straight)


def node_normals(boundary: Boundary, normals: Floats, kind: Kind) -> Floats:
    """Unit normals at the nodes of this kind of edge, and zero at corners."""
    edges = boundary.kind == kind
    counts = boundary.to_nodes(np.ones(normals.shape[:2]), edges)
    cosine_of_half_turn = np.linalg.norm(boundary.to_nodes(normals, edges), axis=1)
    smooth = cosine_of_half_turn > counts * np.cos(np.radians(CORNER_DEGREES) / 2)
    means = boundary.to_nodes(boundary.weights[:, :, None] * normals, edges) * smooth[:, None]
    means[smooth] /= np.linalg.norm(means[smooth], axis=1, keepdims=True)
    return means


def sealing(boundary: Boundary) -> Any:
    """The matrix that lets midpoints cancel the flux of vertices on a curve, where none may pass.

    For a smooth tangential velocity the change is O(h²), as is the gap between edge and curve.
    """
    tight = np.isin(boundary.kind, (Kind.SLIP, Kind.TANGENTIAL))
    on_curve = boundary.touching(tight & boundary.curved)[boundary.edge_nodes[:, ::2]]
    edges, ends = np.nonzero(tight[:, None] & on_curve)
    vertices, middles = boundary.edge_nodes[edges, 2 * ends], boundary.edge_nodes[edges, 1]
    shares = boundary.weights[edges, 2 * ends] / boundary.weights[edges, 1]
    normals, axes = boundary.normal[edges], np.arange(2)
    blocks = shares[:, None, None] * normals[:, :, None] * normals[:, None, :]
    rows, columns = np.broadcast_arrays(
        2 * middles[:, None, None] + axes[:, None], 2 * vertices[:, None, None] + axes
    )
    size = 2 * boundary.size
    leaks = sparse.csr_array((blocks.ravel(), (rows.ravel(), columns.ravel())), (size, size))
    return sparse.eye_array(size, format="csr") - leaks
