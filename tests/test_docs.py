"""The code in the docs, the demos and the notebooks runs, and gives what the text says."""

import inspect
import os
import re
import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import nbformat
import numpy as np
import pytest
from helpers import ROOT, needs_gmsh
from nbclient import NotebookClient
from opengl import needs_opengl

import stokes_dirichlet_control as sdc

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(autouse=True)
def workplace(folder, monkeypatch):
    (folder / "demos").symlink_to(ROOT / "demos")
    monkeypatch.chdir(folder)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}:{os.environ['PATH']}")


def follow(page):
    """Save the blocks that have a file name, and run those in Python or for the shell."""
    names = {}
    for language, file, code in re.findall(
        r"^```(\w+) ?(\S*)\n(.*?)^```", page.read_text(), re.M | re.S
    ):
        if file:
            Path(file).write_text(code)
        elif language == "sh":
            subprocess.run(["sh", "-e", "-c", code], check=True, timeout=300)
        else:
            exec(code, names)
    return names


@pytest.mark.quick
def test_readme():
    assert follow(ROOT / "README.md")["level"].stopped == "accuracy"


def test_api_page():
    assert follow(ROOT / "docs" / "api.md")["solution"].optimality < 1e-8
    text = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in sdc.__all__ if name not in text] == ["__version__"]


def test_quantities_page():
    page = ROOT / "docs" / "quantities.md"
    names = {}
    exec(*re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S), names)
    found, without = names["found"], names["without"]
    assert names["last"].stopped == "accuracy"
    assert found["pressure"].value < without["pressure"].value
    assert found["effort"].value == pytest.approx(0.5) and found["effort"].multiplier > 0


def test_time_page():
    page, names = ROOT / "docs" / "time.md", {}
    exec(*re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S), names)
    volume = names["flow"].quantity["volume"]
    assert abs(volume.value - 1.25) <= volume.error < 1e-3


def test_steering_page():
    page, names = ROOT / "docs" / "steering.md", {}
    exec(*re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S), names)
    series = names["solution"].series
    wanted = np.minimum(1 + 0.5 * np.sin(2 * np.pi * series["t"]), 1.2)
    assert series["inlet"] == pytest.approx(wanted, abs=2e-3)
    assert names["steady"].terms["flux"] == pytest.approx(0.5**2 / 4)


@pytest.mark.slow
@needs_gmsh
@needs_opengl
def test_tutorial():
    solution = follow(ROOT / "docs" / "tutorial.md")["solution"]
    assert solution.objective_error <= 1e-4 * solution.objective
    drop, before = solution.quantity["drop"], solution.uncontrolled.quantity["drop"]
    assert solution.active_upper > 0 and drop.error < 1e-3 * drop.value < 1e-3 * before.value
    assert Path("control.png").exists()
    assert Path("duct/control.png").exists()


FRAGMENTS = {
    f"{page.stem}-{number}": text
    for page in PAGES
    for number, text in enumerate(re.findall(r"^```toml\n(.*?)^```", page.read_text(), re.M | re.S))
}


@pytest.mark.parametrize("name", FRAGMENTS)
def test_a_piece_of_a_problem_file_is_read_as_far_as_the_mesh(name):
    text = FRAGMENTS[name]
    if text.startswith("columns"):
        text = f'[objective.measurements]\nfile = "piv.txt"\n{text}'
    if "[mesh]" not in text:
        text += '[mesh]\nfile = "channel.geo"\n'
    Path("case.toml").write_text(text)
    with pytest.raises(sdc.InputError, match=r"Cannot read \w+\.geo"):
        sdc.read_problem("case.toml")


@pytest.mark.quick
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            # GitHub drops punctuation from a heading's anchor.
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def demo(name):
    return runpy.run_path(f"demos/{name}.py")


@pytest.mark.slow
def test_demos_of_the_paper(capsys):
    assert demo("smooth")["error"] == pytest.approx(1.437, rel=0.01)
    assert demo("lshape")["error"] < 11
    demo("corner")
    uniform, adaptive = map(float, re.findall(r"rate (\S+)", capsys.readouterr().out))
    assert (0.24 <= uniform <= 0.34, adaptive >= 0.47) == (True, True)


@pytest.mark.slow
def test_contact_demo(capsys):
    demo("contact")
    with_terms, plain = map(int, re.findall(r"(\d+) control nodes", capsys.readouterr().out))
    assert plain > 1.5 * with_terms


@pytest.mark.slow
def test_cylinder_demo(monkeypatch):
    monkeypatch.setattr(
        "stokes_dirichlet_control.drivers.runs.draw_pictures", lambda *arguments: None
    )
    solution = demo("cylinder")["solution"]
    assert solution.control_nodes.scalar.max() == 0.3
    assert 19.98 < solution.objective < 0.6 * solution.uncontrolled.objective


@pytest.mark.slow
def test_channel_demo_has_active_bounds():
    solution = sdc.solve(sdc.read_problem("demos/channel.toml"))
    assert solution.active_lower > 0 < solution.active_upper


@pytest.mark.slow
@needs_gmsh
@needs_opengl
@pytest.mark.parametrize(
    ("name", "pictures", "claim"),
    [
        ("lshape", 4, "levels[-1].error['total'] < 0.42"),
        ("own_geometry", 3, "sweep[1].active_upper == 0 < sweep[-1].active_upper"),
        ("piv", 2, "inflow_error < 0.05 and abs(drop.value - true_drop) < 2 * drop.noise"),
    ],
)
def test_notebook(name, pictures, claim):
    notebook = nbformat.read(f"demos/{name}.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(f"assert {claim}"))
    NotebookClient(notebook, timeout=300).execute()
    kinds = [
        set(output.get("data", ())) for cell in notebook.cells for output in cell.get("outputs", ())
    ]
    assert sum("image/png" in kind for kind in kinds) == pictures
    assert sum("text/html" in kind for kind in kinds) >= 2


@pytest.mark.slow
@needs_gmsh
def test_ball_demo(caplog):
    solution = sdc.solve(sdc.read_problem("demos/ball.toml"))
    assert solution.active_upper > 0 and solution.objective < 0.8 * solution.uncontrolled.objective
    assert abs(solution.flux["ball"]) < 1e-12 * solution.flux["outlet"]
    assert not caplog.text


@pytest.mark.slow
@needs_gmsh
def test_chip_demo(caplog):
    solution = sdc.solve(sdc.read_problem("demos/chip.toml"))
    assert solution.uncontrolled.flux["collect"] / 2e-10 == pytest.approx(0.5, abs=0.01)
    assert solution.flux["collect"] / 2e-10 == pytest.approx(0.7, abs=1e-5)
    assert solution.flux["waste"] / 2e-10 == pytest.approx(0.3, abs=1e-5)
    assert solution.iterations <= 8
    assert not caplog.text


@pytest.mark.slow
@needs_gmsh
def test_least_drag_demo(caplog):
    solution = sdc.solve(sdc.read_problem("demos/least-drag.toml"))
    found, without = solution.quantity, solution.uncontrolled.quantity
    assert without["drag"].value == pytest.approx(5.5795, rel=0.02)
    assert found["drag"].value < 0.9 * without["drag"].value and solution.active_upper > 0
    assert abs(found["lift"].value) <= found["lift"].error and found["power"].value > 0
    assert not caplog.text


@pytest.mark.slow
@needs_gmsh
def test_swimmer_demo(caplog):
    solution = sdc.solve(sdc.read_problem("demos/swimmer.toml"))
    found, towed = solution.quantity, solution.uncontrolled.quantity
    assert abs(found["pull"].value) <= found["pull"].error < 0.01 * towed["pull"].value
    assert solution.rho is None and found["power"].value > towed["power"].value
    assert not caplog.text


@pytest.mark.slow
@needs_gmsh
def test_equal_split_demo(caplog):
    solution = sdc.solve(sdc.read_problem("demos/equal-split.toml"))
    assert solution.uncontrolled.quantity["share"].value < 0.49
    assert solution.flux["collect"] == pytest.approx(solution.flux["waste"], rel=1e-7, abs=0)
    assert solution.amplitude["pump"] > 0
    assert not caplog.text


@pytest.mark.slow
@needs_gmsh
def test_no_shedding_demo():
    solution = sdc.solve(sdc.read_problem("demos/no-shedding.toml"))
    assert solution.uncontrolled.quantity["growth"].value > 2
    assert sdc.modes(solution)[0].growth == pytest.approx(-0.1, abs=1e-6)
    assert abs(solution.flux["cylinder"]) < 1e-12


@pytest.mark.slow
@needs_gmsh
def test_nozzle_demo(caplog):
    solution = sdc.solve(sdc.read_problem("demos/nozzle.toml"))
    found, without = solution.quantity["core"], solution.uncontrolled.quantity["core"]
    assert found.value < 0.92 * without.value < 0.92 * 2 * 6e-7 / (np.pi * 2e-3**2)
    assert (
        solution.flux["sleeve"] == pytest.approx(6e-8, rel=1e-9, abs=0)
        and solution.active_upper > 0
    )
    assert not caplog.text


@pytest.mark.slow
@needs_gmsh
def test_shallow_chip_demo(caplog):
    solution = sdc.solve(sdc.read_problem("demos/shallow-chip.toml"))
    assert solution.flux["long"] == pytest.approx(solution.flux["short"], rel=1e-7, abs=0)
    assert solution.amplitude["pump"] > 0 and not caplog.text


@pytest.mark.slow
@needs_gmsh
def test_artery_demo(caplog):
    """The beds set the split and the pressure. In Poiseuille's flow the shear would be 0.8 Pa."""
    solution = sdc.solve(sdc.read_problem("demos/artery.toml"))
    branch, pressure = solution.quantity.values()
    assert branch.value == pytest.approx(5e-7 / 3, rel=1e-3, abs=0)
    assert 12_700 < pressure.value < 12_720 and pressure.error < 1
    shear = np.linalg.norm(solution.wall_shear.x.array.reshape(-1, 3), axis=1)
    assert np.median(shear[shear > 0]) == pytest.approx(0.8, abs=0.2) and not caplog.text


@pytest.mark.slow
@needs_gmsh
def test_heartbeat_demo():
    """The beds take a third of each beat through the branch, and set the mean pressure."""
    flow = sdc.solve(sdc.read_problem("demos/heartbeat.toml"))
    systolic, branch = flow.quantity.values()
    assert branch.value == pytest.approx(-0.8 * flow.flux["inlet"] / 3, rel=1e-3, abs=0)
    assert flow.mean_pressure["main"] == pytest.approx(700 + 3.6e10 * flow.flux["main"], rel=1e-3)
    assert 15_000 < systolic.value < 15_600 and systolic.error < 20


@pytest.mark.slow
@needs_gmsh
def test_shedding_demo():
    *_, last = sdc.adapt(sdc.read_problem("demos/shedding.toml"))
    flow = last.solution
    for name, published in (("lift", 0.9866), ("strouhal", 0.3018)):
        assert abs(flow.quantity[name].value - published) < flow.quantity[name].error
        assert flow.quantity[name].error < 0.05 * published


@pytest.mark.slow
@needs_gmsh
def test_chip_pulse_demo():
    """The shear is the beat's, but for the peak and the backflow that it cannot have."""
    series = sdc.solve(sdc.read_problem("demos/chip-pulse.toml")).series
    times, beat = np.loadtxt("demos/heartbeat.csv", delimiter=",", skiprows=2).T
    wanted = np.clip(1.5 * np.interp(1000 * series["t"], times, beat), 0, 2)
    assert series["shear"] == pytest.approx(wanted, abs=0.05)
    assert series["shear"].max() == pytest.approx(2, rel=1e-3) and series["pump"].min() >= 0


@pytest.mark.slow
@needs_gmsh
def test_the_jets_of_their_demo_carry_their_amplitude(folder):
    """The whole demo is a benchmark."""
    text = Path("demos/jets.toml").read_text().replace('start = "jets-off"', 'start = "steady"')
    Path("jets.toml").write_text(text.replace('"jets.geo"', '"demos/jets.geo"'))
    jets = sdc.read_problem("jets.toml")
    still = {"time": None, "quantities": {}, "objective": sdc.Dissipation(), "density": 0}
    flow = sdc.simulate(replace(jets, regularization=sdc.L2(1), **still), {"jets": 0.01})
    peak = 0.01 * np.pi / 2 / (0.05 * np.radians(10))
    assert flow.at([(0.2, 0.25), (0.2, 0.15)])[:, 1] == pytest.approx(peak, rel=1e-3)
    assert not sdc.read_problem("demos/jets-off.toml").regularization


def test_stability_page():
    page, names = ROOT / "docs" / "stability.md", {}
    exec(*re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S), names)
    assert names["first"].growth == pytest.approx(-0.624, abs=0.01)


@pytest.mark.quick
def test_docstrings_give_their_parameters():
    results = {
        "ControlNodes",
        "Domain",
        "Estimator",
        "Fit",
        "Flow",
        "Level",
        "Mode",
        "Reading",
        "Solution",
        "TaylorTest",
    }
    for module in (sdc, sdc.plot, sdc.examples, sdc.quantity):
        for name in set(module.__all__) - results - {"InputError", "SolveError"}:
            if callable(public := getattr(module, name)):
                listed = re.findall(r"^    (\w+): ", inspect.getdoc(public), re.M)
                assert sorted(listed) == sorted(inspect.signature(public).parameters), name
