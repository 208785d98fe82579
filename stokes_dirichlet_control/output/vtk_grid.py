"""Cell records as an unstructured grid: the fine mesh for two-grid, quadratic cells for P2."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.arrays import Floats, Indices
from .layout import SCALARS, VECTORS

_NODE_ENDS = np.array([[0, 0], [1, 1], [2, 2], [1, 2], [0, 2], [0, 1]])
_CHILDREN = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]])
_VTK_QUADRATIC = np.array([[0, 1, 2, 5, 3, 4]])
_VTK_TYPES = {3: 5, 6: 22}


@dataclass(frozen=True)
class Grid:
    """Points and vectors have three components, as VTK wants them."""

    points: Floats
    cells: Indices
    point_data: dict[str, Floats]
    cell_data: dict[str, NDArray[Any]]

    @property
    def vtk_type(self) -> int:
        """VTK's code for the cells."""
        return _VTK_TYPES[self.cells.shape[1]]


def make_grid(records: NDArray[Any], uncontrolled: bool, linear: bool = False) -> Grid:
    """All fields on one grid. `linear` asks for the four children even with quadratic cells."""
    continuous_pressure = records["pressure"].shape[1] == 3
    layout = _VTK_QUADRATIC if continuous_pressure and not linear else _CHILDREN
    ends = np.sort(records["vertices"][:, _NODE_ENDS], axis=2)
    keys = ends[..., 0] * (ends.max(initial=0) + 1) + ends[..., 1]
    _, first, nodes = np.unique(keys.ravel(), return_index=True, return_inverse=True)

    def vectors(values: Floats) -> Floats:
        return np.pad(values.reshape(-1, 2)[first], ((0, 0), (0, 1)))

    def wanted(names: tuple[str, ...]) -> list[str]:
        return [name for name in names if uncontrolled or not name.startswith("uncontrolled")]

    point_data = {name: vectors(records[name]) for name in wanted(VECTORS)}
    by_cell = {"indicators": records["indicators"]}
    for name in wanted(SCALARS):
        if continuous_pressure:
            point_data[name] = records[name][:, _NODE_ENDS].mean(axis=2).ravel()[first]
        else:
            by_cell[name] = records[name][:, 0]
    return Grid(
        vectors(records["corners"][:, _NODE_ENDS].mean(axis=2)),
        nodes.reshape(-1, 6)[:, layout].reshape(-1, layout.shape[1]),
        point_data,
        {name: np.repeat(values, len(layout)) for name, values in by_cell.items()},
    )
