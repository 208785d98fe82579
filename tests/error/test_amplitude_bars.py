"""Each amplitude has a bar that covers its error, and stands in the last lines."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import INPUTS, annulus, needs_gmsh, square
from known_quantities import KNOWN

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q
from stokes_dirichlet_control.cli import main

TORQUE = -16 * np.pi / 3  # Of a unit of spin between the radii 1 and 2.


def spin(**bounds):
    """The true spin without bounds is 1."""
    return sdc.Problem(
        annulus(),
        boundaries={"inner": sdc.Control(profile=("-y", "x"), **bounds), "outer": sdc.Wall()},
        quantities={"torque": q.Torque("inner", [0, 0])},
        objective=sdc.Quantity("torque", target=TORQUE),
    )


def assert_covered(case, truths, most=20):
    for level in sdc.adapt(case, theta=1, max_levels=2):
        for name, true in truths.items():
            error = abs(level.solution.amplitude[name] - true)
            assert error <= level.solution.amplitude_error[name] < most * error


@pytest.mark.mpi
def test_a_spin_that_meets_a_target():
    assert_covered(spin(), {"inner": 1})


def test_a_spin_that_a_limit_fixes():
    held = {"torque": q.Torque("inner", [0, 0], upper=TORQUE)}
    case = replace(spin(), quantities=held, objective=sdc.Dissipation())
    assert_covered(case, {"inner": 1})


def test_two_spins_with_inertia_under_a_curved_limit():
    """The speed is a·r + b/r, and the torque −4πb."""
    case = KNOWN["spinning_cylinders"]()
    b = -case.truth["torque"] / (4 * np.pi)
    a = (case.truth["speed"] - b / 1.3) / 1.3
    wanted = {
        name: case.problem.quantities[name] for name in ("heat", "speed", "near", "far", "rise")
    }
    assert_covered(replace(case.problem, quantities=wanted), {"inner": a + b, "outer": a + b / 4})


def test_a_profile_that_the_mesh_does_not_hold_under_a_given_rate():
    sides = {
        "left": sdc.Control(profile=("sin(pi*y)", 0), flux=-1),
        "right": sdc.Outflow(),
        "walls": sdc.Wall(where="otherwise"),
    }
    case = sdc.Problem(square(3), boundaries=sides, objective=sdc.Dissipation())
    for level in sdc.adapt(case, theta=1, max_levels=2):
        error = abs(level.solution.amplitude["left"] - np.pi / 2)
        assert error <= level.solution.amplitude_error["left"] < 1e-2


@pytest.mark.mpi
def test_at_a_bound_it_is_sure_only_if_the_true_one_is_there_too():
    free = sdc.solve(spin()).amplitude["inner"]
    assert free > 1.01
    barely, firmly = (sdc.solve(spin(upper=bound)) for bound in ((1 + free) / 2, 0.5))
    assert barely.amplitude["inner"] == (1 + free) / 2 and firmly.amplitude["inner"] == 0.5
    assert barely.amplitude_error["inner"] >= (free - 1) / 2
    assert firmly.amplitude_error["inner"] < 1e-8


@needs_gmsh
@pytest.mark.mpi
def test_the_rate_for_a_shear_on_the_floor_is_in_the_last_lines_and_the_files(folder, capsys):
    """Between floor and ceiling, 1 Pa takes the rate width·depth²/(6·viscosity) in all."""
    assert main(["solve", str(INPUTS / "shear-pump" / "case.toml"), "--out", str(folder)]) == 0
    true = 1e-3 * 100e-6**2 / 6e-3 - 5e-10
    last = json.loads((folder / "summary.json").read_text())["levels"][-1]
    rate, bar = last["amplitude"]["b"], last["amplitude_error"]["b"]
    assert abs(rate - true) <= bar < 0.05 * true
    solution = sdc.load(folder)
    assert (solution.amplitude, solution.amplitude_error) == ({"b": rate}, {"b": bar})
    if solution.domain.comm.rank == 0:
        shown = re.search(
            r"\nThe amplitude of b is (1\.1\d+e-09) ± (\S+)\.\n", capsys.readouterr().out
        )
        assert shown[2] == f"{bar:.1e}" and shown[0].split("is ")[1][:-2] in repr(solution)
