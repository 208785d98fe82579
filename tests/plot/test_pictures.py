"""The picture files of a result folder, and what is left of them if drawing fails."""

import io

import matplotlib.image
import numpy as np
import pytest
from helpers import (
    COMM,
    command,
    cube,
    duct,
    problem,
    write_case,
)
from opengl import needs_opengl
from PIL import Image

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli import main
from stokes_dirichlet_control.plot import pictures
from stokes_dirichlet_control.results.files.layout import VIEWS

CHARTS = ("convergence", "control-profile")


def drawn(folder):
    """The pictures in a folder. Each must be the one of its name, and of this run."""
    for path in folder.glob("*.png"):
        picture = getattr(sdc.plot, path.stem.replace("-", "_"))(folder)
        if hasattr(picture, "savefig"):
            picture.savefig(file := io.BytesIO(), dpi=150)
            expected = np.asarray(Image.open(file).convert("RGB"))
        else:
            expected = picture.screenshot()
            picture.close()
        assert np.array_equal(Image.open(path).convert("RGB"), expected), path.name
        assert expected.std() > 5
    return {path.stem for path in folder.glob("*.png")}


@pytest.mark.slow
@needs_opengl
def test_a_parallel_run_leaves_pictures_and_plot_redraws_them(folder):
    assert command("solve", write_case(folder), "--out", folder, ranks=2).returncode == 0
    assert drawn(folder) == {*CHARTS, *VIEWS} - {"mode"}
    (folder / "flow.png").unlink()
    assert command("plot", folder).returncode == 0
    assert drawn(folder) == {*CHARTS, *VIEWS} - {"mode"}
    assert command("plot", folder / "levels").returncode == 2


def test_without_opengl_the_charts_remain(folder, monkeypatch, caplog):
    crash = (
        "import os, pyvista; pyvista.Plotter.__init__ = lambda _, **__: os.kill(os.getpid(), 11);"
    )
    monkeypatch.setattr(pictures, "_CHILD", crash + pictures._CHILD)
    sdc.run(problem(), folder, max_levels=2, fields=False)
    (folder / "wall-shear.png").unlink()  # In the plane it is a chart, but of the checkpoint.
    assert drawn(folder) == set(CHARTS)
    assert COMM.rank > 0 or "no working OpenGL" in caplog.text
    assert not list(folder.glob(".*"))


@needs_opengl
def test_a_picture_that_fails_costs_no_other(folder, monkeypatch, caplog):
    broken = (
        "import stokes_dirichlet_control.plot as plot; plot.convergence = lambda *_, **__: 1/0;"
    )
    monkeypatch.setattr(pictures, "_CHILD", broken + pictures._CHILD)
    sdc.run(problem(), folder, max_levels=1)
    assert "Could not draw convergence.png: ZeroDivisionError: division by zero" in caplog.text
    assert {"control-profile", "flow", "adjoint", "control", "mesh"} <= drawn(folder)


def test_a_missing_library_is_named(folder, monkeypatch, caplog):
    missing = "import sys; sys.modules['pyvista'] = None;"
    monkeypatch.setattr(pictures, "_CHILD", missing + pictures._CHILD)
    sdc.run(problem(), folder, max_levels=1)
    assert "pyvista" in caplog.text and 'Install the extra "plot"' in caplog.text
    assert drawn(folder) == {"convergence", "control-profile", "wall-shear"}


def test_a_child_that_has_ended_before_its_job_costs_only_the_pictures(folder, monkeypatch, caplog):
    monkeypatch.setattr(pictures, "_CHILD", "exit('Python is broken.')")
    assert sdc.run(problem(), folder, max_levels=1).objective == sdc.load(folder).objective
    assert "Python is broken. Mend that." in caplog.text


def test_a_child_that_cannot_start_costs_only_the_pictures(folder, monkeypatch, caplog):
    def refuse(**_):
        raise OSError(12, "Cannot allocate memory")

    monkeypatch.setattr(pictures, "child_environment", refuse)
    assert sdc.run(problem(), folder, max_levels=1).objective == sdc.load(folder).objective
    assert "memory seems to have run out" in caplog.text


def test_plot_keeps_the_pictures_that_it_cannot_draw_again(folder, monkeypatch):
    sdc.run(problem(), folder, max_levels=1, plots=False)
    (folder / "flow.png").write_text("drawn where there was OpenGL")
    monkeypatch.setattr(pictures, "_CHILD", "import os; os.abort()")
    assert main(["plot", str(folder)]) == 0
    assert (folder / "flow.png").read_text() == "drawn where there was OpenGL"


@needs_opengl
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


@pytest.mark.slow
@needs_opengl
@pytest.mark.parametrize("size", [1, 1e-5])
def test_pictures_of_a_result_in_space(folder, size):
    domain = cube((3, 2, 2), lambda points: size * points * (1, 1, 3))
    left = sdc.Velocity((size, 0, 0))
    sdc.run(
        duct(domain, sides={"left": left}, regularization=sdc.Energy(1e-2 * size**2)),
        folder,
        max_levels=2,
    )
    assert drawn(folder) == {*CHARTS, *VIEWS} - {"mode"}
