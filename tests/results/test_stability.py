"""The check of stability at the end of a run."""

import json
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
import pyvista
from bodies import ball
from helpers import COMM, INPUTS, annulus, command, duct, needs_gmsh, problem, square
from known_modes import Growth, disc, wake
from opengl import needs_opengl

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.drivers.adaptivity import stability
from stokes_dirichlet_control.flow.discretization.spaces import owned
from stokes_dirichlet_control.flow.solvers.resolvent import Resolvent
from stokes_dirichlet_control.results.reporting.stability import verdicts
from stokes_dirichlet_control.support.parallel import norm, on_root


def run(case, folder, **options):
    return sdc.run(case, folder, **{"plots": False, "max_levels": 1} | options)


def summary(folder):
    return on_root(COMM, lambda: json.loads((folder / "summary.json").read_text()))


def notices(caplog):
    return COMM.bcast(caplog.text)


@pytest.mark.slow
@needs_gmsh
@needs_opengl
def test_a_cylinder_that_sheds_gets_its_notice(folder):
    done = command("solve", INPUTS / "cylinder-re100" / "case.toml", "--out", folder)
    assert done.returncode == 0
    assert "note: The flow is unstable" in done.stderr
    assert re.search(r"frequency 2\.7\d cycles per unit of time", done.stdout)
    found = summary(folder)["stability"]
    assert found["verdict"] == "unstable" and abs(found["growth"] - 2.5743) < found["error"]
    assert (found["growth"], found["frequency"]) == pytest.approx((2.5743, 2.7708), rel=0.03)
    assert (folder / "mode.png").exists()


@pytest.mark.mpi
def test_both_flows_are_checked_stored_and_loaded(folder, caplog):
    case = problem(density=10, sides={"left": sdc.Velocity(("y*(1 - y)", 0))})
    solution = run(case, folder, max_levels=2, stability=True)
    report, loaded = summary(folder), sdc.load(folder)
    assert [level["level"] for level in report["levels"]] == [0, 1]
    stored = report["stability"], report["stability"]["uncontrolled"]
    flows = zip((solution, solution.uncontrolled), (loaded, loaded.uncontrolled), stored)
    for flow, again, figures in flows:
        assert flow.mode.growth == again.mode.growth == figures["growth"] < 0
        assert flow.mode.error == again.mode.error == figures["error"] > 0
        assert again.mode.verdict == figures["verdict"] == "stable"
        (plain,) = sdc.modes(again, problem=case)
        assert (plain.growth, plain.verdict) == (pytest.approx(flow.mode.growth), "undecided")
        sizes = [norm(COMM, owned(own.mode.velocity)) for own in (flow, again)]
        assert sizes[0] == pytest.approx(sizes[1]) and sizes[0] > 1
    assert solution.mode.growth != pytest.approx(solution.uncontrolled.mode.growth, rel=1e-4)
    assert "unstable" not in notices(caplog)
    with pytest.raises(sdc.InputError, match="give its problem"):
        sdc.modes(loaded)
    grid = pyvista.read(folder / "levels" / "level-001.pvtu")
    for name in ("mode", "uncontrolled_mode"):
        assert np.abs(grid[name]).max() == pytest.approx(1)


@pytest.mark.mpi
def test_no_check_without_a_density_or_when_told(folder):
    assert run(problem(), folder / "stokes").mode is None
    assert run(disc(), folder / "told", stability=False).mode is None
    assert [summary(folder / name)["stability"] for name in ("stokes", "told")] == [None, None]
    assert sdc.solve(disc()).mode is None
    with pytest.raises(sdc.InputError, match=r"flow\.stability.*Give flow\.density"):
        run(problem(), folder / "asked", stability=True)
    with pytest.raises(sdc.InputError, match="no mode to draw"):
        sdc.plot.mode(folder / "told")


@pytest.mark.mpi
def test_the_check_of_a_large_mesh_is_left_until_it_is_asked_for(folder, caplog, monkeypatch):
    monkeypatch.setitem(stability._MOST_CELLS, 3, duct().domain.cells - 1)
    first = run(duct(density=5), folder)
    assert first.mode is None and summary(folder)["stability"] is None
    assert "was not checked" in notices(caplog) and "flow.stability = true" in notices(caplog)
    asked = run(duct(density=5), folder, resume=True, stability=True)
    assert asked.mode.growth == pytest.approx(sdc.modes(first)[0].growth)
    assert asked.objective == first.objective and len(summary(folder)["levels"]) == 1
    assert sdc.load(folder).uncontrolled.mode.growth < 0


@pytest.mark.mpi
@pytest.mark.parametrize("error", [sdc.SolveError("It broke."), MemoryError()])
def test_a_failed_check_costs_no_results(folder, caplog, monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(Resolvent, "disturbance", fail)
    solution = run(disc(spin=1), folder)
    assert sdc.load(folder).flux == solution.flux and summary(folder)["stopped"] == "max_levels"
    assert "The stability of the flow was not checked." in notices(caplog)


def test_without_slepc_a_run_gives_all_else(folder, caplog, monkeypatch):
    monkeypatch.setitem(sys.modules, "slepc4py", None)
    assert run(disc(spin=1), folder).reynolds > 0
    assert summary(folder)["stability"] is None and "install slepc4py" in caplog.text


def test_a_flow_that_is_held_at_zero_growth_is_not_called_unstable(folder, caplog):
    bleed = sdc.Control(profile=("max(0, (x - 0.2)/0.05)^4", 0), lower=0, upper=0.4, curve="auto")
    limit = {"g": Growth(upper=0)}
    case = wake(1.15, cylinder=bleed, quantities=limit, regularization=sdc.L2(1))
    with_control, *_ = verdicts(run(case, folder))
    assert with_control.startswith("It is undecided")
    assert summary(folder)["stability"]["uncontrolled"]["growth"] > 0
    assert "unstable" not in caplog.text
    reading = sdc.load(folder).quantity["g"]
    assert reading.frequency == summary(folder)["levels"][0]["quantity"]["g"]["frequency"] > 1


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("reynolds", "size", "verdict"),
    [(20, 0.08, "stable"), (55, 0.05, "unstable")],
    ids=["on a coarse mesh", "with the wrong sign on the first mesh"],
)
def test_the_check_refines_until_its_bar_keeps_clear_of_zero(folder, reynolds, size, verdict):
    """The cylinder sheds from Re 49."""
    solution = run(wake(0.015 * reynolds, size), folder)
    assert solution.mode.verdict == summary(folder)["stability"]["verdict"] == verdict
    assert f"is {verdict}" in verdicts(solution)[0]
    assert solution.mode.velocity.function_space.mesh is solution.domain.mesh
    assert sdc.load(folder).mode.verdict == verdict


def test_a_bar_that_reaches_zero_leaves_it_undecided(folder, caplog, monkeypatch):
    """On this mesh the mode decays, although it truly grows."""
    monkeypatch.setattr(stability, "_REFINEMENTS", 0)
    solution = run(wake(0.015 * 55), folder)
    assert solution.mode.growth < 0 and summary(folder)["stability"]["verdict"] == "undecided"
    assert "stable" not in " ".join(verdicts(solution)) + caplog.text


def test_two_grid_elements_give_no_verdict(folder, caplog):
    solution = run(disc(element="two-grid"), folder, stability=True)
    assert solution.mode is None and summary(folder)["stability"] is None
    assert "stability of the flow is undecided" in caplog.text


def test_a_mode_with_no_bar_decides_nothing_and_is_checked_again(folder):
    case = disc()
    solution = run(case, folder)
    stored = replace(solution, mode=replace(solution.mode, error=None, examined=None))
    assert "undecided" in verdicts(stored)[0] and "no error bar" in verdicts(stored)[0]
    assert stability.with_modes(solution, "auto", False) is solution
    assert stability.with_modes(stored, "auto", False).mode.verdict == "stable"


WALLS = {"walls": sdc.Wall(where="otherwise")}


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("make", "examined", "words"),
    [
        (lambda: ball(density=1), "axisymmetric", "No axisymmetric disturbance grows"),
        (
            lambda: sdc.Problem(square(), boundaries=WALLS, depth=0.5, density=1),
            "depth-averaged",
            "No depth-averaged disturbance grows",
        ),
        (
            lambda: sdc.Problem(square(4, 30), boundaries={"top": sdc.Slip()} | WALLS, density=1),
            "plane",
            "cross boundary.top were not examined",
        ),
    ],
    ids=["axis", "depth", "half"],
)
def test_a_flow_is_not_called_stable_where_disturbances_are_left_out(folder, make, examined, words):
    text = " ".join(verdicts(run(make(), folder)))
    found = summary(folder)["stability"]
    assert words in text and "not examined" in text and "stable" not in text + json.dumps(found)
    assert (found["verdict"], found["examined"]) == ("no growth", examined)
    assert sdc.load(folder).mode.verdict == "no growth"


def test_a_round_slip_wall_is_no_plane_of_symmetry():
    sides = {"inner": sdc.Wall(), "outer": sdc.Slip()}
    assert (
        sdc.modes(sdc.solve(sdc.Problem(annulus(), boundaries=sides, density=1)))[0].mirrors == ()
    )


@needs_opengl
def test_the_picture_in_space():
    solution = sdc.solve(duct(density=5))
    plotter = sdc.plot.mode(replace(solution, mode=sdc.modes(solution)[0]))
    plotter.off_screen = True
    assert len(np.unique(plotter.screenshot().reshape(-1, 3), axis=0)) > 200
