"""Quantities in time are right, and their bars cover the mesh, the steps and the cycle."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import square
from known_histories import KNOWN, channel

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q
from stokes_dirichlet_control.flow.time import cycles

ON_RANKS = "shaken_cylinder", "square_duct", "run_down", "balloon", "jerked_plate"


def ratios(case, solution):
    readings = {
        name: solution.quantity[name] for name, own in case.truths.items() if own is not None
    }
    return {n: own.error / abs(own.value - case.truths[n]) for n, own in readings.items()}


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.mpi] if n in ON_RANKS else []) for n in KNOWN]
)
def test_a_first_level_has_bars_that_cover_and_are_not_idle(name):
    case = KNOWN[name]()
    found = list(ratios(case, sdc.solve(case.problem)).values())
    assert 1 <= min(found) < 12


@pytest.mark.quick
@pytest.mark.mpi
def test_an_accuracy_refines_only_the_steps_if_the_mesh_is_exact():
    case = KNOWN["balloon"]()
    goal = replace(case.problem.quantities["flux"], accuracy=1e-6)
    *_, last = levels = list(sdc.adapt(replace(case.problem, quantities={"flux": goal})))
    assert last.stopped == "accuracy" and last.dofs == levels[0].dofs
    assert last.solution.steps > levels[0].solution.steps
    assert last.solution.quantity["flux"].value == pytest.approx(case.truths["flux"], rel=1e-6)


def test_an_accuracy_refines_only_the_mesh_if_the_steps_are_short_enough():
    case = KNOWN["shallow_layer"]()
    goal = replace(case.problem.quantities["wall"], accuracy=2e-3)
    problem = replace(case.problem, quantities={"wall": goal}, time=sdc.Time(period=1, steps=100))
    *_, last = levels = list(sdc.adapt(problem))
    assert last.stopped == "accuracy" and last.dofs > levels[0].dofs
    assert {level.solution.steps for level in levels} == {100}
    assert last.solution.quantity["wall"].value == pytest.approx(case.truths["wall"], rel=2e-3)


def test_without_a_goal_the_steps_shrink_with_the_cells():
    first, second = sdc.adapt(KNOWN["shallow_layer"]().problem, theta=1, max_levels=2)
    assert second.solution.steps == 2 * first.solution.steps
    assert second.estimator.total < first.estimator.total / 2


def windkessel(**time):
    """A rate into an outlet whose own time is 30 periods. Its mean pressure is 1 + (2 + 30)·1."""
    outlet = sdc.Pressure(1, resistance=2, compliance=1, distal_resistance=30)
    sides = channel(sdc.Velocity(inflow="1 + sin(2*pi*t)"), outlet)
    quantities = {"pressure": q.Pressure(boundary="right")}
    return sdc.Problem(
        square(), boundaries=sides, time=sdc.Time(**time), quantities=quantities, density=1
    )


@pytest.mark.mpi
def test_a_slow_outlet_takes_few_periods():
    solution = sdc.solve(windkessel(period=1))
    assert solution.periods <= 5 and solution.period == 1
    assert (
        abs(solution.quantity["pressure"].value - 33) < solution.quantity["pressure"].error < 2e-3
    )


def test_the_bar_covers_a_period_that_has_not_closed(monkeypatch):
    monkeypatch.setattr(cycles, "_CLOSED", np.inf)
    reading = sdc.solve(windkessel(period=1)).quantity["pressure"]
    assert 10 < abs(reading.value - 33) < reading.error < 2 * abs(reading.value - 33)


def test_in_a_steady_flow_a_windkessel_is_its_two_resistances():
    problem = windkessel(end=1)
    steady = replace(problem, boundaries=problem.boundaries | {"left": sdc.Velocity(inflow=1)})
    for time in (None, sdc.Time(end=1, start="steady"), sdc.Time(period=0.3)):
        solution = sdc.solve(replace(steady, time=time))
        assert solution.quantity["pressure"].value == pytest.approx(33, rel=1e-6)
        assert solution.force["top"][0] == pytest.approx(6, rel=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["shaken_cylinder", "taylor_green", "square_duct"])
def test_both_linear_solvers_agree_far_within_the_bars(name):
    problem = KNOWN[name]().problem
    direct, iterative = (sdc.solve(problem, method=own) for own in ("direct", "iterative"))
    assert direct.linear_iterations == 1 < iterative.linear_iterations < 100
    for key, own in direct.quantity.items():
        assert iterative.quantity[key].value == pytest.approx(own.value, abs=own.error / 100)
        assert iterative.quantity[key].error == pytest.approx(own.error, rel=0.05)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["thinning_pulse", "shaken_plate"])
def test_recomputed_states_give_the_same_bars(name):
    problem = KNOWN[name]().problem
    kept, again = (
        sdc.solve(replace(problem, time=replace(problem.time, memory=m))) for m in (100, 1e-6)
    )
    for key, own in kept.quantity.items():
        assert (again.quantity[key].value, again.quantity[key].error) == pytest.approx(
            (own.value, own.error), rel=1e-3
        )


def test_two_grid_elements_have_bars_too():
    case = KNOWN["shaken_plate"]()
    assert min(ratios(case, sdc.solve(replace(case.problem, element="two-grid"))).values()) >= 1


def test_a_formula_of_numbers_and_a_formula_of_histories():
    case = KNOWN["shallow_layer"]()
    quantities = {
        "most": q.Flux("right", over="max"),
        "least": q.Flux("right", over="min"),
        "swing": q.Formula("most - least"),
        "square": q.Formula("most*least", over="mean"),
        "period": q.Period(),
    }
    found, peak = (
        sdc.solve(replace(case.problem, quantities=quantities)).quantity,
        case.truths["flux"],
    )
    for name, truth in (("swing", 2 * peak), ("square", peak**2 / 2)):
        assert abs(found[name].value - truth) < found[name].error < 0.03 * truth
    assert abs(found["most"].time - found["least"].time) == pytest.approx(0.5, abs=1e-3)
    assert (found["period"].value, found["period"].error) == pytest.approx((1, 0), abs=1e-8)


def driven(pressure, time, **fluid):
    quantities = {"flux": q.Flux("right"), "most": q.Flux("right", over="max")}
    sides = channel(sdc.Pressure(pressure))
    return sdc.solve(
        sdc.Problem(square(), boundaries=sides, time=time, quantities=quantities, **fluid)
    )


@pytest.mark.parametrize("time", [sdc.Time(end=100), sdc.Time(end=100, steps=10)])
def test_a_short_pulse_is_not_stepped_over(time):
    reading = driven("where(abs(t - 41.3) < 0.1, 1, 0)", time, density=1).quantity["flux"]
    assert abs(reading.value - 0.2 / 12 / 100) < reading.error < reading.value


@pytest.mark.parametrize("density", [0, 1])
def test_a_square_wave_has_no_overshoot(density):
    found = driven("where(sin(pi*t/5) > 0.3, 1, 0)", sdc.Time(period=10), density=density).quantity
    mean = (0.5 - np.arcsin(0.3) / np.pi) / 12
    assert abs(found["flux"].value - mean) < found["flux"].error < 1e-2 * mean
    assert found["most"].value == pytest.approx(1 / 12, rel=1e-4)


def test_a_fluid_at_rest_under_a_rising_pressure_takes_few_steps():
    sides = channel(sdc.Pressure("1e5*(1 + t)"), sdc.Pressure("1e5*(1 + t)"))
    quantities = {"pressure": q.Pressure(point=(0.5, 0.5), over="end")}
    problem = sdc.Problem(
        square(), boundaries=sides, time=sdc.Time(end=1), quantities=quantities, density=1
    )
    solution = sdc.solve(problem)
    assert solution.steps < 100 and solution.quantity["pressure"].value == pytest.approx(2e5)


def test_a_shaken_tank_has_a_hydrostatic_pressure_at_each_instant():
    sides = dict.fromkeys(("left", "right", "bottom"), sdc.Wall()) | {"top": sdc.Outflow()}
    quantities = {"floor": q.Force("bottom", (0, -1), over="max")}
    fluid = {"density": 1000, "viscosity": 1e-3, "force": (0, "-9810*(1 + sin(t))")}
    solution = sdc.solve(
        sdc.Problem(
            square(), boundaries=sides, time=sdc.Time(end=3), quantities=quantities, **fluid
        )
    )
    assert solution.quantity["floor"].value == pytest.approx(2 * 9810, rel=1e-5)
    assert np.abs(solution.velocity.x.array).max() < 1e-10
