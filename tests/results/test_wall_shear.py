"""The wall shear stress, as a field, a table and a picture."""

import csv
import shutil
from dataclasses import replace

import numpy as np
import pytest
import pyvista
from helpers import COMM, ROOT, SIDES, annulus, cube, gathered, largest_gap, problem, square
from mpi4py import MPI
from opengl import needs_opengl

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import squares, with_groups
from stokes_dirichlet_control.mesh.triangulation import build_domain
from stokes_dirichlet_control.plot import pictures
from stokes_dirichlet_control.results.reporting import flow
from stokes_dirichlet_control.support.parallel import on_root

GAP, WATER, DROP, AIR = 2.0**-13, 1e-3, 3.0, 1e5  # In SI units.
TAU = DROP / 2


def channel(element="taylor-hood", inlet=None):
    """Poiseuille's flow through a square."""
    mesh = with_groups(*squares(8), SIDES)
    domain = build_domain(COMM, lambda: replace(mesh, points=GAP * mesh.points))
    sides = {"left": inlet or sdc.Pressure(AIR + DROP), "right": sdc.Pressure(AIR)}
    sides |= dict.fromkeys(("bottom", "top"), sdc.Wall())
    return sdc.Problem(domain, boundaries=sides, viscosity=WATER, element=element)


def on_walls(x, y):
    return TAU * (np.abs(y / GAP - 0.5) > 0.499), 0


def table(folder):
    rows = on_root(
        COMM, lambda: [*csv.reader((folder / "wall-shear.csv").read_text().splitlines())]
    )
    return {
        name: np.array(cells, dtype=str if name == "boundary" else float)
        for name, *cells in zip(*rows)
    }


@pytest.mark.mpi
@pytest.mark.quick
@pytest.mark.parametrize(("element", "within"), [("taylor-hood", 1e-9), ("two-grid", 0.1)])
def test_poiseuille_drags_its_walls_along_and_nothing_else(element, within):
    inlet = sdc.Velocity(inflow=DROP * GAP**2 / (12 * WATER))
    for case in (channel(element), channel(element, inlet)):
        solution = sdc.solve(case)
        assert largest_gap(solution.wall_shear, on_walls) < within * TAU
        middle = solution.at((GAP / 2, 0), "wall_shear")
        assert middle == pytest.approx((TAU, 0), abs=within * TAU / 5)


@pytest.mark.mpi
@pytest.mark.parametrize("element", ["taylor-hood", "two-grid"])
def test_couette_has_the_true_stress_on_its_circles(folder, element):
    sides = {"inner": sdc.Velocity(("-y", "x"), curve="auto"), "outer": sdc.Wall(curve="auto")}
    case = sdc.Problem(annulus(), boundaries=sides, element=element, force=(0, -1e5))
    sdc.run(case, folder, theta=1, max_levels=3, plots=False)
    rows = table(folder)
    x, y, is_inner = rows["x"], rows["y"], rows["boundary"] == "inner"
    exact = np.where(is_inner, -8 / 3, 2 / 3)  # Anticlockwise.
    np.testing.assert_allclose(
        (x * rows["shear_y"] - y * rows["shear_x"]) / np.hypot(x, y), exact, rtol=0.02
    )
    np.testing.assert_allclose(rows["along"], np.abs(exact), rtol=0.02)
    steps = np.hypot(np.diff(x[is_inner]), np.diff(y[is_inner]))
    np.testing.assert_allclose(np.diff(rows["distance"][is_inner]), steps)


@pytest.mark.parametrize(("length", "stress"), [(0.25, 1 / 1.25), (None, 0)])
def test_a_wall_that_slips_feels_navier_s_stress(length, stress):
    ends = dict.fromkeys(("left", "right"), sdc.Outflow())
    sides = {"bottom": sdc.Slip(slip_length=length), "top": sdc.Velocity((1, 0))} | ends
    solution = sdc.solve(sdc.Problem(square(), boundaries=sides, element="taylor-hood"))
    found = solution.at([(0.3, 0), (0.3, 1)], "wall_shear")
    np.testing.assert_allclose(found, [(stress, 0), (-stress, 0)], atol=1e-10)


def square_duct():
    sides = {"left": sdc.Pressure(AIR + DROP), "right": sdc.Pressure(AIR)}
    sides["walls"] = sdc.Wall(where="otherwise")
    return sdc.Problem(
        cube((2, 8, 8), lambda points: GAP * points), boundaries=sides, viscosity=WATER
    )


@pytest.mark.mpi
def test_a_square_duct_has_the_stress_of_its_series(folder):
    sdc.run(square_duct(), folder, max_levels=1, plots=False)
    rows, k = table(folder), np.pi * np.arange(1, 200, 2)[:, None]
    across = np.where(np.abs(rows["y"] / GAP - 0.5) > 0.499, rows["z"], rows["y"]) / GAP
    exact = DROP * (4 / k**2 * np.tanh(k / 2) * np.sin(k * across)).sum(axis=0)
    is_inside = exact > 1e-6  # The stress falls to zero at an edge with an infinite slope.
    np.testing.assert_allclose(
        rows["shear_x"][is_inside], exact[is_inside], atol=0.06 * exact.max()
    )
    assert np.hypot(rows["shear_y"], rows["shear_z"]).max() < 0.02 * exact.max()


@pytest.mark.mpi
def test_it_is_stored_and_comes_back(folder):
    sdc.run(channel(), folder, max_levels=1, plots=False)
    written = table(folder)
    on_root(COMM, (folder / "wall-shear.csv").unlink)
    resumed = sdc.run(channel(), folder, max_levels=1, plots=False, resume=True)
    np.testing.assert_equal(table(folder), written)
    for stored in (resumed, sdc.load(folder), sdc.load(folder, comm=MPI.COMM_SELF)):
        assert largest_gap(stored.wall_shear, on_walls) < 1e-9
    grid = pyvista.read(folder / "solution.pvd").combine()
    np.testing.assert_allclose(grid["wall_shear"][:, 0], on_walls(*grid.points.T[:2])[0], atol=1e-9)


def test_an_old_checkpoint_has_none_and_is_drawn_without(folder):
    fixture = ROOT / "tests" / "checkpoints" / "format-1"
    shutil.copy(fixture / "checkpoint.sdc", folder)
    stored = sdc.run(
        sdc.read_problem(fixture / "restored.toml"), folder, max_levels=2, resume=True, plots=False
    )
    assert stored.wall_shear is None and not (folder / "wall-shear.csv").exists()
    with pytest.raises(sdc.InputError, match="no wall shear"):
        sdc.plot.wall_shear(folder)
    drawn = {path.stem for path in pictures._pictures_of(folder, folder / "checkpoint.sdc", "png")}
    assert "flow" in drawn and "wall-shear" not in drawn


def test_a_solve_does_not_find_it_unasked(monkeypatch):
    calls, find = [], flow.find_walls
    monkeypatch.setattr(flow, "find_walls", lambda state: calls.append(state) or find(state))
    solution = sdc.solve(channel())
    assert not calls
    assert solution.wall_shear is solution.wall_shear and len(calls) == 1


@pytest.mark.parametrize(("name", "is_wall"), [("left", False), ("top", True)])
def test_a_control_is_a_wall_unless_it_feeds_the_flow(name, is_wall):
    sides = {
        "left": sdc.Velocity(inflow=1),
        "top": sdc.Wall(),
        name: sdc.Control(lower=(-1, -0.1), upper=(1, 0.1)),
    }
    solution = sdc.solve(problem(sides=sides))
    middle = {"left": (0, 0.5), "top": (0.5, 1)}[name]
    assert (np.abs(solution.at(middle, "wall_shear")).max() > 1e-10) == is_wall


@pytest.mark.mpi
def test_the_chart_follows_each_wall_downstream():
    figure = sdc.plot.wall_shear(sdc.solve(channel()))
    assert (figure is None) == (COMM.rank > 0)
    if figure:
        panels = {axes.get_title(): axes.lines[0] for axes in figure.subfigs[1].axes}
        assert panels.keys() == {"top", "bottom"}
        for line in panels.values():
            np.testing.assert_allclose(line.get_xydata(), np.c_[np.linspace(0, GAP, 9), [TAU] * 9])
        starts = [line.get_xydata()[0].tolist() for line in figure.subfigs[0].axes[0].lines]
        assert sorted(starts) == [[0, 0], [0, GAP]]


@needs_opengl
def test_the_view_in_space_colours_every_wall_once():
    solution = sdc.solve(square_duct())
    plotter = sdc.plot.wall_shear(solution)
    actors = [actor for panel in plotter.renderers[:2] for actor in panel.actors.values()]
    meshes = [actor.mapper.dataset for actor in actors if type(actor) is pyvista.Actor]
    walls = [mesh for mesh in meshes if "size" in mesh.point_data]
    plotter.close()
    assert [mesh.area for mesh in walls] == pytest.approx([2, 2])
    sizes = gathered(np.linalg.norm(solution.wall_shear.x.array.reshape(-1, 3), axis=1))
    assert max(mesh["size"].max() for mesh in walls) == pytest.approx(sizes.max())
