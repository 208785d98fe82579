"""The growth rate as a quantity: its gradient, its bar, and its optima."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import annulus, problem, square
from known_modes import STILL_BOX, Growth, disc, wake
from scipy.optimize import brentq
from scipy.special import jn_zeros, jv, yv

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.flow.solvers import modes

BLEED = sdc.Control(profile=("max(0, (x - 0.2)/0.05)^4", 0), lower=0, upper=0.4, curve="auto")
JETS = sdc.Control(direction="normal", lower=-0.1, upper=0.1, curve="auto")
LEAST_GROWTH = {"quantities": {"g": Growth()}, "objective": sdc.Quantity("g")}


def still_box():
    walls = {"walls": sdc.Wall(where="otherwise")}
    return sdc.Problem(square(6), boundaries=walls, density=1), STILL_BOX


def spinning_disc():
    return disc(spin=20), -(jn_zeros(1, 1)[0] ** 2)


def slipping_ring():
    """The swirl is at rest on the inner circle, and free of stress on the outer."""
    number = brentq(lambda k: jv(1, k) * yv(2, 2 * k) - yv(1, k) * jv(2, 2 * k), 0.3, 2)
    sides = {"inner": sdc.Wall(curve="auto"), "outer": sdc.Slip(curve="auto")}
    return sdc.Problem(annulus(), boundaries=sides, density=1), -(number**2)


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize("known", [still_box, spinning_disc, slipping_ring])
def test_the_bar_covers_the_error_and_refinement_lowers_it(known):
    case, truth = known()
    levels = list(sdc.adapt(replace(case, quantities={"g": Growth(accuracy=1e-5)})))
    readings = [level.solution.quantity["g"] for level in levels]
    ratios = [reading.error / abs(reading.value - truth) for reading in readings]
    assert levels[-1].stopped == "accuracy" and min(ratios) > 1 and np.median(ratios) < 10


@pytest.mark.mpi
def test_a_mode_that_a_coarse_mesh_hides_is_found():
    """The cylinder is a hexagon here. At first the duct's mode leads, which decays at 1.1."""
    levels = sdc.adapt(wake(0.84, 0.12, quantities={"g": Growth(tolerance=0.3)}))
    first, *others = (level.solution.quantity["g"] for level in levels)
    assert first.frequency == 0 and others[-1].frequency == pytest.approx(1.5, abs=0.1)
    assert all(reading.value + reading.error > 0 for reading in (first, *others))


def test_two_grid_elements_are_refused():
    with pytest.raises(sdc.InputError, match=r'quantity\.g: .*"taylor-hood"'):
        disc(element="two-grid", quantities={"g": Growth()})


@pytest.mark.slow
def test_the_least_bleed_that_stops_the_shedding():
    """An independent solver on curved cells finds the amplitude and the frequency."""
    limit = {"g": Growth(upper=0, tolerance=0.03)}
    case = wake(0.9, cylinder=BLEED, quantities=limit, regularization=sdc.L2(1))
    solution = list(sdc.adapt(case))[-1].solution
    found = solution.quantity["g"]
    assert abs(found.value) < 1e-7 < found.multiplier
    assert abs(solution.amplitude["cylinder"] - 0.08727) < found.error / 6  # The slope is 6.
    assert found.frequency == pytest.approx(1.69016, rel=5e-3)
    assert solution.uncontrolled.quantity["g"].value == pytest.approx(0.504, abs=0.03)


def assert_level(solution, most_steps):
    first, second = sorted(sdc.modes(solution, 2), key=lambda mode: mode.frequency)
    assert first.frequency == 0 < second.frequency
    assert first.growth == pytest.approx(second.growth, abs=1e-6)
    assert solution.iterations <= most_steps
    return first.growth


@pytest.mark.slow
@pytest.mark.mpi
def test_an_objective_whose_minimum_is_where_two_modes_cross():
    case = wake(0.9, cylinder=BLEED, regularization=sdc.L2(200), **LEAST_GROWTH)
    solution = sdc.solve(case)
    assert_level(solution, 12)
    with sdc.ReducedObjective(case) as objective:
        least, *beside = (
            objective([k * solution.amplitude["cylinder"]])[0] for k in (1, 0.99, 1.01)
        )
    assert least == pytest.approx(solution.objective) and least < min(beside)


@pytest.mark.slow
def test_a_limit_holds_both_modes_within_the_bounds():
    jets = replace(JETS, lower=-0.2, upper=0.2)
    limit = {"g": Growth(upper=-1.25)}
    solution = sdc.solve(wake(0.9, cylinder=jets, quantities=limit, regularization=sdc.L2(1)))
    assert assert_level(solution, 20) == pytest.approx(-1.25, abs=1e-6)
    assert solution.active_lower + solution.active_upper > 0


def test_a_limit_on_a_formula_is_met_beyond_a_crossing():
    quantities = {"g": Growth(), "decay": sdc.quantity.Formula("-g", lower=1.2)}
    solution = sdc.solve(wake(0.9, cylinder=BLEED, quantities=quantities, regularization=sdc.L2(1)))
    (mode,) = sdc.modes(solution)
    assert (mode.growth, mode.frequency) == (pytest.approx(-1.2, abs=1e-6), 0)
    assert solution.uncontrolled.quantity["g"].frequency > 1


@pytest.mark.mpi
def test_a_step_to_a_flow_whose_modes_are_not_found_is_shortened(monkeypatch):
    lid = sdc.Control(profile=("4*x*(1 - x)", 0), lower=0)
    sides = {"top": lid, "left": sdc.Velocity(("y*(1 - y)", 0))}
    case = problem(sides=sides, density=10, regularization=sdc.L2(1), **LEAST_GROWTH)
    expected, search, flows = sdc.solve(case).objective, modes.rightmost, []

    def failing_at_the_first_step(*arguments):
        flows.append(arguments)
        if len(flows) == 5:  # The start and its nudge each take a mode and an adjoint.
            raise sdc.SolveError("The search for the flow's modes did not converge.")
        return search(*arguments)

    monkeypatch.setattr(modes, "rightmost", failing_at_the_first_step)
    assert sdc.solve(case).objective == pytest.approx(expected, rel=1e-7) and len(flows) > 5


@pytest.mark.slow
def test_a_limit_out_of_reach_says_that_the_search_was_local():
    case = wake(
        0.9, 0.08, cylinder=BLEED, quantities={"g": Growth(upper=-5)}, regularization=sdc.L2(1)
    )
    with pytest.raises(sdc.SolveError, match=r"upper = -5 was not met.*nearer than -1\..*local"):
        sdc.solve(case)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_a_minimum_where_two_real_modes_merge_and_its_bars(method):
    lid = sdc.Control(direction="tangential", lower=-3, upper=3)
    sides = {"top": lid, "left": sdc.Velocity(("y*(1 - y)", 0))}
    arguments = {"density": 10, "element": "taylor-hood", "regularization": sdc.H1(relative=1)}
    case = problem(square(4), sides=sides, **arguments, **LEAST_GROWTH)
    coarse = sdc.solve(case, method=method)
    fine = sdc.solve(sdc.refine(sdc.refine(coarse.problem)), start=coarse)
    found, better = coarse.quantity["g"], fine.quantity["g"]
    assert coarse.iterations < 10 and 0 < found.frequency < 0.01
    assert found.value < coarse.uncontrolled.quantity["g"].value
    assert 1 < found.error / abs(found.value - better.value) < 30
    assert 1 < coarse.objective_error / abs(coarse.objective - fine.objective) < 30


def test_a_search_that_stalls_among_modes_says_how_far_it_came(monkeypatch):
    monkeypatch.setattr("stokes_dirichlet_control.control.search.progress._STALL", -1)
    case = wake(0.9, cylinder=BLEED, regularization=sdc.L2(200), **LEAST_GROWTH)
    with pytest.raises(sdc.SolveError, match=r"stalled at a growth rate of -[01]\.\d"):
        sdc.solve(case)
