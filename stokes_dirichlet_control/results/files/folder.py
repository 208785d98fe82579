"""The result folder of a run."""

import json
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ...flow.discretization.spaces import by_cell
from ...problem.measured import Tabulated
from ...problem.problem import Problem
from ...support import parallel
from ...support.environment import versions
from ...support.stages import stage
from ..level import Level
from ..solution import Solution
from . import layout, own_files, paraview
from .checkpoint import save_checkpoint
from .csv_files import control_text, history_text, residual_pieces, shear_text
from .records import cell_records, level_figures, record_header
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

    def claim(self, pattern: str, problem: Problem) -> None:
        """Make sure that these results can be written, before any time is spent on them."""
        inputs = _input_files(problem)
        parallel.on_root(self._comm, lambda: own_files.claim(self.path, pattern, inputs))

    def written(self, pattern: str) -> list[Path]:
        """Those of these files that a run wrote."""
        return parallel.on_root(self._comm, lambda: own_files.written(self.path, pattern))

    def remove(self, pattern: str) -> None:
        """Delete those of these files that a run wrote."""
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
                records = cell_records(level.solution, level.estimator)
                shear = level.solution.wall_shear
                more = {"wall_shear": by_cell(shear)} if shear else {}  # Old checkpoints have none.
                grid = make_grid(records, level.solution.uncontrolled is not None, **more)
                with self.drafting() as draft:
                    paraview.write_level(self._comm, draft, level.number, grid)
                    save_checkpoint(draft / layout.CHECKPOINT, level, records, history, fingerprint)
                    parallel.on_root(self._comm, lambda: own_files.publish(draft))
            self.history = history
            self.write_tables(level)

    def write_tables(self, level: Level) -> None:
        """Write the summary and the CSV files."""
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
            tables = {
                layout.CONTROL: control_text(level.solution.control_nodes),
                layout.HISTORY: history_text(self.history),
                layout.SUMMARY: json.dumps(summary, indent=1) + "\n",
            }
            if walls:
                tables[layout.WALL_SHEAR] = shear_text(walls)
            with own_files.drafting(self.path) as draft:
                for name, text in tables.items():
                    (draft / name).write_bytes(text.encode())
                self._write_residuals(level, draft)
                own_files.publish(draft)

        parallel.on_root(self._comm, write)

    def _write_residuals(self, level: Level, draft: Path) -> None:
        """Only at the end, as the table may be long. An earlier end's would be out of date."""
        if not (fit := level.solution.measurements):
            return
        if level.stopped:
            with (draft / layout.RESIDUALS).open("wb") as file:
                file.writelines(residual_pieces(fit))
        else:
            own_files.remove(self.path, re.escape(layout.RESIDUALS))


def _input_files(problem: Problem) -> list[Path]:
    """Those that may be results of an earlier run. No run writes a file that a mesh can include."""
    statement = problem.statement
    values = [part.data.get("value") for part in statement.parts]
    tables = [value.samples for value in values if isinstance(value, Tabulated)]
    tables += [term.samples for term in statement.measured_terms]
    return [*problem.domain.files, *(table.file for table in tables if table.file)]


def _stability(solution: Solution) -> dict[str, Any] | None:
    modes = record_header(solution)["modes"]
    return modes["mode"] | {"uncontrolled": modes.get("uncontrolled_mode")} if modes else None
