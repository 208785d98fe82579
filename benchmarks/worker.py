"""One timed process: python worker.py solve|lbfgs CASE.toml REPORT.json."""

import json
import resource
import sys
import tempfile
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from stokes_dirichlet_control.support.environment import lasting_imports

with lasting_imports():  # As in the command.
    from mpi4py import MPI  # isort: skip

    import dolfinx.common
    import numpy as np

    from stokes_dirichlet_control.control.discrete.problem import discretize
    from stokes_dirichlet_control.control.hessian.guess import guess_symbol
    from stokes_dirichlet_control.control.reduced import ReducedCost
    from stokes_dirichlet_control.control.search.quasi_newton import stationarity
    from stokes_dirichlet_control.drivers.cases import Case, read_case
    from stokes_dirichlet_control.drivers.runs import run_case
    from stokes_dirichlet_control.support.arrays import Floats
    from stokes_dirichlet_control.support.constants import TOLERANCE
    from stokes_dirichlet_control.support.stages import TIMER_PREFIX

COMM = MPI.COMM_WORLD
STAGES = (
    "read the mesh",
    "refine",
    "discretise",
    "assemble",
    "factorise",
    "set up multigrid",
    "solve on a coarse mesh",
    "optimise",
    "active sets",
    "evaluate",
    "error bar",
    "quantities",
    "noise",
    "estimate",
    "check stability",
)


def solve(case: Case, report: Path) -> dict[str, Any]:
    """What `stokes-control solve` does. The last mesh is kept for the yardstick."""
    with tempfile.TemporaryDirectory() as folder:
        out = COMM.bcast(Path(folder))
        solution = run_case(case, out, False, False, lambda level: None).solution
    if COMM.size == 1:
        geometry = solution.domain.mesh.geometry
        cells = geometry.dofmaps[0].astype(np.int64)
        np.savez(
            report.with_suffix(".npz"), points=geometry.x[:, : solution.domain.dim], cells=cells
        )
    spaces = solution.velocity.function_space, solution.pressure.function_space
    unknowns = sum(own.dofmap.index_map.size_global * own.dofmap.index_map_bs for own in spaces)
    names = ("dofs", "objective", "iterations", "linear_iterations", "optimality")
    return {name: getattr(solution, name) for name in names} | {"flow unknowns": unknowns}


def lbfgs(case: Case, report: Path) -> dict[str, Any]:
    """SciPy's L-BFGS-B on the same gradient, until it reaches the same residual or gives up."""
    from scipy.optimize import Bounds, minimize

    with ExitStack() as stack:
        discrete = discretize(case.problem)
        cost, feasible = ReducedCost(discrete, "direct", stack), discrete.feasible
        residuals = []
        stiffness = discrete.objective.stiffness(cost.vectors.state(cost.rest))
        metric = guess_symbol(discrete, stiffness).diagonal
        zero = np.zeros(len(metric))
        last = at_zero = cost.evaluate(zero)

        def value_and_gradient(x: Floats) -> tuple[float, Floats]:
            nonlocal last
            last = cost.evaluate(x, last, exact=False)
            residuals.append(stationarity(last, feasible, metric))
            if residuals[-1] <= TOLERANCE:
                raise StopIteration
            # The value is exact for a quadratic, and free.
            return (last.gradient + at_zero.gradient) @ x / 2, last.gradient

        bounds, options = Bounds(feasible.lower, feasible.upper), {"ftol": 0, "gtol": 0}
        with suppress(StopIteration):
            minimize(value_and_gradient, zero, jac=True, bounds=bounds, options=options)
    return {"dofs": cost.discrete.dofs, "iterations": len(residuals), "optimality": min(residuals)}


def stage_seconds() -> dict[str, float]:
    seconds = {}
    for name in STAGES:
        with suppress(RuntimeError):  # The stage did not run.
            seconds[name] = dolfinx.common.timing(TIMER_PREFIX + name)[1].total_seconds()
    return seconds


if __name__ == "__main__":
    task, problem_file, report_file = sys.argv[1:]
    case = read_case(Path(problem_file), COMM)
    figures = {"solve": solve, "lbfgs": lbfgs}[task](case, Path(report_file))
    peak = COMM.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) * 1024 / 1e9
    if COMM.rank == 0:
        Path(report_file).write_text(json.dumps(figures | {"GB": peak, "stages": stage_seconds()}))
