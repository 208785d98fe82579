"""The result folder of a run."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from ...flow.discretization.spaces import by_cell
from ...problem.problem import Problem
from ...problem.tabulated import Tabulated
from ...support import parallel
from ...support.environment import versions
from ...support.stages import stage
from ..level import Level
from ..solution import Frame
from ..walls import Walls
from . import layout, own_files, paraview
from .checkpoint import save_checkpoint
from .csv_files import control_text, history_text, residual_pieces, series_text, shear_text
from .records import cell_records, level_figures, record_header
from .vtk_grid import Grid, make_grid

SUMMARY_FORMAT = 1


class Folder:
    """A run's folder, which stays valid whenever the run is cut off. All ranks use it together."""

    def __init__(self, path: Path, comm: parallel.Comm) -> None:
        self.path, self._comm = path, comm
        self.history: list[dict[str, Any]] = []

    def has(self, name: str) -> bool:
        """Whether the file exists, as the first rank sees it."""
        return parallel.on_root(self._comm, (self.path / name).exists)

    def claim(self, pattern: str, problem: Problem) -> None:
        """Raise unless results that match a pattern can be written, before they are computed."""
        # The inputs that may be earlier results. No run writes a file that a mesh can include.
        values = [part.data.get("value") for part in problem.statement.parts]
        tables = [value.samples for value in values if isinstance(value, Tabulated)]
        tables += [term.samples for term in problem.statement.measured_terms]
        inputs = [*problem.domain.files, *(table.file for table in tables if table.file)]
        waveforms = [own for field in problem.statement.may_be_timed for own in field.waveforms]
        inputs += [Path(waveform.file) for waveform in waveforms if waveform.file]
        if (span := problem.statement.span) and isinstance(span.start, Path):
            inputs.append(span.start / layout.CHECKPOINT)
        parallel.on_root(self._comm, lambda: own_files.claim(self.path, pattern, inputs))

    def written(self, pattern: str) -> list[Path]:
        """The files that match a pattern, and that a run wrote."""
        return parallel.on_root(self._comm, lambda: own_files.written(self.path, pattern))

    def remove(self, pattern: str) -> None:
        """Delete the files that match a pattern, and that a run wrote."""
        parallel.on_root(self._comm, lambda: own_files.remove(self.path, pattern))

    @contextmanager
    def drafting(self) -> Iterator[Path]:
        """A folder that lasts as long as the block, in which all ranks may write."""
        with ExitStack() as stack:
            yield parallel.on_root(
                self._comm, lambda: stack.enter_context(own_files.drafting(self.path))
            )

    def add(self, level: Level, fingerprint: dict[str, Any] | None) -> None:
        """Write a level, new or changed. With no fingerprint, only the tables are written."""
        history = [*self.history[: level.number], level_figures(level)]
        with stage(self._comm, "write results"):
            if fingerprint is not None:
                self._write_fields(level, history, fingerprint)
            self.history = history
            self.write_tables(level)

    def _write_fields(
        self, level: Level, history: list[dict[str, Any]], fingerprint: dict[str, Any]
    ) -> None:
        solution, shear = level.solution, level.solution.shear  # Old checkpoints have no shear.
        records = cell_records(solution, level.estimator)
        on_walls = {"wall_shear": shear.field, **shear.means} if shear else {}
        more = {name: by_cell(function) for name, function in on_walls.items()}
        grid = make_grid(records, solution.uncontrolled is not None, **more)
        with self.drafting() as draft:
            paraview.write_level(self._comm, draft, level.number, grid)
            if solution.frames:
                paraview.write_frames(self._comm, draft, _frame_grids(records, solution.frames))
                self.remove(own_files.FRAMES)  # Other ranks may have written more pieces.
            save_checkpoint(draft / layout.CHECKPOINT, level, records, history, fingerprint)
            parallel.on_root(self._comm, lambda: own_files.publish(draft))
        if solution.steps:
            self.remove(re.escape(layout.PROGRESS))

    def write_tables(self, level: Level) -> None:
        """Write the summary and the CSV files."""
        walls = level.solution.shear.walls if level.solution.shear else None  # On all ranks.
        parallel.on_root(self._comm, lambda: self._write_tables(level, walls))

    def _write_tables(self, level: Level, walls: Walls | None) -> None:
        solution, modes = level.solution, record_header(level.solution)["modes"]
        without = solution.uncontrolled
        other_mode = {"uncontrolled": modes.get("uncontrolled_mode")}
        summary = {
            "format": SUMMARY_FORMAT,
            "stopped": level.stopped,
            "element": solution.element,
            "uncontrolled_objective": without.objective if without else None,
            "stability": modes["mode"] | other_mode if modes else None,
            "versions": versions(),
            "levels": self.history,
        }
        texts = {
            layout.CONTROL: control_text(solution.control_nodes),
            layout.HISTORY: history_text(self.history),
            layout.SUMMARY: json.dumps(summary, indent=1) + "\n",
        }
        if solution.series:
            texts[layout.HISTORIES] = series_text(solution.series)
        if walls:
            texts[layout.WALL_SHEAR] = shear_text(walls)
        files: dict[str, Iterable[bytes]] = {name: [text.encode()] for name, text in texts.items()}
        if solution.measurements and level.stopped:  # Only at the end, as the table may be long.
            files[layout.RESIDUALS] = residual_pieces(solution.measurements)
        elif solution.measurements:  # That of an earlier end is out of date.
            own_files.remove(self.path, re.escape(layout.RESIDUALS))
        own_files.write(self.path, files)


def _frame_grids(records: NDArray[Any], frames: Sequence[Frame]) -> Iterator[tuple[float, Grid]]:
    own = records[["vertices", "corners", "marks", "indicators", "velocity", "pressure"]].copy()
    for frame in frames:
        own["velocity"], own["pressure"] = by_cell(frame.velocity), by_cell(frame.pressure)[..., 0]
        grid = make_grid(own, False)
        del grid.cell_data["indicators"]
        yield frame.time, grid
