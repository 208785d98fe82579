"""What each subcommand does."""

from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from ..drivers.adaptivity.loop import Plan
from ..drivers.cases import Case, read_case
from ..drivers.runs import Row, run_case, run_sweep
from ..drivers.solve import check
from ..mesh.files.reading import read_mesh
from ..plot.figures import checked_width
from ..plot.look import Look
from ..plot.pictures import draw_comparison, draw_pictures, draw_sweep
from ..plot.scene import Scene
from ..results.files import layout
from ..results.level import Level
from ..support import parallel
from .level_table import LevelTable, sweep_lines
from .mesh_report import describe_curves, describe_groups, describe_quantities, describe_tables
from .outcome import outcome, part_table
from .template import template

_COMM = MPI.COMM_WORLD


def _say(text: str) -> None:
    if _COMM.rank == 0:
        print(text, flush=True)


def _solve(options: Namespace) -> None:
    _run(read_case(options.case, _COMM), options.case.stem, options)


def _example(options: Namespace) -> None:
    from .. import examples

    max_dofs = 100_000 if (options.max_dofs, options.accuracy) == (None, None) else options.max_dofs
    plan = Plan(
        theta=1 if options.uniform else Plan.theta,
        accuracy=options.accuracy,
        max_dofs=max_dofs,
        method=options.method,
    )
    element = {"element": options.element} if options.element else {}
    problem = getattr(examples, options.name.replace("-", "_"))(**element)
    _run(Case(problem, plan), options.name, options)


def _run(case: Case, name: str, options: Namespace) -> None:
    out, table = options.out or Path("results") / name, LevelTable()
    if curves := describe_curves(case.problem):
        _say(curves)

    def show(level: Level) -> None:
        if level.number == 0 and (state := level.solution.state):
            for line in describe_tables(state.discrete):
                _say(line)
        _say(table.lines(level))

    last = run_case(case, out, options.resume, options.overwrite, show)
    parts = part_table(last.solution, case.plan.method)
    ending = outcome(last, case.plan, case.problem.statement.penalty.is_open)
    _say(f"\n{parts}\n\nThe results are in {out}.\n{ending}")


def _sweep(options: Namespace) -> None:
    case = read_case(options.case, _COMM)
    out = options.out or Path("results") / options.case.stem

    def show(rows: list[Row]) -> None:
        _say(sweep_lines(rows))

    rows = run_sweep(case, out, options.rho, options.relative, options.overwrite, show)
    _say(f"\nThe table of {len(rows)} solves is in {out / layout.SWEEP}.")


def _check(options: Namespace) -> None:
    case = read_case(options.case, _COMM)
    problem = case.problem
    case.check()
    discrete = check(problem)
    size = f"{problem.domain.cells:,} cells and {discrete.dofs:,} dofs"
    lines = [
        *describe_groups(problem.domain),
        describe_curves(problem) or "No curve was recognised in the mesh.",
        f"\n{problem!r}",
        *describe_quantities(problem.statement),
        *describe_tables(discrete),
        *(misfit.report for misfit in discrete.misfits),
        f"\n{options.case} is valid: {size} at first.",
    ]
    _say("\n".join(lines))


def _init(options: Namespace) -> None:
    domain = read_mesh(options.mesh, region=options.region, facets=options.facets)
    source = {"file": options.mesh, "facets": options.facets, "region": options.region}
    _say(template(domain, {key: str(value) for key, value in source.items() if value}).rstrip())


def _plot(options: Namespace) -> None:
    for path in parallel.on_root(_COMM, lambda: _draw(options)):
        _say(str(path))


def _draw(options: Namespace) -> list[Path]:
    folder, *others = options.folders
    width = None if options.width is None else checked_width(options.width)
    if others:
        return [draw_comparison(options.folders, width, options.format)]
    charts = [draw_sweep(folder, width, options.format)] if (folder / layout.SWEEP).exists() else []
    if charts and not (folder / layout.SUMMARY).exists():
        return charts
    layout.read_summary(folder)  # It raises if there is no run.
    look, checkpoint = Look(width, options.view, options.section), folder / layout.CHECKPOINT
    if options.view or options.section:
        look.check(Scene.read(checkpoint).box)
    return charts + draw_pictures(folder, checkpoint, look, options.format)


COMMANDS = {
    "solve": _solve,
    "sweep": _sweep,
    "example": _example,
    "check": _check,
    "init": _init,
    "plot": _plot,
}
