"""The cost of a step in time, and the memory of many: python benchmarks/steps.py [cost|memory]."""

import logging
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

from mpi4py import MPI  # isort: skip
import dolfinx

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.fem.linear import LinearSolver
from stokes_dirichlet_control.flow.time.record import Recorder
from stokes_dirichlet_control.results.reporting import in_time

BUDGET = 100  # In megabytes.


def channel(cells: int, steps: int, quantities: bool, convection: bool = False) -> sdc.Problem:
    """Womersley's flow into a Windkessel."""
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (4, 1)], (4 * cells, cells))
    boundaries = {
        "inlet": sdc.Velocity(inflow="sin(3*t)^2", where="x < 1e-9"),
        "outlet": sdc.Outflow(compliance=0.1, distal_resistance=5, where="x > 3.999"),
        "walls": sdc.Wall(where="otherwise"),
    }
    wanted = {
        "drag": sdc.quantity.Force("walls", (1, 0), over="max"),
        "rate": sdc.quantity.Flux("outlet"),
    }
    return sdc.Problem(
        sdc.wrap_mesh(mesh),
        boundaries=boundaries,
        viscosity=0.02,
        density=1,
        convection=convection,
        time=sdc.Time(end=2, steps=steps, memory=BUDGET),
        quantities=wanted if quantities else {},
    )


def timed(owner: Any, name: str) -> list[tuple[float, float]]:
    """The start and the end of each call of a method, from now on."""
    method, calls = getattr(owner, name), []

    def call(*arguments: Any) -> Any:
        start, result = time.perf_counter(), method(*arguments)
        calls.append((start, time.perf_counter()))
        return result

    setattr(owner, name, call)
    return calls


def cost() -> None:
    """Whole steps, with their histories, against the solves in them. The start is left out."""
    solves, steps = timed(LinearSolver, "solve"), timed(Recorder, "_add_fields")
    skip: Callable[..., Any] = lambda *_: ({}, {})  # noqa: E731
    in_time.time_readings = skip
    for convection in (False, True):
        steps.clear()
        solution = sdc.solve(channel(33, 300, True, convection))
        first, last, count = steps[20][1], steps[-1][1], len(steps) - 21
        own = [end - start for start, end in solves if first < start < last]
        step, solve = (last - first) / count, sum(own) / len(own)
        print(
            f"{solution.dofs:,} dofs, {'with' if convection else 'no'} convection: a step takes "
            f"{1e3 * step:.1f} ms, or {step / solve:.2f} solves. It has {len(own) / count:.2f}."
        )


def memory() -> None:
    """Each in a process of its own. Without a quantity there is no adjoint."""
    for quantities in ("", "quantities"):
        for steps in ("300", "3000"):
            subprocess.run([sys.executable, __file__, "one", steps, quantities], check=True)


def one(steps: str, quantities: str) -> None:
    solution = sdc.solve(channel(20, int(steps), bool(quantities)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    states = 8e-6 * solution.dofs * solution.steps
    print(
        f"{steps} steps, {quantities or 'no quantities'}: {peak:.0f} MB; all states {states:.0f} MB"
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for task in [sys.argv[1:]] if sys.argv[1:] else [["cost"], ["memory"]]:
        {"cost": cost, "memory": memory, "one": one}[task[0]](*task[1:])
