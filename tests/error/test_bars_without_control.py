"""The flow without control has bars and the correction for curves, so a saving can be quoted."""

import json
import math
from dataclasses import replace

import pytest
from helpers import problem, square
from known_quantities import KNOWN

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q
from stokes_dirichlet_control.cli.outcome import outcome
from stokes_dirichlet_control.drivers.adaptivity.loop import Plan
from stokes_dirichlet_control.results.reporting import optimum
from stokes_dirichlet_control.support.display import with_bar


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["least_drag", "swimmer"])
def test_they_cover_the_errors_of_a_cylinder_at_rest(name):
    """Under a bound and under a limit. The objectives are the drag and the heat, which equal it."""
    truth = KNOWN["cylinder"]().truth
    for level in sdc.adapt(KNOWN[name]().problem, theta=1, max_levels=2):
        without = level.solution.uncontrolled
        for key in truth.keys() & without.quantity.keys():
            reading = without.quantity[key]
            assert abs(reading.value - truth[key]) <= reading.error < 0.1 * abs(truth[key])
        error = abs(without.objective - truth["drag"])
        assert error <= without.objective_error < 10 * error
        assert abs(without.quantity["drag"].value - truth["drag"]) < error / 10


def test_a_curved_skin_at_rest_does_no_work():
    work = sdc.solve(KNOWN["least_drag"]().problem).uncontrolled.quantity["work"]
    assert abs(work.value) <= work.error < 1e-6


@pytest.mark.parametrize("density", [0, 20])
def test_they_are_those_of_the_problem_with_a_wall(density):
    sides = {"left": sdc.Velocity(("sin(pi*y)", 0))}
    quantities = {"drag": q.Force("bottom", [1, 0]), "tap": q.Pressure(point=[0.3, 0.6])}
    case = problem(square(6), sides=sides, quantities=quantities, density=density)
    walled = replace(case, boundaries=case.boundaries | {"top": sdc.Wall()}, regularization=None)
    found, wanted = sdc.solve(case).uncontrolled, sdc.solve(walled)
    assert found.objective_error == pytest.approx(wanted.objective_error, rel=1e-3)
    for name, reading in wanted.quantity.items():
        assert found.quantity[name].value == pytest.approx(reading.value)
        assert found.quantity[name].error == pytest.approx(reading.error, rel=1e-3)


@pytest.mark.mpi
def test_the_last_lines_the_summary_and_the_checkpoint_have_them(folder):
    levels = []
    case = KNOWN["least_drag"]().problem
    without = sdc.run(case, folder, max_levels=1, plots=False, on_level=levels.append).uncontrolled
    text, drag = outcome(levels[-1], Plan(), False), without.quantity["drag"]
    assert f", and {with_bar(drag.value, drag.error)} without control.\nheat" in text
    assert text.endswith(f" ± {without.objective_error:.1e} without control.")
    stored = json.loads((folder / "summary.json").read_text())["levels"][-1]["uncontrolled"]
    assert stored["objective_error"] == without.objective_error
    assert stored["quantity"]["drag"] == {"value": drag.value, "error": drag.error}
    loaded = sdc.load(folder).uncontrolled
    assert (loaded.quantity, loaded.objective_error) == (without.quantity, without.objective_error)


def test_an_undefined_formula_costs_no_other_quantity_its_bar():
    quantities = {
        "drag": q.Force("bottom", [1, 0]),
        "fed": q.Flux("top"),
        "ratio": q.Formula("drag/fed"),
    }
    sides = {"left": sdc.Velocity(("sin(pi*y)", 0))}
    found = sdc.solve(problem(sides=sides, quantities=quantities)).uncontrolled.quantity
    assert math.isnan(found["ratio"].value) and found["ratio"].error is None
    assert found["drag"].error > 0


def test_bars_that_fail_cost_neither_flow(monkeypatch, caplog):
    def fail(*_):
        raise sdc.SolveError("The adjoint did not converge.")

    wanted = sdc.solve(problem())
    monkeypatch.setattr(optimum, "with_bars", fail)
    found = sdc.solve(problem())
    assert found.uncontrolled.objective == pytest.approx(wanted.uncontrolled.objective)
    assert found.uncontrolled.objective_error is None and found.objective_error > 0
    assert "lack the bars of the flow without control" in caplog.text
