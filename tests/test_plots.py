import subprocess
import sys

import matplotlib.image
import numpy as np
import pytest
import pyvista
from helpers import COMM, command, cube, duct, problem, write_case

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.output.layout import CHARTS, VIEWS
from stokes_dirichlet_control.plot import pictures
from stokes_dirichlet_control.support.parallel import on_root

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
    ink = (plotter.screenshot()[:-72] < 250).any(axis=2)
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
def test_the_ticks_of_a_colour_bar_are_numbers():
    """VTK 9.6 changed how formats are written, and each version prints the other kind as it is."""
    plotter = sdc.plot.pressure(sdc.solve(problem()))
    plotter.screenshot()
    written = plotter.scalar_bar.GetLabelFormat()
    plotter.close()
    assert (written % 0.25 if pyvista.vtk_version_info < (9, 6) else written.format(0.25)) == "0.25"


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
