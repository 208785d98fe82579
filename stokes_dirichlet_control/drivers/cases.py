"""The keys of a problem file, and the case that they state."""

import reprlib
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ..flow.discretization.curves import check_curves
from ..mesh.files.reading import read_mesh
from ..problem.conditions import Condition, Velocity
from ..problem.file.table import Table
from ..problem.file.toml import read_toml
from ..problem.objectives import NORMS, OBJECTIVES, Measurements, Objective, Regularization
from ..problem.parts import CONDITIONS
from ..problem.problem import FLUID, Exact, Problem
from ..problem.quantities import QUANTITIES, Measure
from ..support import parallel, validation
from ..support.errors import InputError
from .adaptivity.loop import Plan
from .adaptivity.refine import refine

MAX_REFINE = 12
MAX_CELLS_A_RANK = 5_000_000

_SECTIONS = (
    "mesh",
    "flow",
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
_ONLY_FOR_FITS = ("weight", "outliers")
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
        """Refuse what has no meaning for the problem."""
        self.plan.check(self.problem)
        if not isinstance(self.stability, bool | None):
            raise InputError("flow.stability must be true or false.")
        if self.stability and not self.problem.statement.density:
            raise InputError(
                "flow.stability: only a flow with inertia has modes. Give flow.density."
            )


def read_problem(path: str | PathLike[str], *, comm: parallel.Comm = MPI.COMM_WORLD) -> Problem:
    """The problem of a problem file, on its mesh after the file's `refine`.

    Args:
        path: The TOML file.
        comm: The ranks that share the mesh.
    """
    return read_case(Path(path), comm).problem


def read_case(path: Path, comm: parallel.Comm) -> Case:
    """The whole file. All that needs no mesh is checked before the mesh is read."""
    root = Table("", parallel.on_root(comm, lambda: read_toml(path)), _SECTIONS)
    mesh = root.table("mesh", ("file", "facets", "region", "scale", "axis", "refine"))
    refinements = validation.count("mesh.refine", mesh.numbers("refine").get("refine", 0), least=0)
    if refinements > MAX_REFINE:
        raise InputError(f"mesh.refine may be at most {MAX_REFINE}.")
    output = root.table("output", ("fields", "plots"))
    flags = {name: output.flag(name, True) for name in ("fields", "plots")}
    flow = root.table("flow", ("viscosity", *FLUID, "depth", "force", "stability"))
    if "stability" in flow:
        flags["stability"] = flow.flag("stability", True)
    statement = _statement(root, flow, path)
    plan = _plan(root, statement["quantities"])
    facets = _path(mesh, "facets", path) if "facets" in mesh else None
    options = mesh.given("region", "axis") | mesh.numbers("scale")
    domain = read_mesh(_path(mesh, "file", path), facets=facets, comm=comm, **options)
    return Case(_refined(Problem(domain, **statement), refinements), plan, **flags)


def _path(table: Table, name: str, problem_file: Path) -> Path:
    if not isinstance(table[name], str):
        raise InputError(
            f"{table.path(name)} must be a file name, not {reprlib.repr(table[name])}."
        )
    return problem_file.parent / table[name].strip().replace("\\", "/")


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


def _statement(root: Table, flow: Table, path: Path) -> dict[str, Any]:
    boundaries, quantities = root.table("boundary", None), root.table("quantity", None)
    penalty = root.table("regularization", ("rho", "relative", "norm", "reference"))
    exact, regions = root.table("exact", _keys(Exact)), root.table("region", None)
    return {
        **flow.numbers("viscosity", *FLUID, "depth"),
        **flow.given("force"),
        **root.table("discretization", ("element",)).given("element"),
        "boundaries": {name: _condition(boundaries, name, path) for name in boundaries},
        "quantities": {name: _quantity(quantities, name) for name in quantities},
        "regions": {name: regions.table(name, ("where",))["where"] for name in regions},
        "objective": _objectives(root.table("objective", OBJECTIVES), path),
        "regularization": _regularization(penalty) if "regularization" in root else None,
        "exact": Exact(**exact.given(*exact)) if "exact" in root else None,
    }


def _condition(boundaries: Table, name: str, path: Path) -> Condition:
    kind, table = _typed(boundaries, name, CONDITIONS)
    condition = _construct(kind, table)
    if not (isinstance(condition, Velocity) and isinstance(condition.value, dict)):
        return condition
    rows = table.table("value", [key for key in _keys(Measurements) if key not in _ONLY_FOR_FITS])
    value = replace(_construct(Measurements, rows), file=_path(rows, "file", path))
    return replace(condition, value=value)


def _quantity(quantities: Table, name: str) -> Measure:
    kind, table = _typed(quantities, name, QUANTITIES, implied="formula")
    quantity = _construct(kind, table, "accuracy", "tolerance")
    return (
        replace(quantity, momentum=table.flag("momentum", False))
        if "momentum" in table
        else quantity
    )


def _typed(
    section: Table, name: str, kinds: Mapping[str, type], implied: str | None = None
) -> tuple[type, Table]:
    """The class that a table's `type` names, and the table. The key `implied` names its own."""
    any_key = dict.fromkeys(key for kind in kinds.values() for key in _keys(kind))
    table = section.table(name, ("type", *any_key))
    is_implied = implied is not None and implied in table and "type" not in table
    word = validation.keyword(table.path("type"), implied if is_implied else table["type"], kinds)
    for key in table:
        if key not in ("type", *_keys(kinds[word])):
            raise InputError(f'{table.path(key)} has no meaning for type = "{word}".')
    return kinds[word], table


def _objectives(section: Table, path: Path) -> list[Objective]:
    terms = []
    for name in section:
        contents = section[name] if isinstance(section[name], list) else [section[name]]
        tables = [
            Table(section.path(name), content, _keys(OBJECTIVES[name])) for content in contents
        ]
        for table in tables:
            term = _construct(OBJECTIVES[name], table, "weight")
            is_read = isinstance(term, Measurements)
            terms.append(replace(term, file=_path(table, "file", path)) if is_read else term)
    return terms


def _regularization(table: Table) -> Regularization:
    norm = validation.keyword(table.path("norm"), table.given("norm").get("norm", "energy"), NORMS)
    is_auto = validation.plain(str(table.given("rho").get("rho"))) == "auto"
    return _construct(NORMS[norm], table, "relative", *["rho"] * (not is_auto))


def _plan(root: Table, quantities: Mapping[str, Measure]) -> Plan:
    method = root.table("solver", ("method",)).given("method")
    refines = "adapt" in root or any(q.accuracy or q.tolerance for q in quantities.values())
    limits = root.table("adapt", _LIMITS).numbers(*_LIMITS) if refines else {"max_levels": 1}
    return Plan(**limits, **method)


def _keys(kind: type) -> list[str]:
    """A class's arguments are its keys in the file, but for arrays."""
    return [field.name for field in fields(kind) if field.name not in ("points", "values")]


def _construct(kind: type, table: Table, *numbers: str) -> Any:
    required = {field.name: table[field.name] for field in fields(kind) if field.default is MISSING}
    return kind(**(required | table.given(*_keys(kind)) | table.numbers(*numbers)))
