"""Problem files with no expert's key give the true answer, and say what they have recognised."""

import json

import pytest
from helpers import INPUTS, command, needs_gmsh

import stokes_dirichlet_control as sdc

pytestmark = needs_gmsh


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["stretched", "round", "round-slip"])
def test_the_defaults_give_the_true_answer(name):
    folder = INPUTS / "plain" / name
    ((key, truth),) = json.loads((folder / "truth.json").read_text()).items()
    problem = sdc.read_problem(folder / "case.toml")
    *_, last = sdc.adapt(problem, max_levels=1 if name == "stretched" else None)
    reading = last.solution.quantity[key.removeprefix("quantity.")]
    assert abs(reading.value - truth["value"]) <= min(
        reading.error + truth["doubt"], truth["within"]
    )


def test_check_and_solve_name_the_curves(tmp_path):
    case = INPUTS / "plain" / "round" / "case.toml"
    for done in (command("check", case), command("solve", case, "--out", tmp_path)):
        assert "Recognised as curved: inner (radius 1), outer (radius 2)." in done.stdout
    assert "No curve" in command("check", INPUTS / "plain" / "stretched" / "case.toml").stdout
