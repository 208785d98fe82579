"""The choice of the view and of the slice in 3D, and the outlines."""

import numpy as np
import pytest
from helpers import ROOT, cube, duct, needs_gmsh, problem
from opengl import needs_opengl

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli import main
from stokes_dirichlet_control.plot.look import Look
from stokes_dirichlet_control.plot.scene import Scene
from stokes_dirichlet_control.plot.space import Space, creases
from stokes_dirichlet_control.support.arrays import components


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    case = duct(cube((4, 2, 2), lambda points: points * (2, 1, 1) + 5))
    sdc.run(case, folder := tmp_path_factory.mktemp("run"), max_levels=1, plots=False)
    return folder


@pytest.mark.parametrize("view", [None, (1, -2, 1), (0, 0, 1), (0, 0, -3), (-1, 0, 0)])
@pytest.mark.parametrize(("section", "axis", "place"), [("y = 5.2", 1, 5.2), ("X=65e-1", 0, 6.5)])
def test_the_slice_lies_where_it_is_asked_for(run, view, section, axis, place):
    scene = Scene.read(run / "checkpoint.sdc")
    found = Space(scene, Look(None, view, section))._slice(scene.grid.points[:, axis])
    assert found.n_points and found["values"] == pytest.approx(place)
    turn = Look(view=view).rotation(scene.box)
    assert np.linalg.det(turn) == pytest.approx(1) and turn.T @ turn == pytest.approx(np.eye(3))
    assert view is None or turn[:, 2] * np.linalg.norm(view) == pytest.approx(view)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"view": (0, 0, 0)}, "view must be a direction"),
        ({"view": "top"}, "view must be a direction"),
        ({"section": "x + y = 1"}, "section must be such as"),
        ({"section": "z = 0"}, "z must lie between 5 and 6"),
    ],
)
def test_refusals(run, keywords, words):
    with pytest.raises(sdc.InputError, match=words):
        sdc.plot.pressure(run, **keywords)


def test_a_plane_result_has_no_section():
    with pytest.raises(sdc.InputError, match="in 3D"):
        sdc.plot.flow(sdc.solve(problem()), section="y")


@pytest.mark.slow
@needs_opengl
def test_the_command_takes_both_and_loses_no_picture_to_a_bad_one(run):
    assert main(["plot", str(run), "--view", "1", "-2", "1", "--section", "z=5.3"]) == 0
    chosen = (run / "pressure.png").read_bytes()
    assert main(["plot", str(run), "--section", "z=0"]) == 2
    assert (run / "pressure.png").read_bytes() == chosen
    assert main(["plot", str(run)]) == 0 and (run / "pressure.png").read_bytes() != chosen


@needs_gmsh
def test_the_outlines_of_a_branch_are_four_closed_loops():
    facets = sdc.read_mesh(ROOT / "demos" / "artery.geo").facets()
    points, faces = np.unique(facets.corners.reshape(-1, 3), axis=0, return_inverse=True)
    edges = creases(points, faces.reshape(-1, 3))
    assert set(np.bincount(edges.ravel())) == {0, 2}
    assert len(np.unique(components(edges, len(points))[edges])) == 4


@needs_opengl
def test_no_title_is_cut_off_in_one_column_of_a_paper(run):
    plotter = sdc.plot.wall_shear(run, width=3.4)
    image = plotter.screenshot()
    plotter.close()
    assert (image[:, [0, 1, 2, -3, -2, -1]] == 255).all()
