"""The folder of a control in time, its tables, and going on after a kill."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import CASES, COMM, command, csv_rows
from opengl import needs_opengl
from steered import PERIOD, channel

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.control.time.cost import MeanCost
from stokes_dirichlet_control.flow.time.journal import Journal
from stokes_dirichlet_control.support.parallel import on_root

CASE = """
mesh.file = "mesh.msh"
flow = {viscosity = 0.1, density = 1, convection = false}
time = {period = 1, steps = 16, frames = 2}
boundary.inlet.where = "x < 1e-9"
boundary.inlet.type = "control"
boundary.inlet.profile = "developed"
boundary.inlet.upper = {file = "beat.csv", scale = 0.9}
boundary.lid = {where = "y > 0.999", type = "control", direction = "tangential", harmonics = "1"}
boundary.outlet = {where = "x > 0.999", type = "outflow"}
boundary.walls = {where = "otherwise", type = "wall"}
quantity.inlet = {type = "flux", boundary = "outlet"}
objective.quantity = {name = "inlet", target = {file = "beat.csv"}}
objective.dissipation = {weight = 1e-3, during = [0.25, 1]}
regularization = {norm = "l2", rho = 1e-3, smoothing = "0.01"}
"""


@pytest.fixture
def case(folder):
    def write():
        shutil.copy(CASES / "inertia-cavity" / "mesh.msh", folder)
        times = np.linspace(0, 1, 21)
        np.savetxt(folder / "beat.csv", np.c_[times, 1 + 2 * np.sin(2 * np.pi * times)])
        (folder / "case.toml").write_text(CASE)

    on_root(COMM, write)
    return folder / "case.toml"


@needs_opengl
def test_the_command_and_its_files(case):
    assert "smoothing = 0.01" in command("check", case).stdout
    done = command("solve", case, "--out", out := case.parent / "out")
    assert done.returncode == 0 and "Could not" not in done.stderr
    assert (out / "control-profile.png").exists() and "without control" in done.stdout
    series, rows = csv_rows(out / "series.csv"), csv_rows(out / "control.csv")
    assert list(series[0]) == ["t", "inlet", "amplitude_inlet"]
    pump = {row["t"]: row for row in rows if row["boundary"] == "inlet"}
    assert [row["control_s"] for row in pump.values()] == [k["amplitude_inlet"] for k in series]
    assert {row["contact_s"] for row in pump.values()} == {"free", "full-upper"}
    loaded, (level,) = sdc.load(out), json.loads((out / "summary.json").read_text())["levels"]
    assert loaded.objective == level["objective"] and len(loaded.control_nodes.t) == len(rows)
    assert loaded.uncontrolled.series["inlet"] == pytest.approx(0) and loaded.series["inlet"].any()
    case.write_text(CASE.replace('smoothing = "0.01"', "smoothing = 0.02"))
    assert "regularization.smoothing" in command("solve", case, "--out", out, "--resume").stderr


GIVEN_BACK = {
    "vector": lambda: channel(sdc.Control(lower=(-0.3, -0.1), upper=(0.3, 0.1)), cells=6),
    "pump": lambda: channel(sdc.Control(profile="developed", lower=-0.05), PERIOD, convection=True),
}


@pytest.mark.parametrize("name", ["vector", pytest.param("pump", marks=pytest.mark.mpi)])
def test_the_control_given_back_on_a_finer_mesh_reproduces_the_objective(folder, name):
    problem = GIVEN_BACK[name]()
    solution = sdc.run(problem, folder, max_levels=1, plots=False)
    top = sdc.Velocity(sdc.Measurements(file=folder / "control.csv"))
    time = replace(problem.time, steps=3 * solution.steps)
    given = replace(problem, boundaries=problem.boundaries | {"top": top}, time=time)
    flow = sdc.solve(sdc.refine(replace(given, regularization=None)))
    gain = solution.uncontrolled.objective - solution.objective
    assert abs(flow.objective - solution.terms["tracking"]) < solution.objective_error < gain


class KilledError(Exception):
    pass


@pytest.mark.mpi
def test_a_killed_optimisation_goes_on_from_its_last_control(folder, monkeypatch):
    problem = channel(sdc.Control(upper=(0.2, 0.1)), regularization=sdc.L2(1e-4))
    values, evaluate = [], MeanCost.evaluate

    def run(name, most, **options):
        values.clear()

        def counted(cost, x):
            if len(values) == most:
                raise KilledError
            values.append((point := evaluate(cost, x)).value)
            return point

        monkeypatch.setattr(MeanCost, "evaluate", counted)
        return sdc.run(problem, folder / name, max_levels=2, plots=False, **options)

    monkeypatch.setattr(Journal, "_is_due", lambda self, now: True)
    whole = run("whole", -1)
    for most, options in ((12, {}), (len(values) - 12, {"resume": True})):  # One in each level.
        with pytest.raises(KilledError):
            run("out", most, **options)
        last = min(values[-3:])
        with pytest.raises(KilledError):
            run("out", 1, resume=True)
        assert values[0] == pytest.approx(last, rel=1e-6)
    assert (folder / "out" / "checkpoint.sdc").exists()
    assert run("out", -1, resume=True).objective == pytest.approx(whole.objective, rel=1e-6)


def pictures(folder, header="t [ms],x,y,u,v", factor=1000):
    """Vectors of the flow under a known inflow, at eight phases. One is wild."""
    rate = "0.5 + 0.3*sin(2*pi*t) + 0.1*cos(4*pi*t)"
    sides = {"top": sdc.Wall(), "left": sdc.Velocity(inflow=rate)}
    true = sdc.solve(channel(time=sdc.Time(period=1, frames=8), sides=sides, objective=()))
    points = np.reshape(np.meshgrid(*[np.linspace(0.1, 0.9, 7)] * 2), (2, -1)).T
    blocks = [
        np.c_[np.full(len(points), factor * t), points, replace(true, velocity=u).at(points)]
        for t, u, _ in true.frames
    ]
    blocks[3][24, 3] = 9
    rows = np.concatenate(blocks)
    on_root(COMM, lambda: np.savetxt(folder / "piv.csv", rows, delimiter=",", header=header))
    return sides | {"left": sdc.Control(profile="developed", harmonics=2)}


@pytest.mark.mpi
def test_pictures_at_some_phases_give_back_the_inflow(folder, caplog):
    sides, vectors = pictures(folder), sdc.Measurements(file=folder / "piv.csv")
    problem = channel(time=sdc.Time(period=1), sides=sides, objective=vectors, regularization=None)
    solution = sdc.run(problem, folder / "out", max_levels=1, plots=False)
    phases = 2 * np.pi * solution.series["t"]
    true = 0.5 + 0.3 * np.sin(phases) + 0.1 * np.cos(2 * phases)
    assert solution.series["left"] == pytest.approx(true, abs=1e-3)
    fit = sdc.load(folder / "out").measurements
    assert fit.times[fit.dropped][fit.measured[fit.dropped, 0] == 9] == 0.5 and fit.rms < 1e-3
    assert csv_rows(folder / "out" / "residuals.csv")[0]["t"] == "0.125"
    assert COMM.rank or "the noise of the measurements is not carried" in caplog.text


@pytest.mark.parametrize(
    ("header", "factor", "words"),
    [
        ("phase,x,y,u,v", 1, "no column is known to be the time"),
        ("T,x,y,u,v", 1, "no column is known to be the time"),
        ("t,x,y,u,v", 8, "its times run from 1 to 8"),
        ("time [frames],x,y,u,v", 8, "its times are in frames"),
    ],
)
def test_times_in_doubt_are_refused(folder, header, factor, words):
    sides = pictures(folder, header, factor)
    with pytest.raises(sdc.InputError, match=words):
        channel(time=PERIOD, sides=sides, objective=sdc.Measurements(file=folder / "piv.csv"))
    keys = {"columns": {"t": 1}, "time_scale": 1 / factor}
    channel(time=PERIOD, sides=sides, objective=sdc.Measurements(file=folder / "piv.csv", **keys))


def test_a_table_in_time_needs_each_point_at_each_time():
    points, times = np.tile([[0, 0.2], [0, 0.5], [0, 0.8]], (3, 1)), np.repeat([0, 0.5, 1], 3)
    inlet = sdc.Measurements(points[1:], 1 + points[1:], times=times[1:])
    with pytest.raises(sdc.InputError, match=r"at t = 0 has 0 for \(0, 0.2\)"):
        channel(sides={"left": sdc.Velocity(inlet)})
    inlet = sdc.Velocity(sdc.Measurements(points, 1 + points, times=times / 2))
    with pytest.raises(sdc.InputError, match=r"it runs from t = 0 to 0\.5"):
        channel(sides={"left": inlet})
    with pytest.raises(sdc.InputError, match=r"left\.value depends on time"):
        channel(time=None, sides={"left": inlet})
