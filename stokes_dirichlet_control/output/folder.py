"""The result folder of a run."""

import json
import tempfile
from pathlib import Path
from typing import Any

from ..adaptivity.loop import Level
from ..discretization.spaces import by_cell
from ..errors import InputError
from ..results.solution import Solution
from ..support import parallel
from ..support.environment import versions
from ..support.stages import stage
from . import layout, paraview
from .checkpoint import Checkpoint, save_checkpoint
from .csv_files import control_text, history_text, residual_pieces, shear_text
from .records import cell_records, level_figures, mode_figures
from .vtk_grid import make_grid

SUMMARY_FORMAT = 1


class Folder:
    """Writes each level so that the folder is valid whenever the run is cut off."""

    def __init__(self, path: Path, comm: parallel.Comm) -> None:
        self.path, self._comm = path, comm
        self.history: list[dict[str, Any]] = []

    def has(self, name: str) -> bool:
        """Whether the file exists, as the first rank sees it."""
        return parallel.on_root(self._comm, (self.path / name).exists)

    def results(self) -> list[Path]:
        """The files that a run would replace. Other files in the folder are the user's."""
        names = [
            layout.SUMMARY,
            layout.HISTORY,
            layout.CONTROL,
            layout.RESIDUALS,
            layout.WALL_SHEAR,
            layout.CHECKPOINT,
            layout.SERIES,
        ]
        patterns = [*names, *layout.PICTURES, f"{layout.STEPS}/level-*vtu"]
        return parallel.on_root(
            self._comm, lambda: [path for pattern in patterns for path in self.path.glob(pattern)]
        )

    def create(self) -> None:
        """Make sure that results can be written, before any time is spent on them."""

        def probe() -> None:
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=self.path).close()
            except OSError as error:
                raise InputError(
                    f"Cannot write results to {self.path}: {error.strerror}."
                ) from None

        parallel.on_root(self._comm, probe)

    def remove(self, paths: list[Path]) -> None:
        """Delete these files."""
        with parallel.together(self._comm):
            for path in paths if self._comm.rank == 0 else ():
                path.unlink(missing_ok=True)

    def add(self, level: Level, fingerprint: dict[str, Any] | None) -> None:
        """Write a level, new or changed. With no fingerprint, only the tables are written."""
        history = [*self.history[: level.number], level_figures(level)]
        with stage(self._comm, "write results"):
            if fingerprint is not None:
                records = cell_records(level.solution, level.estimator)
                shear = level.solution.wall_shear
                more = {"wall_shear": by_cell(shear)} if shear else {}  # Old checkpoints have none.
                grid = make_grid(records, level.solution.uncontrolled is not None, **more)
                paraview.write_level(self._comm, self.path, level.number, grid)
                save_checkpoint(
                    self.path / layout.CHECKPOINT, Checkpoint(level, history, fingerprint), records
                )
            self.history = history
            self.write_tables(level)

    def write_tables(self, level: Level) -> None:
        """The summary comes last, so that all it speaks of is there."""
        walls = level.solution.shear.walls if level.solution.shear else None

        def write() -> None:
            uncontrolled = level.solution.uncontrolled
            summary = {
                "format": SUMMARY_FORMAT,
                "stopped": level.stopped,
                "element": level.solution.element,
                "uncontrolled_objective": uncontrolled and uncontrolled.objective,
                "stability": _stability(level.solution),
                "versions": versions(),
                "levels": self.history,
            }
            layout.write_text(
                self.path / layout.CONTROL, control_text(level.solution.control_nodes)
            )
            if walls:
                layout.write_text(self.path / layout.WALL_SHEAR, shear_text(walls))
            self._write_residuals(level)
            layout.write_text(self.path / layout.HISTORY, history_text(self.history))
            layout.write_text(self.path / layout.SUMMARY, json.dumps(summary, indent=1) + "\n")

        parallel.on_root(self._comm, write)

    def _write_residuals(self, level: Level) -> None:
        """Only at the end, as the table may be long. An earlier end's would be out of date."""
        if not (fit := level.solution.measurements):
            return
        if level.stopped:
            with layout.replacing(self.path / layout.RESIDUALS) as file:
                file.writelines(residual_pieces(fit))
        else:
            (self.path / layout.RESIDUALS).unlink(missing_ok=True)


def _stability(solution: Solution) -> dict[str, Any] | None:
    modes = mode_figures(solution)
    return modes["mode"] | {"uncontrolled": modes.get("uncontrolled_mode")} if modes else None
