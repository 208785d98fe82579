"""What the views draw from: a whole solution on one rank, as plain arrays."""

from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..output.csv_files import parse_control
from ..output.layout import CHECKPOINT, read_checkpoint
from ..output.vtk_grid import make_grid
from ..results.control_nodes import ControlNodes
from ..support.arrays import EDGE_VERTICES

if TYPE_CHECKING:
    import pyvista

    from ..results.solution import Solution

type Source = Solution | str | PathLike[str]


@dataclass(frozen=True)
class Scene:
    """A record for each coarse cell, the control nodes, and whether there is a flow for y = 0."""

    records: NDArray[Any]
    nodes: ControlNodes
    uncontrolled: bool

    @staticmethod
    def read(checkpoint: Path) -> "Scene":
        """The scene of a checkpoint."""
        header, records = read_checkpoint(checkpoint)
        return Scene(
            records, parse_control(header["control"]), bool(header["levels"][-1]["uncontrolled"])
        )

    @staticmethod
    def of(source: "Source | Scene", with_indicators: bool = False) -> "Scene | None":
        """The scene of a folder, or of a solution, which is gathered on its first rank."""
        if isinstance(source, Scene):
            return source
        if isinstance(source, str | PathLike):
            return Scene.read(Path(source) / CHECKPOINT)
        from ..adaptivity.estimator import estimate
        from ..output.records import cell_records

        shares = source.domain.comm.gather(
            cell_records(source, estimate(source) if with_indicators else None)
        )
        if shares is None:
            return None
        return Scene(np.concatenate(shares), source.control_nodes, source.uncontrolled is not None)

    @cached_property
    def fine(self) -> "pyvista.PolyData":
        """All fields on the four children of each cell."""
        import pyvista

        grid = make_grid(self.records, self.uncontrolled, linear=True)
        surface = pyvista.PolyData.from_regular_faces(grid.points, grid.cells)
        surface.point_data.update(grid.point_data)
        surface.cell_data.update(grid.cell_data)
        return surface

    @cached_property
    def coarse(self) -> "pyvista.PolyData":
        """The mesh T_H."""
        import pyvista

        _, first, cells = np.unique(
            self.records["vertices"], return_index=True, return_inverse=True
        )
        points = in_space(self.records["corners"].reshape(-1, 2)[first])
        return pyvista.PolyData.from_regular_faces(points, cells.reshape(-1, 3))

    @cached_property
    def outline(self) -> "pyvista.PolyData":
        """The boundary."""
        import pyvista

        cells, edges = np.nonzero(self.records["marks"]["edges"] >= 0)
        ends = self.records["corners"][cells[:, None], EDGE_VERTICES[edges]]
        return pyvista.line_segments_from_points(in_space(ends.reshape(-1, 2)))

    @cached_property
    def box(self) -> NDArray[Any]:
        """The lower left and the upper right corner of the domain."""
        points = self.records["corners"].reshape(-1, 2)
        return np.array([points.min(axis=0), points.max(axis=0)])


def in_space(vectors: NDArray[Any]) -> NDArray[Any]:
    """Plane vectors with a third component of zero."""
    return np.pad(vectors, ((0, 0), (0, 1)))
