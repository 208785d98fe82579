"""The table and the chart of a sweep over ρ."""

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..plot.pictures import draw_sweep
from ..results.files import layout, own_files
from ..results.files.csv_files import history_text
from ..results.files.folder import Folder
from ..results.solution import Solution
from ..support import parallel
from ..support.errors import InputError
from .cases import Case
from .sweep import visit_each

type Row = dict[str, Any]


def run_sweep(
    case: Case,
    out: Path,
    rho: Sequence[float] | None,
    relative: Sequence[float] | None,
    overwrite: bool,
    on_row: Callable[[list[Row]], object],
) -> list[Row]:
    """The table is written after each solve, so that a failure loses none."""
    comm, rows = case.problem.domain.comm, list[Row]()
    folder, chart = Folder(out, comm), (out / layout.SWEEP).with_suffix(".png")
    folder.claim(re.escape(layout.SWEEP), case.problem)
    if folder.has(layout.SWEEP) and not overwrite:
        raise InputError(
            f"{out} already holds a sweep. Replace it with --overwrite, or choose another folder."
        )

    def add(solution: Solution, share: float) -> None:
        rows.append(_row(solution, share))
        folder.remove(re.escape(chart.name))
        parallel.on_root(comm, lambda: _write_table(out, rows))
        on_row(rows)

    visit_each(case.problem, rho, relative, case.plan.method, add)
    if case.plots:
        try:
            parallel.on_root(comm, lambda: draw_sweep(out))
        except InputError as error:
            parallel.log(comm).warning(f"Could not draw {chart.name}. {error}")
    return rows


def _write_table(out: Path, rows: list[Row]) -> None:
    with own_files.drafting(out) as draft:
        (draft / layout.SWEEP).write_bytes(history_text(rows).encode())
        own_files.publish(draft)


def _row(solution: Solution, relative: float) -> Row:
    assert solution.rho is not None
    penalty = solution.terms["regularization"]
    return {
        "rho": solution.rho,
        "relative": relative,
        "objective": solution.objective,
        "objective_error": solution.objective_error,
        "misfit": sum(value for name, value in solution.terms.items() if name != "regularization"),
        "control_norm": math.sqrt(2 * penalty / solution.rho),
        **{
            name: getattr(solution, name) for name in ("active_lower", "active_upper", "iterations")
        },
        "terms": dict(solution.terms),
        "amplitude": dict(solution.amplitude),
    }
