"""The folder of a flow in time: its files, going on after a kill, and starting from another."""

import json
import shutil
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
import pyvista
from helpers import CASES, COMM, MPIEXEC, command, csv_rows
from known_histories import KNOWN
from opengl import needs_opengl
from PIL import Image

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.flow.time.journal import Journal
from stokes_dirichlet_control.flow.time.stepper import Stepper
from stokes_dirichlet_control.support.parallel import on_root

CASE = """
mesh.file = "mesh.msh"
flow = {viscosity = 0.1, density = 1}
time = {period = 1, frames = 4}
boundary.inlet = {where = "x < 1e-9", type = "velocity", inflow = {file = "beat.csv", scale = 0.5}}
boundary.outlet.where = "x > 0.999"
boundary.outlet.type = "outflow"
boundary.outlet.resistance = 1
boundary.outlet.compliance = 0.2
boundary.outlet.distal_resistance = 9
boundary.walls = {where = "otherwise", type = "wall"}
quantity."=peak" = {type = "pressure", boundary = "inlet", over = "max"}
quantity.far = {type = "pressure", boundary = "outlet"}
adapt.max_levels = 2
"""


@pytest.fixture
def case(folder):
    def write():
        shutil.copy(CASES / "inertia-cavity" / "mesh.msh", folder)
        times = np.linspace(0, 1, 21)
        np.savetxt(
            folder / "beat.csv", np.c_[times, 1 + 2 * np.sin(2 * np.pi * times)], delimiter=","
        )
        (folder / "case.toml").write_text(CASE)

    on_root(COMM, write)
    return folder / "case.toml"


@pytest.mark.mpi
def test_the_files_of_a_run(case):
    out = case.parent / "out"
    solution = sdc.run(sdc.read_problem(case), out, max_levels=1, plots=False)
    (level,) = json.loads((out / "summary.json").read_text())["levels"]
    assert (level["steps"], level["periods"]) == (solution.steps, solution.periods)
    assert level["flux"]["outlet"] == pytest.approx(0.5)
    assert level["pressure"]["outlet"] == pytest.approx(5, rel=1e-3)
    assert 0 < level["quantity"]["=peak"]["time"] < 1 and "time" not in level["quantity"]["far"]

    rows = csv_rows(out / "series.csv")
    assert list(rows[0]) == ["t", "'=peak", "far"] and len(rows) == solution.steps + 1
    assert [float(row["far"]) for row in rows] == solution.series["far"].tolist()
    assert (solution.series["t"][0], solution.series["t"][-1]) == (0, 1)

    frames = list(ElementTree.parse(out / "frames.pvd").iter("DataSet"))
    assert [float(frame.get("timestep")) for frame in frames] == [0.25, 0.5, 0.75, 1]
    grids = [pyvista.read(out / frame.get("file")) for frame in frames]
    assert grids[0]["velocity"][:, 0].mean() > 0 > grids[2]["velocity"][:, 0].mean()
    last = pyvista.read(out / "levels" / "level-000.pvtu")
    for name in ("velocity", "pressure"):
        assert np.asarray(grids[-1][name]) == pytest.approx(np.asarray(last[name]))
    assert 0 < last["osi"].max() <= 0.5 and last["tawss"].min() == 0

    loaded = sdc.load(out)
    assert loaded.quantity == solution.quantity and loaded.windkessel == solution.windkessel
    assert all(np.array_equal(loaded.series[name], own) for name, own in solution.series.items())
    assert loaded.at((0.5, 0), "tawss") == pytest.approx(solution.at((0.5, 0), "tawss"))
    assert "steps" in repr(loaded) and not (out / "progress.npz").exists()


def test_the_means_of_the_wall_shear(folder):
    """Without a density the shear is 1 + 2 sin 2πt, all along the walls."""
    problem = KNOWN["shallow_layer"]().problem
    sides = problem.boundaries | {"left": sdc.Pressure("2 + 4*sin(2*pi*t)")}
    time = sdc.Time(period=1, steps=200)
    sdc.run(
        replace(problem, boundaries=sides, depth=None, density=0, time=time),
        folder,
        max_levels=1,
        plots=False,
    )
    tawss = 1 / 3 + 2 * np.sqrt(3) / np.pi
    for row in csv_rows(folder / "wall-shear.csv"):
        assert (float(row["tawss"]), float(row["osi"])) == pytest.approx(
            (tawss, (1 - 1 / tawss) / 2), rel=1e-3
        )


@needs_opengl
def test_the_command_and_its_pictures(case):
    assert "period 1" in command("check", case).stdout
    done = command("solve", case, "--out", out := case.parent / "out")
    assert done.returncode == 0 and "Could not" not in done.stderr
    assert (
        "periods" in done.stdout
        and ", at t = 0." in done.stdout
        and "means over time" in done.stdout
    )
    assert Image.open(out / "flow.gif").n_frames == 4 and (out / "series.png").exists()
    again = command("solve", case, "--out", out, "--resume")
    assert again.stdout.splitlines()[-3:] == done.stdout.splitlines()[-3:]
    (case.parent / "beat.csv").write_text("0,1\n0.5,2\n1,1\n")
    assert "inlet.inflow in time" in command("solve", case, "--out", out, "--resume").stderr


class KilledError(Exception):
    pass


def killed(monkeypatch, problem, out, after, **options):
    """Run until so many saves, with one at each chance. Returns the solves that it took."""
    count, solves = [0], [0]

    def is_due(self, now):
        count[0] += 1
        if count[0] == after + 1:
            raise KilledError
        return count[0] == after

    def counted(method):
        def call(*arguments):
            solves[0] += 1
            return method(*arguments)

        return call

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "_is_due", is_due)
        for name in ("step", "adjoints"):
            patch.setattr(Stepper, name, counted(getattr(Stepper, name)))
        try:
            return sdc.run(problem, out, max_levels=2, plots=False, **options), solves[0]
        except KilledError:
            return None, solves[0]


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["run_down", "case"])
def test_a_run_that_is_killed_again_and_again_loses_almost_nothing(case, monkeypatch, name):
    problem = sdc.read_problem(case) if name == "case" else KNOWN[name]().problem
    whole, work = killed(monkeypatch, problem, case.parent / "whole", -2)
    solution, total, kills = None, 0, -1
    while solution is None:
        solution, solves = killed(
            monkeypatch, problem, case.parent / "out", work // 11, resume=True
        )
        total, kills = total + solves, kills + 1
    assert kills >= 8 and total <= work + 4 * kills
    assert (solution.steps, solution.periods, solution.dofs) == (
        whole.steps,
        whole.periods,
        whole.dofs,
    )
    for key, own in whole.quantity.items():
        assert solution.quantity[key].value == pytest.approx(own.value, abs=own.error / 20)
        assert solution.quantity[key].error == pytest.approx(own.error, rel=0.05)
    assert solution.shear.walls.means["tawss"] == pytest.approx(
        whole.shear.walls.means["tawss"], rel=1e-3
    )


KILL = """
import os, sys
from stokes_dirichlet_control.cli import main
from stokes_dirichlet_control.flow.time.journal import Journal
calls = []
def is_due(self, now):
    calls.append(now)
    return len(calls) == int(sys.argv[1]) or (len(calls) > int(sys.argv[1]) and os._exit(9))
Journal._is_due = is_due
main(sys.argv[2:])
"""


@pytest.mark.slow
def test_a_killed_run_goes_on_with_other_ranks(case):
    case.write_text(CASE + "output.plots = false\n")
    arguments = ["solve", str(case), "--out", str(case.parent / "out"), "--resume"]
    for ranks, after in ((1, 50), (2, 150), (3, 120), (1, 20)):
        line = [MPIEXEC, "-n", str(ranks), sys.executable, "-c", KILL, str(after), *arguments]
        assert subprocess.run(line, capture_output=True, timeout=300).returncode == 9
    assert "--resume" in command(*arguments[:-1]).stderr
    assert command(*arguments, ranks=2).returncode == 0
    whole = sdc.run(sdc.read_problem(case), case.parent / "whole", max_levels=2, plots=False)
    for key, own in sdc.load(case.parent / "out").quantity.items():
        assert own.value == pytest.approx(whole.quantity[key].value, abs=own.error / 20)
        assert own.error == pytest.approx(whole.quantity[key].error, rel=0.05)


def test_saved_progress_is_not_used_for_another_problem(folder, monkeypatch):
    problem = KNOWN["run_down"]().problem
    killed(monkeypatch, problem, folder, 20)
    with pytest.raises(sdc.InputError, match=r"this has changed: .*time\.end"):
        sdc.run(replace(problem, time=replace(problem.time, end=3)), folder, resume=True)
    assert (folder / "progress.npz").exists()


@pytest.mark.mpi
def test_a_run_starts_from_the_folder_of_another(case):
    problem, first = sdc.read_problem(case), case.parent / "first"
    periodic = sdc.run(problem, first, max_levels=1, plots=False)
    onward = replace(problem, time=sdc.Time(end=1, start=first))
    for solution in map(sdc.solve, (onward, sdc.refine(onward))):
        for key, own in periodic.quantity.items():
            assert solution.quantity[key].value == pytest.approx(own.value, abs=3 * own.error)
    with pytest.raises(sdc.InputError, match="is an input of this problem"):
        sdc.run(onward, first, overwrite=True)
