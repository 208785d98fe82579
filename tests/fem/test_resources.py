"""Long loops neither compile, nor leak. MANY_SOLVES=1000 runs the full length."""

import ctypes
import gc
import os
from contextlib import ExitStack, suppress
from dataclasses import replace

import dolfinx.mesh
import ffcx.compiler
import pytest
import ufl
from dolfinx import fem
from helpers import COMM, problem, square
from mpi4py import MPI

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.fem.compiler import Parameter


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


class Heap(ctypes.Structure):
    """glibc's mallinfo2, which counts what NumPy, PETSc and MUMPS hold to the byte."""

    _fields_ = [
        (name, ctypes.c_size_t)
        for name in ("a", "b", "c", "d", "mapped", "e", "f", "used", "g", "h")
    ]


def allocated_bytes():
    gc.collect()
    (mallinfo := ctypes.CDLL(None).mallinfo2).restype = Heap
    return mallinfo().used + mallinfo().mapped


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


def test_parameters_sort_by_age_whatever_their_number_of_digits():
    mesh = square().mesh
    older, younger = Parameter(mesh, 1), Parameter(mesh, 2)
    older._count, younger._count = 99, 100
    assert (younger + older).ufl_operands[0] is older


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_many_solves_leak_nothing(method):
    def solve():
        solution = sdc.solve(problem(square(24)), method=method)
        return solution, sdc.estimate(solution)

    for _ in range(3):  # Caches fill.
        solve()
    count, spare, before = (
        int(os.environ.get("MANY_SOLVES", 4)),
        spare_communicators(),
        allocated_bytes(),
    )
    for _ in range(count):
        solve()
    leaked, kept = (allocated_bytes() - before) / count, solve()
    print(f"rank {COMM.rank}: {leaked:.0f} bytes a solve")
    assert leaked < (allocated_bytes() - before - count * leaked) / 20  # Of one kept solution.
    del kept
    assert spare_communicators() >= spare


@pytest.mark.mpi
@pytest.mark.parametrize("element", ["two-grid", "taylor-hood"])
def test_kept_solutions_of_one_problem_hold_no_communicators(element):
    mesh = dolfinx.mesh.create_unit_square(COMM, 3, 3)
    target = fem.Function(fem.functionspace(mesh, ("P", 1, (2,))))
    target.interpolate(lambda x: (x[1], x[0]))
    own = sdc.Quadratic(lambda u, grad_u, x: ufl.dot(u - target, u - target), region="west")
    case = problem(
        square(2),
        objective=own + sdc.Tracking(target),
        element=element,
        regions={"west": "x < 0.5"},
    )
    count, kept, spare = int(os.environ.get("MANY_SOLVES", 4)), [], []
    for index in range(count):
        kept.append(sdc.solve(replace(case, regularization=sdc.L2(1 / (1 + index)))))
        kept.append(sdc.estimate(kept[-1]))
        spare += [spare_communicators()] if index in (1, count - 1) else []
    assert spare[1] == spare[0]
    assert kept[-2].objective < kept[0].objective


@pytest.mark.mpi
def test_running_out_of_communicators_is_an_error_and_not_an_abort():
    with ExitStack() as stack:
        held = [COMM.Dup() for _ in range(spare_communicators() - 150)]
        stack.callback(lambda: [comm.Free() for comm in held])
        if len(held) == 2850:
            pytest.skip("This MPI has no small limit.")
        kept = []
        with pytest.raises(sdc.SolveError, match="MPI is running out of communicators"):
            while len(kept) < 150:
                kept.append(sdc.solve(problem(square(2))))
        assert len(kept) > 1
        kept.clear()
        assert sdc.solve(problem(square(2))).optimality < 1e-8
