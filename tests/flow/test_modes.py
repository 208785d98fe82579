"""The modes of a flow, against exact and published eigenvalues."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers import COMM, cube, duct, problem, square
from known_modes import STILL_BOX, Growth, confined_cylinder, disc, expansion, wake
from mpi4py import MPI
from scipy.special import jn_zeros

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.fem.rightmost import _Search
from stokes_dirichlet_control.flow.solvers.resolvent import Resolvent

WALLS = {"walls": sdc.Wall(where="otherwise")}


def eigenvalue(mode):
    return complex(mode.growth, 2 * np.pi * mode.frequency)


@pytest.mark.mpi
@pytest.mark.quick
def test_a_spinning_disc_has_bessels_modes_and_carries_them_round():
    swirl, wave = sdc.modes(sdc.solve(sdc.refine(sdc.refine(disc(spin=30)))), 2)
    assert (swirl.growth, swirl.frequency) == (pytest.approx(-(jn_zeros(1, 1)[0] ** 2), 3e-3), 0)
    assert eigenvalue(wave) == pytest.approx(-(jn_zeros(2, 1)[0] ** 2) + 30j, rel=3e-3)
    flow = sdc.solve(disc())
    now, later = (
        replace(flow, velocity=u).at([0, 0]) for u in (wave.velocity, wave.velocity_later)
    )
    assert later == pytest.approx([-now[1], now[0]], abs=0.01) and np.hypot(*now) > 0.9


@pytest.mark.mpi
@pytest.mark.parametrize(("length", "viscosity", "density"), [(1e-5, 1e-3, 1e3), (1e3, 1e18, 3e3)])
def test_a_still_box_in_any_units(length, viscosity, density):
    unit = cube((3, 3, 3))
    (plain,) = sdc.modes(sdc.solve(sdc.Problem(unit, boundaries=WALLS, density=1)))
    scaled = cube((3, 3, 3), lambda points: length * points)
    box = sdc.Problem(scaled, boundaries=WALLS, viscosity=viscosity, density=density)
    (mode,) = sdc.modes(sdc.solve(box))
    assert mode.growth * length**2 * density / viscosity == pytest.approx(plain.growth, rel=1e-7)


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_ranks_and_methods_find_the_mode_that_sheds(method):
    (alone,) = sdc.modes(sdc.solve(wake(0.9, comm=MPI.COMM_SELF)))
    (shared,) = sdc.modes(sdc.solve(wake(0.9)), method=method)
    assert eigenvalue(shared) == pytest.approx(eigenvalue(alone), rel=1e-6)
    assert alone.frequency == pytest.approx(10.24 / (2 * np.pi), rel=0.1)


@pytest.mark.mpi
def test_both_methods_in_space_with_the_control_held():
    solution = sdc.solve(duct(cube((3, 3, 3)), density=30))
    direct, iterative = (sdc.modes(solution, 2, method=m) for m in ("direct", "iterative"))
    assert [*map(eigenvalue, iterative)] == pytest.approx([*map(eigenvalue, direct)], rel=1e-6)
    assert direct[0].growth > direct[1].growth
    assert replace(solution, velocity=direct[0].velocity).at([0.5, 0.5, 0]) == pytest.approx(0)


def onset(make, low, high, tolerance):
    """The Reynolds number at which the growth rate is zero, and the mode's frequency."""
    first = make(high, quantities={"growth": Growth(tolerance=tolerance)})
    above = list(sdc.adapt(first))[-1].solution
    below = sdc.solve(replace(above.problem, viscosity=1 / low), start=above)
    growths = [flow.quantity["growth"].value for flow in (below, above)]
    assert growths[0] < 0 < growths[1]
    return np.interp(0, growths, (low, high)), above.quantity["growth"].frequency


@pytest.mark.slow
def test_sahin_and_owens_onset_of_shedding():
    reynolds, strouhal = onset(confined_cylinder, 69, 69.7, 3e-4)
    assert (reynolds, strouhal) == pytest.approx((69.34, 0.1567), rel=1e-3)


def test_the_onset_of_asymmetry_behind_an_expansion():
    """Fearn, Mullin and Cliffe have 40.45 for half the inlet's height."""
    assert onset(expansion, 79, 83, 2e-4) == (pytest.approx(80.9, rel=0.01), 0)


@pytest.mark.mpi
@pytest.mark.parametrize(("n", "number"), [(2, 10), (3, 35)])
def test_a_mesh_with_hardly_any_modes(n, number):
    """It has 2(2n − 1)² free velocities, and (n + 1)² − 1 equations for their divergence."""
    still = sdc.solve(sdc.Problem(square(n), boundaries=WALLS, density=1))
    growths = [mode.growth for mode in sdc.modes(still, number)]
    assert len(growths) == number and max(growths) == pytest.approx(STILL_BOX, rel=0.2)
    for count in (number + 1, 200, 10**9):
        with pytest.raises(sdc.SolveError, match=f"has at most {number} modes"):
            sdc.modes(still, count)


@pytest.mark.mpi
def test_a_mode_that_oscillates_takes_two_of_the_eigenvalues():
    lid = {"top": sdc.Velocity(("40*x*(1 - x)", 0))}
    flow = sdc.solve(sdc.Problem(square(2), boundaries=lid | WALLS, density=10))
    with pytest.raises(sdc.SolveError, match=r"has [5-9] modes, fewer than the 10"):
        sdc.modes(flow, 10)


def test_a_vector_that_fails_its_equation_is_no_mode(monkeypatch):
    flow, whole = sdc.solve(disc()), _Search._whole
    monkeypatch.setattr(_Search, "_whole", lambda self, value, x: whole(self, value + 1, x))
    with pytest.raises(sdc.SolveError, match="found only to a residual"):
        sdc.modes(flow)


@pytest.mark.mpi
def test_refusals(monkeypatch):
    stokes, flow = sdc.solve(problem()), sdc.solve(problem(density=1))
    for words, call in {
        "flow.density": lambda: sdc.modes(stokes),
        "count": lambda: sdc.modes(flow, 0),
        "method": lambda: sdc.modes(flow, method="reference"),
        "needs a Flow": lambda: sdc.modes(flow.problem),
        "quantity.g: a growth rate needs flow.density": lambda: problem(quantities={"g": Growth()}),
    }.items():
        with pytest.raises(sdc.InputError, match=words):
            call()
    monkeypatch.setitem(sys.modules, "slepc4py", None)
    for call in (lambda: sdc.modes(flow), lambda: sdc.solve(disc(quantities={"g": Growth()}))):
        with pytest.raises(sdc.InputError, match="install slepc4py"):
            call()


@pytest.mark.mpi
@pytest.mark.parametrize("error", [sdc.SolveError("The solver broke."), KeyboardInterrupt()])
def test_an_error_inside_slepc_comes_out_as_it_is(monkeypatch, error):
    flow, calls, solve = sdc.solve(disc()), iter(range(1000)), Resolvent.disturbance

    def failing(*arguments):
        if next(calls) == 9:
            raise error
        return solve(*arguments)

    monkeypatch.setattr(Resolvent, "disturbance", failing)
    with pytest.raises(type(error)) as caught:
        sdc.modes(flow)
    assert caught.value is error and COMM.allreduce(1) == COMM.size


def test_the_method_is_known_in_any_letter_case(monkeypatch):
    flow = sdc.simulate(problem(density=1))
    monkeypatch.setattr(
        "stokes_dirichlet_control.drivers.modes.leading_modes", lambda *given: given
    )
    _, _, iterative = sdc.modes(flow, method="Iterative")
    assert iterative


def test_a_solve_that_stalls_gives_no_mode(monkeypatch):
    flow = sdc.simulate(problem(density=1))
    monkeypatch.setattr(Resolvent, "_solve", lambda self, defect, _: 1e-3 * defect)
    with pytest.raises(sdc.SolveError, match="solved only to a residual"):
        sdc.modes(flow)
