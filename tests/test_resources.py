"""Long loops neither compile, nor leak. MANY_SOLVES=1000 runs the full length."""

import gc
import os
from contextlib import suppress
from pathlib import Path

import ffcx.compiler
import pytest
import ufl
from helpers import COMM, problem, square
from mpi4py import MPI

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.compiler import Parameter


def spare_communicators():
    """How many more MPI will hand out. MPICH has about 2,000 in all."""
    gc.collect()
    spares = []
    with suppress(MPI.Exception):
        while len(spares) < 3000:
            spares.append(COMM.Dup())
    for spare in spares:
        spare.Free()
    return len(spares)


def resident_megabytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


@pytest.mark.parametrize("element", ["two-grid", "taylor-hood"])
@pytest.mark.slow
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


def test_parameters_sort_by_age_whatever_their_number_of_digits():
    mesh = square().mesh
    older, younger = Parameter(mesh, 1), Parameter(mesh, 2)
    older._count, younger._count = 99, 100
    assert (younger + older).ufl_operands[0] is older


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_many_solves_leak_nothing(method):
    count, sizes = int(os.environ.get("MANY_SOLVES", 8)), []

    for index in range(count):
        sdc.estimate(sdc.solve(problem(square(3)), method=method))
        if index in (count // 2, count - 1):
            sizes.append((spare_communicators(), resident_megabytes()))
    print(f"rank {COMM.rank}, (spare communicators, MB) after half and all: {sizes}")
    assert sizes[1][0] >= sizes[0][0]
    assert sizes[1][1] - sizes[0][1] < 10
