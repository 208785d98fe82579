"""The table of GMRES iterations in docs/inertia.md: python benchmarks/cavity_iterations.py."""

import logging

from mpi4py import MPI  # isort: skip

import numpy as np

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import boxes, the_rest, with_groups
from stokes_dirichlet_control.mesh.triangulation import build_domain

TICKS = {
    "square, 48² × 2 graded cells": [(1 - np.cos(np.linspace(0, np.pi, 49))) / 2] * 2,
    "cube, 12³ × 6 uniform cells": [np.linspace(0, 1, 13)] * 3,
}


def iterations(ticks: list[np.ndarray], reynolds: float) -> int:
    groups = {"lid": lambda *x: x[1] == 1, "walls": the_rest}
    domain = build_domain(MPI.COMM_WORLD, lambda: with_groups(*boxes(ticks), groups))
    sides = {"lid": sdc.Velocity(tuple(np.eye(len(ticks))[0])), "walls": sdc.Wall()}
    problem = sdc.Problem(domain, boundaries=sides, density=reynolds)
    return sdc.solve(problem, method="iterative").linear_iterations


if __name__ == "__main__":
    logging.getLogger("stokes_dirichlet_control").setLevel(logging.ERROR)
    for name, ticks in TICKS.items():
        counts = [iterations(ticks, reynolds) for reynolds in (100, 400, 1000)]
        print(f"| {name} | {' | '.join(map(str, counts))} |", flush=True)
