"""Long loops neither compile, nor leak. MANY_SOLVES=1000 runs the full length."""

import gc
import os
from pathlib import Path

import ffcx.compiler
import pytest
import ufl
from helpers import COMM, problem, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.compiler import Parameter


def resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


@pytest.mark.parametrize("element", ["two-grid", "taylor-hood"])
def test_new_levels_and_new_numbers_compile_nothing(element, monkeypatch):
    def run(a, levels):
        sides = {"left": sdc.Velocity(lambda x: (a * x[1] * ufl.sin(a * x[1]), 0))}
        case = problem(
            sides=sides | {"top": sdc.Control(upper=(f"{a} + x", a))},
            viscosity=a,
            force=(a, 0),
            objective=sdc.Tracking((f"{a}*x + {2 - a}*y", a), weight=a),
            regularization=sdc.Energy(a),
            element=element,
        )
        return len(list(sdc.adapt(case, max_levels=levels)))

    run(0.5, 1)
    monkeypatch.setattr(
        ffcx.compiler, "compile_ufl_objects", lambda *a, **k: pytest.fail("compiled")
    )
    assert run(1.7, 3) == 3
    mesh = square().mesh
    while not str(Parameter(mesh, 0).count() + 5).startswith(
        "10000"
    ):  # UFL's counter gains a digit.
        if Parameter(mesh, 0).count() > 10**5:
            break
    assert run(0.9, 2) == 2


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_many_solves_leak_nothing(method):
    count, sizes = int(os.environ.get("MANY_SOLVES", 16)), []

    def next_communicator():
        """MPI hands out the lowest free handle, which rises if any are lost."""
        gc.collect()
        spares = [COMM.Dup() for _ in range(50)]
        handles = [spare.py2f() for spare in spares]
        for spare in spares:
            spare.Free()
        return max(handles)

    for index in range(count):
        sdc.estimate(sdc.solve(problem(square(3)), method=method))
        if index in (count // 2, count - 1):
            sizes.append((next_communicator(), resident_megabytes()))
    print(f"rank {COMM.rank}, (handle, MB) after half and all: {sizes}")
    assert sizes[1][0] <= sizes[0][0]
    assert sizes[1][1] - sizes[0][1] < 10
