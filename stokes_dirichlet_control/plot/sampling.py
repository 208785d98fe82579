"""The size of a vector field on triangles, as its element has it between the nodes.

A renderer blends linearly. Between nodes on opposite walls, it would show a fluid at rest.
"""

import numpy as np
import pyvista

from ..mesh.simplex import barycentric, gradients, simplex
from ..results.files.vtk_grid import VTK_EDGES
from ..support.arrays import Floats, Indices

_TRIANGLES, _QUARTERINGS = 100_000, 4  # At most: a picture could not show more.


def sizes_on(
    grid: pyvista.UnstructuredGrid, name: str, triangles: Floats, cells: Indices
) -> pyvista.PolyData:
    """Triangles in the given cells of a grid, subdivided, with a field's magnitude as "size"."""
    dim, nodes = grid.get_cell(0).dimension, grid.cell_connectivity.reshape(grid.n_cells, -1)[cells]
    is_quadratic = nodes.shape[1] > dim + 1
    affordable = int(np.log(_TRIANGLES / len(cells)) / np.log(4))
    lattice, pieces = _lattice(np.clip(affordable, int(is_quadratic), _QUARTERINGS))
    corners = np.asarray(grid.points)[nodes[:, : dim + 1], :dim]
    weights = lattice @ barycentric(triangles[..., :dim], corners[:, 0], gradients(corners))
    basis = _quadratic_basis(weights) if is_quadratic else weights
    vectors = basis @ np.asarray(grid[name])[nodes]
    faces = pieces + len(lattice) * np.arange(len(cells))[:, None, None]
    points = (lattice @ triangles).reshape(-1, 3)
    surface = pyvista.PolyData.from_regular_faces(points, faces.reshape(-1, 3))
    surface.point_data["size"] = np.linalg.norm(vectors, axis=2).ravel()
    return surface


def _lattice(quarterings: int) -> tuple[Floats, Indices]:
    """Barycentric points in a triangle, and the small triangles between them."""
    triangle, pieces = simplex(2), np.eye(3)[None]
    for _ in range(quarterings):
        pieces = np.concatenate(triangle.nodes[triangle.children] @ pieces[:, None])
    points, numbers = np.unique(pieces.reshape(-1, 3), axis=0, return_inverse=True)
    return points, numbers.reshape(-1, 3)


def _quadratic_basis(weights: Floats) -> Floats:
    """The quadratic basis functions at barycentric points, in VTK's order of the nodes."""
    edges = VTK_EDGES[VTK_EDGES.max(axis=1) < weights.shape[-1]]
    return np.concatenate([weights * (2 * weights - 1), 4 * weights[..., edges].prod(axis=-1)], -1)
