"""What the views draw from: a whole solution on one rank, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..mesh.body import Body
from ..mesh.marks import INTERIOR
from ..mesh.simplex import Simplex, simplex
from ..results.control_nodes import ControlNodes
from ..results.files.csv_files import parse_control
from ..results.files.layout import CHECKPOINT, read_checkpoint, read_walls
from ..results.files.vtk_grid import VTK_TYPES, Grid, make_grid
from ..results.walls import Walls
from ..support.arrays import Floats, Indices
from ..support.errors import InputError

if TYPE_CHECKING:
    import pyvista

    from ..results.solution import Solution

type Source = Solution | str | PathLike[str]


@dataclass(frozen=True)
class Scene:
    """A solution for drawing: a record for each coarse cell, and the control nodes.

    `uncontrolled` says whether there is a flow for y = 0, and `modes` has each mode's figures.
    Only the picture of the wall shear stress needs the `walls`.
    """

    records: NDArray[Any]
    nodes: ControlNodes
    uncontrolled: bool
    walls: Walls | None
    modes: Mapping[str, Mapping[str, float]]
    time: float | None  # That of the last instant, which the records hold.
    flip: Floats | None = None  # About an axis, it turns a vector into its mirror image.

    @staticmethod
    def read(checkpoint: Path) -> "Scene":
        """The scene of a checkpoint."""
        header, records = read_checkpoint(checkpoint)
        nodes, walls = parse_control(header["control"]), read_walls(checkpoint, header)
        uncontrolled = header["levels"][-1]["uncontrolled"]
        scene = Scene(
            records,
            nodes.instant(-1),
            bool(uncontrolled),
            walls,
            header["modes"],
            header["series"].get("t", [None])[-1],
        )
        return scene.whole(Body.from_figures(header["body"]))

    @staticmethod
    def of(
        source: "Source | Scene", with_indicators: bool = False, with_walls: bool = False
    ) -> "Scene | None":
        """The scene of a folder, or of a solution, which is gathered on its first rank."""
        if isinstance(source, Scene):
            return source
        if isinstance(source, str | PathLike):
            return Scene.read(Path(source) / CHECKPOINT)
        require_solution(source)
        from ..results.estimates import estimate
        from ..results.files.records import cell_records, record_header

        walls = source.shear.walls if with_walls and source.shear else None
        records = cell_records(source, estimate(source) if with_indicators else None)
        if (shares := source.domain.comm.gather(records)) is None:
            return None
        uncontrolled, modes = source.uncontrolled is not None, record_header(source)["modes"]
        scene = Scene(
            np.concatenate(shares),
            source.control_nodes.instant(-1),
            uncontrolled,
            walls,
            modes,
            source.series.get("t", [None])[-1],
        )
        return scene.whole(source.domain.body)

    def whole(self, body: Body) -> "Scene":
        """The scene with its mirror image, if it has an axis. The `nodes` stay on one half."""
        if body.radial is None:
            return self
        flip, records = 2 * body.whole(np.ones(2)) - 1, self.records.copy()
        on_axis = records["marks"]["facets"] == body.label
        shared = records["vertices"][:, self.cell.facets][on_axis]
        records["marks"]["facets"][on_axis] = INTERIOR
        other = records.copy()
        other["vertices"] += (records["vertices"].max() + 1) * ~np.isin(other["vertices"], shared)
        for name in (name for name in other.dtype.names or () if other[name].ndim == 3):
            other[name] *= flip
        return replace(self, records=np.concatenate([records, other]), flip=flip)

    @property
    def cell(self) -> Simplex:
        """The reference cell."""
        return simplex(self.records["corners"].shape[2])

    @property
    def is_two_grid(self) -> bool:
        """Whether the elements are two-grid, which have one pressure in a cell."""
        return self.records["pressure"].shape[1] == 1

    @cached_property
    def _arrays(self) -> Grid:
        return make_grid(self.records, self.uncontrolled)

    @cached_property
    def grid(self) -> "pyvista.UnstructuredGrid":
        """All fields, on the cells that ParaView gets."""
        grid = self._as_vtk(self._arrays.vtk_type, self._arrays.cells)
        grid.point_data.update(self._arrays.point_data)
        grid.cell_data.update(self._arrays.cell_data)
        return grid

    @cached_property
    def coarse(self) -> "pyvista.UnstructuredGrid":
        """The coarse mesh T_H, on the points of `grid`."""
        dim = self.cell.dim
        return self._as_vtk(VTK_TYPES[dim][0], self._arrays.nodes[:, : dim + 1])

    def _as_vtk(self, vtk_type: int, cells: Indices) -> "pyvista.UnstructuredGrid":
        import pyvista

        return pyvista.UnstructuredGrid({vtk_type: cells}, self._arrays.points)

    @cached_property
    def outer_cells(self) -> Indices:
        """The coarse cell behind each of the `outer_children`."""
        return np.repeat(np.nonzero(self._arrays.is_outer)[0], len(self.cell.facet.children))

    @cached_property
    def outer_children(self) -> Indices:
        """The boundary facets of the fine mesh, as rows of its points. They face outwards."""
        cell, facet = self.cell, self.cell.facet
        cells, sides = np.nonzero(self._arrays.is_outer)
        facets = cell.facets.copy()
        facets[1::2] = cell.facets[1::2, ::-1]  # Every other one faces inwards.
        first, second = np.moveaxis(facets[:, facet.node_ends[facet.children]], -1, 0)
        corners = cell.node_between[first, second][sides]
        return self._arrays.nodes[cells[:, None, None], corners].reshape(-1, cell.dim)

    @cached_property
    def box(self) -> NDArray[Any]:
        """The lowest and the highest corner of the domain."""
        points = self.records["corners"].reshape(-1, self.cell.dim)
        return np.array([points.min(axis=0), points.max(axis=0)])


def outer_corners(records: NDArray[Any]) -> Floats:
    """The corners of each facet on the boundary."""
    cells, sides = np.nonzero(records["marks"]["facets"] != INTERIOR)
    return records["corners"][cells[:, None], simplex(records["corners"].shape[2]).facets[sides]]


def require_solution(source: object) -> None:
    """Raise unless the source is a solution, and not a flow, a level or the like."""
    if not hasattr(source, "control_nodes"):
        raise InputError(f"Give a Solution or the folder of a run, not a {type(source).__name__}.")


def require_control(nodes: ControlNodes) -> None:
    """Raise if the problem has no control."""
    if len(nodes.points) == 0:
        raise InputError("The problem has no control to draw.")
