"""What each subcommand does."""

from argparse import Namespace
from pathlib import Path

from mpi4py import MPI

from ..adaptivity.loop import Plan
from ..mesh_files.reading import read_mesh
from ..optimality.solve import check
from ..output import layout
from ..output.runs import run_case
from ..plot.pictures import draw_pictures
from ..problem_file.reading import Case, read_case
from ..support import parallel
from .level_table import LevelTable
from .mesh_report import describe_groups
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

    plan = Plan(
        theta=1 if options.uniform else 0.3, max_dofs=options.max_dofs, method=options.method
    )
    element = {"element": options.element} if options.element else {}
    problem = getattr(examples, options.name.replace("-", "_"))(**element)
    _run(Case(problem, plan), options.name, options)


def _run(case: Case, name: str, options: Namespace) -> None:
    out, table = options.out or Path("results") / name, LevelTable()
    last = run_case(
        case, out, options.resume, options.overwrite, lambda level: _say(table.lines(level))
    )
    _say(f"\n{part_table(last.solution)}\n\n{outcome(last)}\nThe results are in {out}.")


def _check(options: Namespace) -> None:
    problem = read_case(options.case, _COMM).problem
    dofs = check(problem)
    _say("\n".join([*describe_groups(problem.domain), "", repr(problem), ""]))
    _say(f"{options.case} is valid: {problem.domain.cells:,} cells and {dofs:,} dofs at first.")


def _init(options: Namespace) -> None:
    domain = read_mesh(options.mesh, region=options.region, facets=options.facets)
    source = {"file": options.mesh, "facets": options.facets, "region": options.region}
    _say(template(domain, {key: str(value) for key, value in source.items() if value}).rstrip())


def _plot(options: Namespace) -> None:
    def draw() -> list[Path]:
        layout.read_summary(options.folder)
        return draw_pictures(options.folder, options.folder / layout.CHECKPOINT)

    for path in parallel.on_root(_COMM, draw):
        _say(str(path))


COMMANDS = {"solve": _solve, "example": _example, "check": _check, "init": _init, "plot": _plot}
