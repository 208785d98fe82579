"""The case that a problem file states: a problem, with how to run it and what to write."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from mpi4py import MPI

from ..flow.discretization.curves import check_curves
from ..mesh.files.reading import read_mesh
from ..problem.file.sections import file_named, problem_arguments
from ..problem.file.table import Table
from ..problem.file.toml import read_toml
from ..problem.problem import FLUID, Problem
from ..problem.quantities import Measure
from ..support import parallel, validation
from ..support.errors import InputError
from .adaptivity.loop import Plan
from .adaptivity.refine import refine

MAX_REFINE = 12
MAX_CELLS_A_RANK = 5_000_000

_SECTIONS = (
    "mesh",
    "flow",
    "time",
    "region",
    "boundary",
    "quantity",
    "objective",
    "regularization",
    "discretization",
    "solver",
    "adapt",
    "output",
    "exact",
)
_LIMITS = ("theta", "tolerance", "accuracy", "max_dofs", "max_levels")


@dataclass(frozen=True)
class Case:
    """A problem, with how to run it and what to write."""

    problem: Problem
    plan: Plan
    fields: bool = True
    plots: bool = True
    stability: bool | None = None

    def check(self) -> None:
        """Raise if a setting has no meaning for the problem."""
        self.plan.check(self.problem)
        if not isinstance(self.stability, bool | None):
            raise InputError("flow.stability must be true or false.")
        if self.stability and self.problem.statement.span:
            raise InputError("flow.stability is that of a steady flow, and has no meaning in time.")
        if self.stability and not self.problem.statement.convection:
            raise InputError(
                "flow.stability: only a flow with inertia has modes. Give flow.density, with "
                "convection."
            )


def read_problem(path: str | PathLike[str], *, comm: parallel.Comm = MPI.COMM_WORLD) -> Problem:
    """The problem of a problem file, on its mesh after the file's `refine`.

    Args:
        path: The TOML file.
        comm: The ranks that share the mesh.
    """
    return read_case(Path(path), comm).problem


def read_case(path: Path, comm: parallel.Comm) -> Case:
    """The case of a problem file. All that needs no mesh is checked before the mesh is read."""
    root = Table("", parallel.on_root(comm, lambda: read_toml(path)), _SECTIONS)
    mesh = root.table("mesh", ("file", "facets", "region", "scale", "axis", "refine"))
    refinements = validation.count("mesh.refine", mesh.numbers("refine").get("refine", 0), least=0)
    if refinements > MAX_REFINE:
        raise InputError(f"mesh.refine may be at most {MAX_REFINE}.")
    output = root.table("output", ("fields", "plots"))
    flags = {name: output.flag(name, True) for name in ("fields", "plots")}
    flow = root.table("flow", ("viscosity", *FLUID, "convection", "depth", "force", "stability"))
    if "stability" in flow:
        flags["stability"] = flow.flag("stability", True)
    statement = problem_arguments(root, flow, path)
    plan = _plan(root, statement["quantities"])
    facets = file_named(mesh, "facets", path) if "facets" in mesh else None
    options = mesh.given("region", "axis") | mesh.numbers("scale")
    domain = read_mesh(file_named(mesh, "file", path), facets=facets, comm=comm, **options)
    return Case(_refined(Problem(domain, **statement), refinements), plan, **flags)


def _refined(problem: Problem, times: int) -> Problem:
    cells = problem.domain.cells * 2 ** (problem.domain.dim * times)
    if times and cells > MAX_CELLS_A_RANK * problem.domain.comm.size:
        raise InputError(
            f"mesh.refine = {times} would make {cells:,} cells, and the limit is "
            f"{MAX_CELLS_A_RANK:,} for each rank."
        )
    if times:
        check_curves(problem.domain, problem.statement.parts)
    for _ in range(times):
        problem = refine(problem)
    return problem


def _plan(root: Table, quantities: Mapping[str, Measure]) -> Plan:
    method = root.table("solver", ("method",)).given("method")
    refines = "adapt" in root or any(q.accuracy or q.tolerance for q in quantities.values())
    limits = root.table("adapt", _LIMITS).numbers(*_LIMITS) if refines else {"max_levels": 1}
    return Plan(**limits, **method)
