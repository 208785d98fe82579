"""A search for slow inputs: python benchmarks/cliffs.py [n], in about ten minutes.

It varies ρ, the objective, the penalty, the bounds and the aspect ratio on 2n² cells, and holds
the default path against `reference` and against the easy problem of the same size.
"""

import itertools
import logging
import signal
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from statistics import median

from mpi4py import MPI  # isort: skip

import numpy as np

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import boxes, the_rest, with_groups
from stokes_dirichlet_control.mesh.triangulation import build_domain

TARGET = ("sin(pi*x)*cos(pi*y) + y", "-cos(pi*x)*sin(pi*y)")
OBJECTIVES = {
    "tracking": sdc.Tracking(TARGET),
    "tracking far off": sdc.Tracking(TARGET, region="middle"),
    "dissipation": sdc.Dissipation(),
    "vorticity": sdc.Vorticity(),
}
PENALTIES = {"energy": sdc.Energy, "l2": sdc.L2, "h1": sdc.H1}
BOUNDS = {"free": sdc.Control(), "bounded": sdc.Control(lower=(-0.3, -0.2), upper=(0.4, 0.2))}
RELATIVE = 1e-2, 1e-5, 1e-8
ASPECTS = 1, 16, 100


def channel(n: int, aspect: int) -> sdc.Domain:
    """Of height 1, with the control on its roof."""
    stretch = min(round(aspect**0.5), 4)
    groups = {
        "inlet": lambda x, y: x == 0,
        "outlet": lambda x, y: x == aspect,
        "roof": lambda x, y: y == 1,
        "floor": the_rest,
    }
    middle = {"middle": lambda x, y: (abs(x / aspect - 0.5) < 0.25) & (abs(y - 0.5) < 0.25)}
    ticks = [np.linspace(0, aspect, n * stretch + 1), np.linspace(0, 1, n // stretch + 1)]
    return build_domain(MPI.COMM_WORLD, lambda: with_groups(*boxes(ticks), groups, middle))


def problems(n: int) -> Iterator[tuple[str, sdc.Problem]]:
    """The first is the easy one."""
    sides = {
        "inlet": sdc.Velocity(("4*y*(1 - y)", 0)),
        "outlet": sdc.Outflow(),
        "floor": sdc.Wall(),
    }
    tiny = channel(4, 1)
    for aspect in ASPECTS:
        domain = channel(n, aspect)
        for goal, norm, bounds in itertools.product(OBJECTIVES, PENALTIES, BOUNDS):
            problem = sdc.Problem(
                domain,
                boundaries=sides | {"roof": BOUNDS[bounds]},
                objective=OBJECTIVES[goal],
                regularization=PENALTIES[norm](relative=1),
                element="two-grid",
            )
            sdc.solve(replace(problem, domain=tiny), method="reference")  # It compiles the forms.
            scale = sdc.solve(problem).rho
            for share in RELATIVE:
                title = f"{aspect} to 1, {goal}, {norm}, {bounds}, relative {share:g}"
                yield title, replace(problem, regularization=PENALTIES[norm](share * scale))


def timed(problem: sdc.Problem, method: str) -> tuple[float, int]:
    """The seconds and the steps."""
    started = time.perf_counter()
    steps = sdc.solve(problem, method=method).iterations
    return time.perf_counter() - started, steps


def in_turns(problem: sdc.Problem, easy: sdc.Problem) -> tuple[float, float, int]:
    """The median seconds of each and the first's steps. Single runs would only find the noise."""
    rounds = [(*timed(problem, "auto"), timed(easy, "auto")[0]) for _ in range(3)]
    own, steps, base = zip(*rounds)
    return median(own), median(base), steps[0]


def reference_seconds(problem: sdc.Problem, enough: float) -> float:
    """It may take minutes, so it is stopped once it is the slower. The ratio is then 1."""
    signal.setitimer(signal.ITIMER_REAL, enough)
    try:
        return timed(problem, "reference")[0]
    except TimeoutError:
        return enough
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def _stop(*_: object) -> None:
    raise TimeoutError


def main(n: int) -> None:
    logging.disable(logging.WARNING)
    signal.signal(signal.SIGALRM, _stop)
    rows, easy = [], None
    for title, problem in problems(n):
        easy = easy or problem
        own, base, steps = in_turns(problem, easy)
        rows.append((own / base, own / reference_seconds(problem, own), title))
        print(
            f"{title}: {steps} steps, {rows[-1][0]:.1f} × easy, {rows[-1][1]:.2f} × reference",
            flush=True,
        )
    for column, name in enumerate(("the easy problem", "reference")):
        worst = max(rows, key=lambda row: row[column])
        print(f"The worst against {name}: {worst[column]:.2f} ({worst[2]})")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 32)
