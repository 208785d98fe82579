"""Adaptive runs and sweeps that keep their results in a folder. Runs can be resumed and loaded."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..control.discrete.problem import DiscreteProblem, discretize
from ..mesh.selection import continuing
from ..plot.pictures import draw_pictures, draw_sweep
from ..problem.problem import Problem, with_rho
from ..results.estimates import estimate
from ..results.files import changes, layout, own_files
from ..results.files.checkpoint import load_checkpoint, save_checkpoint
from ..results.files.csv_files import history_text
from ..results.files.fingerprint import fingerprint
from ..results.files.folder import Folder
from ..results.files.records import cell_records
from ..results.level import Level
from ..results.reporting.stability import warn_if_unstable
from ..results.solution import Solution
from ..support import parallel
from ..support.errors import InputError
from ..support.stages import stage
from .adaptivity.loop import Plan, levels
from .adaptivity.stability import with_modes
from .cases import Case
from .in_time import check_in_time
from .solve import solve_level
from .sweep import visit_each
from .unfinished import Unfinished

_RESULTS = f"{own_files.DATA}|{own_files.IN_TIME}|{own_files.PICTURES}"
type Row = dict[str, Any]


def run(
    problem: Problem,
    out: str | PathLike[str],
    *,
    theta: float = 0.3,
    tolerance: float | None = None,
    accuracy: float | None = None,
    max_dofs: int | None = None,
    max_levels: int | None = None,
    method: str = "auto",
    stability: bool | None = None,
    fields: bool = True,
    plots: bool = True,
    resume: bool = False,
    overwrite: bool = False,
    on_level: Callable[[Level], object] | None = None,
) -> Solution:
    """Do what `adapt` does, write each level to a folder, and return the last solution.

    Args:
        problem: The problem, on its first mesh.
        out: The folder. Results that are in it are an error, unless you resume or overwrite.
        theta: As for `adapt`.
        tolerance: As for `adapt`.
        accuracy: As for `adapt`.
        max_dofs: As for `adapt`.
        max_levels: As for `adapt`.
        method: As for `adapt`.
        stability: Whether to check that the last flow is stable, which gives it its `mode`. By
            default a flow with a density is checked, unless its mesh is very large.
        fields: Whether to write the ParaView files and the checkpoint.
        plots: Whether to draw the pictures.
        resume: Go on from the last level in the folder, and in time from within a level.
        overwrite: Replace the results in the folder. Files that no run wrote are always kept.
        on_level: Called on all ranks with each level, once it is written.
    """
    plan = Plan(
        theta=theta,
        tolerance=tolerance,
        accuracy=accuracy,
        max_dofs=max_dofs,
        max_levels=max_levels,
        method=method,
    )
    case = Case(problem, plan, fields, plots, stability)
    return run_case(case, Path(out), resume, overwrite, on_level or (lambda level: None)).solution


def load(folder: str | PathLike[str], *, comm: parallel.Comm = MPI.COMM_WORLD) -> Solution:
    """The last finished level of a run, on any number of ranks.

    Args:
        folder: The run's results.
        comm: The ranks that share the mesh.
    """
    level, _ = load_checkpoint(Path(folder) / layout.CHECKPOINT, comm)
    return level.solution


def run_case(
    case: Case, out: Path, resume: bool, overwrite: bool, on_level: Callable[[Level], object]
) -> Level:
    """Run a case into a folder, and return its last level."""
    folder = Folder(out, case.problem.domain.comm)
    _check_folder(folder, case, resume, overwrite)
    first = discretize(case.problem, first=True)
    case.check()
    if first.statement.span:
        check_in_time(first)
    identity = fingerprint(first) if case.fields else None
    parallel.on_root(case.problem.domain.comm, lambda: own_files.remove_drafts(folder.path))
    last, unfinished = None, None
    if identity and first.statement.span:
        unfinished = Unfinished(folder, case.problem, identity, resume)
        overwrite |= unfinished.has(0)  # Any finished levels are those that it was to replace.
        if unfinished.changes() and not folder.has(layout.CHECKPOINT):
            raise changes.refusal(folder.path, identity, unfinished.changes(), first.statement)
    if resume and not overwrite and identity and folder.has(layout.CHECKPOINT):
        last, identity = _resume(folder, case, first, identity)
    for level in levels(first, case.plan, last, unfinished):
        if overwrite and last is None:  # Only now is there something to put in their place.
            folder.remove(_RESULTS)
        folder.add(level, identity)
        on_level(level)
        last = level
    assert last is not None
    if first.statement.convection and not first.statement.span and case.stability is not False:
        # The level is in the folder already, so no failure of this check can cost it.
        solution = with_modes(last.solution, case.plan.method, is_asked=bool(case.stability))
        if solution is not last.solution:
            last = replace(last, solution=solution)
            folder.add(last, identity)
        warn_if_unstable(solution)
    if case.plots:
        _draw(folder, last, has_checkpoint=case.fields)
    return last


def _check_folder(folder: Folder, case: Case, resume: bool, overwrite: bool) -> None:
    """Raise unless the run may replace all that is in its way."""
    if resume and overwrite:
        raise InputError("Choose one of resume and overwrite.")
    if resume and not case.fields:
        raise InputError("output.fields must be true to resume: it writes the checkpoint.")
    in_time = f"|{own_files.IN_TIME}" if case.problem.statement.span else ""
    folder.claim(own_files.DATA + in_time, case.problem)
    can_resume = folder.has(layout.CHECKPOINT) or bool(folder.written(re.escape(layout.PROGRESS)))
    if resume and folder.has(layout.SUMMARY) and not can_resume:
        raise InputError(f"{folder.path} has results, but no checkpoint to resume from.")
    if not (resume or overwrite) and (existing := folder.written(_RESULTS)):
        advice = "Go on from them with --resume, replace" if can_resume else "Replace"
        raise InputError(
            f"{folder.path} already holds results ({existing[0].name}). {advice} them with "
            "--overwrite, or choose another folder."
        )


def _resume(
    folder: Folder, case: Case, first: DiscreteProblem, identity: dict[str, Any]
) -> tuple[Level, dict[str, Any]]:
    """The stored level to go on from, and a fingerprint that knows all levels' quantities."""
    old, header = load_checkpoint(folder.path / layout.CHECKPOINT, case.problem.domain.comm)
    stored = changes.migrated(header["fingerprint"], first)
    changed = changes.differences(stored, identity)
    if changed and not changes.may_be_restated(stored, changed):
        raise changes.refusal(folder.path, stored, changed, first.statement)
    problem = replace(case.problem, domain=continuing(old.solution.domain, case.problem.domain))
    if changed:
        alike = changes.with_same_velocity(old.solution, discretize(problem))
        if others := [key for key in changed if key not in alike]:
            raise changes.refusal(folder.path, stored, others, first.statement)
    if problem.statement.penalty.is_open and old.solution.rho:
        problem = with_rho(problem, old.solution.rho)
    solution = replace(old.solution, problem=problem)
    if has_others := solution.quantity.keys() != problem.statement.quantities.keys():
        solution = solve_level(
            discretize(problem, fineness=solution.fineness), case.plan.method, solution
        )
    level = replace(old, solution=solution, estimator=estimate(solution))
    level = replace(level, stopped=case.plan.limit_reached(old.number, solution, level.estimator))
    identity = {key: entry for key, entry in stored.items() if key not in changed} | identity
    folder.history = header["levels"]
    if has_others:
        folder.add(level, identity)
    else:
        folder.write_tables(level)
    return level, identity


def _draw(folder: Folder, level: Level, has_checkpoint: bool) -> None:
    comm = level.solution.domain.comm
    with stage(comm, "draw pictures"), folder.drafting() as draft:
        folder.remove(own_files.PICTURES)  # Of an earlier level.
        source = (folder.path if has_checkpoint else draft) / layout.CHECKPOINT
        if not has_checkpoint:  # The pictures are drawn from one, so make one for the moment.
            records = cell_records(level.solution, level.estimator)
            save_checkpoint(source, level, records, folder.history, {})
        parallel.on_root(comm, lambda: draw_pictures(folder.path, source))


def run_sweep(
    case: Case,
    out: Path,
    rho: Sequence[float] | None,
    relative: Sequence[float] | None,
    overwrite: bool,
    on_row: Callable[[list[Row]], object],
) -> list[Row]:
    """Sweep over ρ into a folder. The table is written after each solve, to survive a failure."""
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
        table = {layout.SWEEP: [history_text(rows).encode()]}
        parallel.on_root(comm, lambda: own_files.write(out, table))
        on_row(rows)

    visit_each(case.problem, rho, relative, case.plan.method, add)
    if case.plots:
        try:
            parallel.on_root(comm, lambda: draw_sweep(out))
        except InputError as error:
            parallel.log(comm).warning(f"Could not draw {chart.name}. {error}")
    return rows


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
        "active_lower": solution.active_lower,
        "active_upper": solution.active_upper,
        "iterations": solution.iterations,
        "terms": dict(solution.terms),
        "amplitude": dict(solution.amplitude),
    }
