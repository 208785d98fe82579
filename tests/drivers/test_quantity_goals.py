"""Refinement reaches the goals of any number of quantities, in any units."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import COMM, INPUTS, needs_gmsh
from known_optima import step
from known_quantities import KNOWN

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q
from stokes_dirichlet_control.cli import main


def with_goals(problem, **goals):
    changed = {name: replace(problem.quantities[name], **goal) for name, goal in goals.items()}
    return replace(problem, quantities=dict(problem.quantities) | changed)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["cylinder", "swimmer"])
def test_one_run_meets_several_goals(name):
    known = KNOWN[name]("taylor-hood")
    case = with_goals(known.problem, heat={"accuracy": 1e-4}, probe={"tolerance": 5e-3})
    *earlier, last = sdc.adapt(case)

    def is_met(level):
        heat, probe = (level.solution.quantity[key] for key in ("heat", "probe"))
        return heat.error <= 1e-4 * heat.value and probe.error <= 5e-3

    assert last.stopped == "accuracy" and is_met(last) and last.dofs < 60_000
    assert earlier and not any(map(is_met, earlier))
    for key in ("heat", "probe"):
        reading = last.solution.quantity[key]
        assert abs(reading.value - known.truth[key]) <= reading.error


@pytest.mark.mpi
def test_units_change_nothing():
    def path(length, speed, worth):
        goals = {
            "drag": q.Force("wall", [1, 0], accuracy=3e-2),
            "rate": q.Flux("out", tolerance=1e-2 * speed * length),
        }
        levels = sdc.adapt(replace(step(length, speed, worth), quantities=goals))
        return [level.dofs for level in levels]

    plain = path(1, 1, 1)
    assert len(plain) > 1 and path(1e-4, 1e-3, 1e9) == plain


def test_an_accuracy_for_what_is_zero_gets_a_notice(caplog):
    known = KNOWN["cylinder"]("taylor-hood")
    case = replace(known.problem, quantities={"lift": q.Force("inner", [0, 1], accuracy=0.01)})
    *_, last = sdc.adapt(case, max_levels=2)
    assert last.stopped == "max_levels"
    assert "quantity.lift may be zero" in caplog.text or COMM.rank > 0


def run(folder, name, extra, case="case.toml", **replacements):
    """The last level of an input, with more tables and with texts replaced."""
    shutil.copytree(INPUTS / name, folder, dirs_exist_ok=True)
    text = (folder / case).read_text()
    for old, new in replacements.values():
        assert old in text
        text = text.replace(old, new)
    (folder / case).write_text(text + extra)
    assert main(["solve", str(folder / case), "--out", str(folder / "out")]) == 0
    return json.loads((folder / "out" / "summary.json").read_text())["levels"][-1]


def assert_within_bar(reading, true, doubt):
    assert abs(reading["value"] - true) <= reading["error"] + doubt


@needs_gmsh
def test_the_power_of_a_spinning_cylinder(folder):
    extra = '[quantity.power]\ntype = "power"\naccuracy = 1e-4'
    power = run(folder, "skin-power", extra, "spin.toml")["quantity"]
    assert_within_bar(power["power"], 4 * np.pi * 16 / 15, 0)
    assert power["power"]["error"] < 2e-3


@needs_gmsh
def test_the_stroke_of_least_power(folder):
    extra = '[quantity.power]\ntype = "power"\n[output]\nplots = false'
    objective = "dissipation]\nweight = 2", 'quantity]\nname = "power"'
    level = run(folder, "skin-power", extra, objective=objective)
    assert_within_bar(level["quantity"]["power"], 14.117, 5e-4)
    assert sdc.load(folder / "out").control_nodes.scalar.max() == pytest.approx(0.983, abs=0.01)


@needs_gmsh
def test_the_rate_of_a_round_pipe(folder):
    """Its first mesh passes 0.94."""
    level = run(folder, "round-pipe", '[quantity.rate]\ntype = "flux"\nboundary = "outlet"')
    assert_within_bar(level["quantity"]["rate"], 1, 0)
    assert level["quantity"]["rate"]["value"] == pytest.approx(1, abs=5e-3)


@needs_gmsh
def test_marking_by_the_estimator_refines_a_curved_wall():
    """By the residuals alone, the rate reaches 0.967."""
    pipe = sdc.read_problem(INPUTS / "round-pipe" / "case.toml")
    *_, last = sdc.adapt(pipe, max_dofs=15_000)
    assert 0.975 < last.solution.flux["outlet"] < 1


@needs_gmsh
def test_an_objective_that_is_all_penalty_gets_a_notice(folder, caplog):
    run(folder, "duct-pump", "")
    assert "The objective is 99.9% penalty" in caplog.text


@pytest.mark.slow
@needs_gmsh
def test_and_a_quantity_finds_its_pressure(folder, caplog):
    extra = '[quantity.head]\ntype = "pressure"\nboundary = "pump"\naccuracy = 2e-2'
    head = run(folder, "duct-pump", extra, size=("max_dofs = 100000", ""))["quantity"]["head"]
    assert_within_bar(head, 40.9, 0.05)
    assert head["error"] < 0.02 * 40.9 and "penalty" not in caplog.text


def test_a_tolerance_for_what_is_zero_gets_none(caplog):
    known = KNOWN["cylinder"]("taylor-hood")
    case = replace(known.problem, quantities={"lift": q.Force("inner", [0, 1], tolerance=1e-12)})
    *_, last = sdc.adapt(case, max_levels=2)
    assert last.stopped == "max_levels" and "may be zero" not in caplog.text
