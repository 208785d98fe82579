"""Cell records as an unstructured grid: the fine mesh for two-grid, quadratic cells for P2."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...mesh.simplex import Simplex, signed_volumes, simplex
from ...support.arrays import Floats, Indices, Mask, in_space
from .layout import function_names

# By dimension: VTK's codes for linear and quadratic cells. Then its order of a cell's edges.
VTK_TYPES = {2: (5, 22), 3: (10, 24)}
VTK_EDGES = np.array([[0, 1], [1, 2], [2, 0], [0, 3], [1, 3], [2, 3]])


@dataclass(frozen=True)
class Grid:
    """A mesh and its fields as VTK wants them: with three components, and right-handed cells."""

    points: Floats
    cells: Indices
    point_data: dict[str, Floats]
    cell_data: dict[str, NDArray[Any]]
    vtk_type: int
    nodes: Indices  # The points of each coarse cell, in the order of `Simplex.nodes`.
    is_outer: Mask  # Which of its facets are on the boundary.


def make_grid(records: NDArray[Any], uncontrolled: bool, **more: Floats) -> Grid:
    """The functions of cell records on one grid, and `more` as (cell, node, component)."""
    cell = simplex(records["corners"].shape[2])
    quadratic, layout = records["pressure"].shape[1] > 1, cell.children
    if quadratic:
        midpoints = cell.node_between[tuple(VTK_EDGES[: len(cell.edges)].T)]
        layout = np.r_[np.arange(cell.dim + 1), midpoints][None]
    ends = np.sort(records["vertices"][:, cell.node_ends], axis=2)
    keys = ends[..., 0] * (ends.max(initial=0) + 1) + ends[..., 1]
    _, first, nodes = np.unique(keys.ravel(), return_index=True, return_inverse=True)

    def vectors(values: Floats) -> Floats:
        rows = values.reshape(-1, values.shape[2])[first]
        return in_space(rows) if values.shape[2] > 1 else rows[:, 0]

    names = [n for n in function_names(records) if uncontrolled or not n.startswith("uncontrolled")]
    functions = {name: records[name] for name in names} | more
    point_data = {name: vectors(values) for name, values in functions.items() if values.ndim == 3}
    by_cell = {"indicators": records["indicators"]}
    for name in (name for name in names if records[name].ndim == 2):
        if quadratic:
            point_data[name] = records[name][:, cell.node_ends].mean(axis=2).ravel()[first]
        else:
            by_cell[name] = records[name][:, 0]
    is_inverted = signed_volumes(records["corners"]) < 0
    nodes = _mirrored(cell, nodes.reshape(-1, len(cell.nodes)), is_inverted)
    return Grid(
        vectors(records["corners"][:, cell.node_ends].mean(axis=2)),
        nodes[:, layout].reshape(-1, layout.shape[1]),
        point_data,
        {name: np.repeat(values, len(layout)) for name, values in by_cell.items()},
        VTK_TYPES[cell.dim][quadratic],
        nodes,
        _mirrored(cell, records["marks"]["facets"] >= 0, is_inverted),
    )


def _mirrored(cell: Simplex, rows: NDArray[Any], chosen: Mask) -> NDArray[Any]:
    """Rows by node or by facet, after the chosen cells have swapped their first two vertices.

    DOLFINx takes cells of either hand. VTK subtracts the left-handed ones from its integrals.
    """
    swapped = np.r_[1, 0, 2 : cell.dim + 1]
    mirror = cell.node_between[tuple(swapped[cell.node_ends].T)]
    return np.where(chosen[:, None], rows[:, mirror[: rows.shape[1]]], rows)
