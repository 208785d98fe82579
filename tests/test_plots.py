import subprocess
import sys

import matplotlib.image
import numpy as np
import pytest
import pyvista
from dolfinx.mesh import create_unit_square
from helpers import COMM, ROOT, command, cube, duct, problem, write_case
from scipy.ndimage import binary_opening

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli import main
from stokes_dirichlet_control.output.layout import VIEWS
from stokes_dirichlet_control.plot import pictures
from stokes_dirichlet_control.support.parallel import on_root

CHARTS = ("convergence", "control-profile")
PROBE = "import pyvista; pyvista.Plotter(off_screen=True).screenshot()"
HAS_OPENGL = on_root(
    COMM, lambda: subprocess.run([sys.executable, "-c", PROBE], capture_output=True).returncode == 0
)
needs_opengl = pytest.mark.skipif(not HAS_OPENGL, reason="needs OpenGL, such as libosmesa6")


def drawn(folder):
    return {
        path.stem for path in folder.glob("*.png") if matplotlib.image.imread(path).std() > 0.02
    }


@needs_opengl
@pytest.mark.parametrize("name", VIEWS)
def test_view_is_drawn_on_the_first_rank(name):
    plotter = getattr(sdc.plot, name)(sdc.solve(problem()))
    assert (plotter is None) == (COMM.rank > 0)
    if plotter:
        image = plotter.screenshot()
        plotter.close()
        assert 0.01 < (image < 200).any(axis=2).mean() < 0.9


@needs_opengl
@pytest.mark.serial
def test_views_keep_true_proportions():
    plotter = sdc.plot.indicators(sdc.solve(sdc.examples.cylinder(2.5)))
    ink = (plotter.screenshot()[:-84] < 250).any(axis=2)
    ink = binary_opening(ink, iterations=2)  # Less the axes and the letters.
    plotter.close()
    height, width = (np.count_nonzero(ink.mean(axis=axis) > 0.3) for axis in (1, 0))
    assert width / height == pytest.approx(3, rel=0.01)


@needs_opengl
@pytest.mark.serial
def test_a_parallel_run_leaves_pictures_and_plot_redraws_them(folder):
    assert command("solve", write_case(folder), "--out", folder, ranks=2).returncode == 0
    assert drawn(folder) == {*CHARTS, *VIEWS}
    (folder / "flow.png").unlink()
    assert command("plot", folder).returncode == 0
    assert drawn(folder) == {*CHARTS, *VIEWS}
    assert command("plot", folder / "levels").returncode == 2


def test_without_opengl_the_charts_remain(folder, monkeypatch, caplog):
    crash = (
        "import os, pyvista; pyvista.Plotter.__init__ = lambda _, **__: os.kill(os.getpid(), 11);"
    )
    monkeypatch.setattr(pictures, "_CHILD", crash + pictures._CHILD)
    sdc.run(problem(), folder, max_levels=2, fields=False)
    assert drawn(folder) == set(CHARTS)
    assert COMM.rank > 0 or "no working OpenGL" in caplog.text
    assert not list(folder.glob("*partial*"))


def test_charts_show_the_data():
    levels = list(sdc.adapt(sdc.examples.contact(), max_levels=3))
    lines = {
        line.get_label(): line.get_ydata() for line in sdc.plot.convergence(levels).axes[0].lines
    }
    assert list(lines["error"]) == [level.error["total"] for level in levels]
    assert "slope −0.5" in lines
    figure = sdc.plot.control_profile(levels[-1].solution)
    labels = {text.get_text() for text in figure.legends[0].get_texts()}
    assert labels == {"control", "bounds", "at the lower bound", "at the upper bound"}


@needs_opengl
@pytest.mark.serial
def test_ticks_are_round_and_a_clipped_range_says_so():
    *_, last = sdc.adapt(sdc.read_problem(ROOT / "demos" / "channel.toml"), max_levels=8)
    words = texts(sdc.plot.pressure(last.solution))
    assert {"0", "0.5", "1", "4", "10", "50"} <= words and all(
        len(own) < 4 for own in words if own[0].isdigit()
    )
    assert any(own.startswith("pressure (clipped: it ranges from") for own in words)


def texts(plotter):
    actors = [actor for panel in plotter.renderers for actor in panel.actors.values()]
    words = {actor.input for actor in actors if isinstance(actor, pyvista.Text)}
    plotter.close()
    return words


@needs_opengl
@pytest.mark.serial
def test_only_two_grid_elements_have_a_fine_mesh():
    for element, titles in (("two-grid", 2), ("taylor-hood", 1)):
        assert (
            sum("cells" in own for own in texts(sdc.plot.mesh(sdc.solve(problem(element=element)))))
            == titles
        )


@needs_opengl
@pytest.mark.serial
def test_plot_compares_runs_and_takes_a_width_and_a_format(folder):
    runs = {"adaptive": 0.3, "uniform": 1}
    for name, theta in runs.items():
        sdc.run(sdc.examples.corner(2), folder / name, theta=theta, max_levels=2, plots=False)
    legend = sdc.plot.convergence({name: folder / name for name in runs}).legends[0]
    assert {"adaptive: error", "uniform: estimator"} <= {
        own.get_text() for own in legend.get_texts()
    }
    assert main(["plot", *(str(folder / name) for name in runs), "--format", "svg"]) == 0
    assert "uniform: error" in (folder / "adaptive" / "comparison.svg").read_text()
    assert main(["plot", str(folder / "uniform"), "--format", "pdf", "--width", "4"]) == 0
    assert b"/MediaBox [ 0 0 288 " in (folder / "uniform" / "control-profile.pdf").read_bytes()
    assert matplotlib.image.imread(folder / "uniform" / "flow.png").shape[1] == 1200
    assert main(["plot", str(folder / "uniform"), "--width", "1200"]) == 2


@pytest.mark.serial
def test_fifty_actuators_fit_on_one_sheet():
    jets = sdc.Control(where="y > 0.999 and sin(100*pi*x) > 0")
    domain = sdc.wrap_mesh(create_unit_square(COMM, 100, 2))
    sides = {
        "jets": jets,
        "out": sdc.Outflow(where="x > 0.999"),
        "walls": sdc.Wall(where="otherwise"),
    }
    goal = {"objective": sdc.Tracking((1, 0)), "regularization": sdc.L2(0.1)}
    figure = sdc.plot.control_profile(sdc.solve(sdc.Problem(domain, boundaries=sides, **goal)))
    assert len(figure.axes) == 50 and figure.get_figheight() < 1.4 * figure.get_figwidth()


@needs_opengl
@pytest.mark.serial
@pytest.mark.parametrize("size", [1, 1e-5])
def test_pictures_of_a_result_in_space(folder, size):
    domain = cube((3, 2, 2), lambda points: size * points * (1, 1, 3))
    left = sdc.Velocity((size, 0, 0))
    sdc.run(
        duct(domain, sides={"left": left}, regularization=sdc.Energy(1e-2 * size**2)),
        folder,
        max_levels=2,
    )
    assert drawn(folder) == {*CHARTS, *VIEWS}


@pytest.mark.serial
def test_a_pump_is_charted_as_an_amplitude():
    solution = sdc.solve(problem(sides={"left": sdc.Control(profile="developed")}))
    titles = {axes.get_title() for axes in sdc.plot.control_profile(solution).axes}
    assert titles == {"left: amplitude", "top: x component", "top: y component"}
