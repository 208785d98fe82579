"""Random problems with inertia converge, or say why not. RANDOM_PROBLEMS=100 runs the full set."""

import os
from dataclasses import replace

import numpy as np
import pytest
from helpers import COMM

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import boxes, the_rest, with_groups
from stokes_dirichlet_control.mesh.triangulation import build_domain

COUNT = int(os.environ.get("RANDOM_PROBLEMS", 12))
SHAPES = {
    "cavity": (1, lambda x, y: x > 0),
    "channel": (3, lambda x, y: x > 0),
    "step": (3, lambda x, y: (x > 0.5) | (y > 0.5)),
    "block": (3, lambda x, y: (abs(x - 0.75) > 0.25) | (abs(y - 0.5) > 0.125)),
}


def random_control(random):
    low, high = random.uniform(0.05, 0.5, (2, 2)) * [[-1], [1]]
    flux = [None, None, 0, (-0.02, 0.02)][random.integers(4)]
    scalar = {"lower": low[0], "upper": high[0]}
    return [
        sdc.Control(lower=tuple(low), upper=tuple(high), flux=flux),
        sdc.Control(direction="normal", flux=flux, **scalar),
        sdc.Control(direction="tangential", **scalar),
        sdc.Control(profile=("sin(2*pi*x)^2", "sin(4*pi*x)"), **scalar),
    ][random.integers(4)]


def random_objective(random, is_closed):
    a, b, c = random.normal(size=3) / 2
    tracking = sdc.Tracking((f"{a} + {b}*y", f"{c}*sin(3*x)"), region="east" if a > 0 else None)
    split = tracking if is_closed else tracking + sdc.Flux("outlet", abs(b), weight=10)
    return [tracking, split, sdc.Dissipation(), tracking + sdc.Vorticity()][random.integers(4)]


def with_inertia(seed):
    """A unit speed gives a Reynolds number between 10 and 200."""
    random, shape = np.random.default_rng(seed), list(SHAPES)[seed % 4]
    (length, inside), is_closed = SHAPES[shape], shape == "cavity"
    groups = {
        "inlet": lambda x, y: y == 1 if is_closed else x == 0,
        "floor": lambda x, y: (y == 0) & (x > 0.5) & (x < 1.5),
        **({} if is_closed else {"outlet": lambda x, y: x == length}),
        "walls": the_rest,
    }
    grid = boxes([np.arange(8 * length + 1) / 8, np.arange(9) / 8], inside)
    mesh = with_groups(*grid, groups, {"east": lambda x, y: x > 0.5})
    speed = {"cavity": "4*x*(1 - x)", "step": "16*(y - 0.5)*(1 - y)"}.get(shape, "4*y*(1 - y)")
    conditions = {"inlet": sdc.Velocity((speed, 0)), "outlet": sdc.Outflow(), "walls": sdc.Wall()}
    viscosity, diameter = 10 ** random.uniform(-3, 0), 2 * length / (length + 1)
    return sdc.Problem(
        build_domain(COMM, lambda: mesh),
        boundaries={name: conditions.get(name) or random_control(random) for name in groups},
        objective=random_objective(random, is_closed),
        regularization=random.choice([sdc.Energy, sdc.L2, sdc.H1])(
            relative=10 ** random.uniform(-5, 0)
        ),
        viscosity=viscosity,
        density=viscosity * random.uniform(10, 200) / diameter,
        element=["two-grid", "taylor-hood"][random.integers(2)],
    )


def assert_no_better_neighbour(case, solution):
    """By values alone, towards other admissible controls."""
    control = solution.control
    other = sdc.solve(replace(case, density=0)).control
    with sdc.ReducedObjective(case) as objective:
        x, towards = objective.vector(control), objective.vector(other)
        best = objective(x)[0]
        assert best == pytest.approx(solution.objective, rel=1e-8, abs=1e-12)
        assert objective(x + 1e-3 * (towards - x))[0] >= best - 1e-11 * (1 + abs(best))


def test_nearly_all_converge_and_the_others_say_why():
    failures = []
    for seed in range(COUNT):
        case = with_inertia(seed)
        try:
            solution = sdc.solve(case)
        except sdc.SolveError as error:
            assert "Reynolds number" in str(error)
            failures.append(seed)
            continue
        assert solution.optimality <= 1e-8
        assert_no_better_neighbour(solution.problem, solution)
    print(f"{COUNT - len(failures)} of {COUNT} converged")
    assert len(failures) <= COUNT // 20
