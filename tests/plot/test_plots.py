"""What the views and the charts show."""

from dataclasses import replace

import numpy as np
import pytest
import pyvista
from dolfinx.mesh import create_unit_square
from helpers import (
    COMM,
    ROOT,
    SIDES,
    cube,
    duct,
    gathered,
    needs_gmsh,
    problem,
)
from known_quantities import KNOWN
from opengl import needs_opengl
from scipy.ndimage import binary_opening

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import squares, with_groups
from stokes_dirichlet_control.mesh.triangulation import build_domain
from stokes_dirichlet_control.plot import scales, space
from stokes_dirichlet_control.plot.look import Look
from stokes_dirichlet_control.plot.scene import Scene
from stokes_dirichlet_control.support.arrays import in_space


def colours_at(plotter, panel, points):
    """The pixels that show these points of the plane."""
    image, renderer, pixels = plotter.screenshot()[::-1].astype(int), plotter.renderers[panel], []
    for x, y in points:
        renderer.SetWorldPoint(x, y, 0, 1)
        renderer.WorldToDisplay()
        column, row, _ = map(int, renderer.GetDisplayPoint())
        pixels.append(image[row, column])
    return np.array(pixels)


def read_off(plotter, colours, spacing=float):
    """The values of these colours on the colour bar, and the range of its numbers."""
    labels = [own for own in plotter.renderers[-1].actors.values() if isinstance(own, pyvista.Text)]
    places, ticks = np.array(
        [(own.position[0], spacing(float(own.input))) for own in labels[:-1]]
    ).T
    columns = np.arange(places[0] + 1, places[-1], dtype=int)
    bar = plotter.screenshot()[-60, columns]
    nearest = np.abs(colours[:, None] - bar).sum(axis=2).argmin(axis=1)
    return np.interp(columns[nearest], places, ticks), ticks[[0, -1]]


def coloured(plotter, panel):
    """What a panel colours by value, with those values."""
    actors = [own for own in plotter.renderers[panel].actors.values() if type(own) is pyvista.Actor]
    meshes = [own.mapper.dataset for own in actors if own.mapper.scalar_visibility]
    return [(mesh, mesh.active_scalars) for mesh in meshes if mesh.active_scalars is not None]


@pytest.mark.mpi
@needs_opengl
@pytest.mark.parametrize("element", ["two-grid", "taylor-hood"])
@pytest.mark.parametrize("name", ["flow", "adjoint", "pressure", "indicators"])
def test_colours_read_off_the_bar_are_the_field(name, element):
    solution = sdc.solve(problem(element=element))
    field, spacing = {
        "flow": (solution.velocity, float),
        "adjoint": (solution.adjoint_velocity, float),
        "pressure": (solution.pressure, float),
        "indicators": (sdc.estimate(solution).indicators, np.log),
    }[name]
    points = [0.6, 0.25, 0.15] @ solution.domain.corners()
    values = gathered(field.eval(in_space(points), np.arange(len(points), dtype=np.int32)))
    values = np.linalg.norm(values, axis=1) if values.shape[1] > 1 else values[:, 0]
    values = np.log(values) / 2 if name == "indicators" else values
    points, plotter = gathered(points), getattr(sdc.plot, name)(solution)
    assert (plotter is None) == (COMM.rank > 0)
    if plotter:
        for panel in plotter.renderers[:-1]:  # The streamlines hide some of the colours.
            for actor in panel.actors.values():
                actor.SetVisibility(actor.prop.color != "white")
        colours = colours_at(plotter, -2, points)
        found, ends = read_off(plotter, colours, spacing)
        plotter.close()
        np.testing.assert_allclose(found, values.clip(*ends), atol=0.01 * np.ptp(ends))
        assert np.ptp(found) > np.ptp(ends) / 4


@needs_opengl
def test_the_mesh_is_drawn_edge_by_edge():
    solution = sdc.solve(problem(element="two-grid"))
    plotter, corners = sdc.plot.mesh(solution), solution.domain.corners()
    # A coarse edge, an edge of the fine mesh alone, and no edge.
    places = np.array([[3, 1, 0], [2, 1, 1], [4 / 3, 4 / 3, 4 / 3]]) / 4 @ corners
    around = np.mgrid[-2:3, -2:3].reshape(2, -1).T / 500  # A line is one pixel wide.
    for panel, expected in enumerate([[True, False, False], [True, True, False]]):
        colours = colours_at(plotter, panel, (places[:, :, None] + around).reshape(-1, 2))
        assert ((colours.reshape(len(corners), 3, -1).min(axis=2) < 240) == expected).all()
    plotter.close()


@needs_opengl
def test_arrows_start_at_the_nodes_and_are_the_control():
    solution = sdc.solve(problem())
    plotter, nodes = sdc.plot.control(solution), solution.control_nodes
    ((arrows, sizes),) = coloured(plotter, 0)
    centres = arrows.points[:, :2].reshape(len(nodes.points), -1, 2).mean(axis=1)
    offsets = centres - nodes.points
    factor = np.vdot(offsets, nodes.control) / np.vdot(nodes.control, nodes.control)
    assert factor > 0
    np.testing.assert_allclose(offsets, factor * nodes.control, atol=1e-3)
    speeds = np.linalg.norm(nodes.control, axis=1)
    np.testing.assert_allclose(sizes.reshape(len(speeds), -1)[:, 0], speeds, rtol=1e-6)
    plotter.close()


@needs_opengl
def test_a_channel_one_cell_deep_is_drawn_as_the_parabola_that_it_holds():
    sides = {
        "left": sdc.Velocity(("4*z*(1 - z)", 0, 0)),
        "right": sdc.Outflow(),
        **dict.fromkeys(("front", "back"), sdc.Slip()),
        **dict.fromkeys(("bottom", "top"), sdc.Wall()),
    }
    domain = cube((4, 3, 1), lambda points: points * (8, 5, 1))
    flow = sdc.solve(sdc.Problem(domain, boundaries=sides))
    plotter = sdc.plot.flow(flow)
    ((lines, along),), ((_, in_slice),) = coloured(plotter, 0), coloured(plotter, 1)
    plotter.close()
    np.testing.assert_allclose(in_slice, 1, atol=1e-5)
    assert max(np.ptp(along[line.point_ids]) for line in lines.cell) < 1e-3
    assert lines.compute_cell_sizes()["Length"].sum() > 0.9 * space._STREAMLINES
    assert along.min() < 0.5 and along.max() > 0.99

    plotter = sdc.plot.pressure(flow)
    ((section, pressures),) = coloured(plotter, 0)
    plotter.close()
    assert (pressures.min(), pressures.max()) == pytest.approx((0, 64), abs=1e-4)
    assert section.area == pytest.approx(5 / 8)  # The longest side is drawn with length 1.


@needs_opengl
def test_a_controlled_surface_is_coloured_by_the_control():
    solution = sdc.solve(duct())
    plotter, nodes = sdc.plot.control(solution), solution.control_nodes
    surface, sizes = coloured(plotter, 0)[0]
    plotter.close()
    places = space.Space(Scene.of(solution), Look())._placed(nodes.points)
    nearest = [surface.find_closest_point(place) for place in places]
    np.testing.assert_allclose(sizes[nearest], np.linalg.norm(nodes.control, axis=1), atol=1e-12)


@pytest.mark.parametrize(
    ("left", "cells", "shift", "label"),
    [
        (sdc.Control(), 2, 0, "distance from (0, 1)"),
        (sdc.Control(direction="normal"), 3, 0, "distance from (0, 1)"),
        (sdc.Control(), 3, 1000.25, "distance from (1000.25, 1001.25)"),
        (sdc.Control(), 1, 0, "distance, which is 0.5 at (0, 0.5)"),
    ],
)
def test_distances_start_at_the_point_that_is_named(left, cells, shift, label):
    points, triangles = squares(cells)
    mesh = replace(with_groups(points, triangles, SIDES), points=points + shift)
    case = problem(build_domain(COMM, lambda: mesh), sides={"left": left, "top": sdc.Wall()})
    for axes in sdc.plot.control_profile(sdc.solve(case)).axes:
        assert axes.get_xlabel() == label
        assert axes.lines[0].get_xdata()[0] == pytest.approx(0.5 / cells)
        assert axes.get_xlim()[0] <= 0


@needs_opengl
def test_views_keep_true_proportions():
    plotter = sdc.plot.indicators(sdc.solve(sdc.examples.cylinder(2.5)))
    ink = (plotter.screenshot()[:-84] < 250).any(axis=2)
    ink = binary_opening(ink, iterations=2)  # Less the axes and the letters.
    plotter.close()
    height, width = (np.count_nonzero(ink.mean(axis=axis) > 0.3) for axis in (1, 0))
    assert width / height == pytest.approx(3, rel=0.01)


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
def test_ticks_are_round_and_a_clipped_range_says_so():
    case = replace(sdc.read_problem(ROOT / "demos" / "channel.toml"), element="two-grid")
    *_, last = sdc.adapt(case, max_levels=8)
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
def test_only_two_grid_elements_have_a_fine_mesh():
    for element, titles in (("two-grid", 2), ("taylor-hood", 1)):
        assert (
            sum("cells" in own for own in texts(sdc.plot.mesh(sdc.solve(problem(element=element)))))
            == titles
        )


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


@needs_gmsh
@needs_opengl
def test_a_domain_with_no_crease_has_its_mesh_drawn():
    solution = sdc.solve(replace(KNOWN["ball"]().problem, quantities={}))
    assert sdc.plot.mesh(solution).screenshot(return_img=True).std() > 10


def test_a_pump_is_charted_as_an_amplitude():
    solution = sdc.solve(problem(sides={"left": sdc.Control(profile="developed")}))
    titles = {axes.get_title() for axes in sdc.plot.control_profile(solution).axes}
    assert titles == {"left: amplitude", "top: x component", "top: y component"}


@needs_opengl
def test_labels_keep_their_digits_far_from_zero():
    mesh = with_groups(*squares(4), SIDES)
    domain = build_domain(COMM, lambda: replace(mesh, points=mesh.points + 1e5))
    sides = {"left": sdc.Pressure(101326), "right": sdc.Pressure(101325)}
    sides |= dict.fromkeys(("top", "bottom"), sdc.Wall())
    flow = sdc.solve(sdc.Problem(domain, boundaries=sides, element="taylor-hood"))
    words = texts(sdc.plot.pressure(flow))
    assert {"100000.2", "101325.2", "101325.8"} <= words
    label = scales.clipped(
        "p", np.array([101324.5, 101327.25]), np.array([101325, 101326]), ""
    ).label
    assert label == "p (clipped: it ranges from 101324.5 to 101327.25)"


@pytest.mark.mpi
def test_what_a_view_refuses_is_refused_on_all_ranks():
    plain = sdc.solve(
        problem(sides=dict.fromkeys(("left", "top"), sdc.Wall()), regularization=None)
    )
    with pytest.raises(sdc.InputError, match="no control to draw"):
        sdc.plot.control(plain)
    with pytest.raises(sdc.InputError, match="no mode to draw"):
        sdc.plot.mode(plain)


@pytest.mark.parametrize("name", ["flow", "control_profile", "measurements"])
def test_a_flow_alone_cannot_be_drawn(name):
    with pytest.raises(sdc.InputError, match="a Solution or the folder of a run, not a Flow"):
        getattr(sdc.plot, name)(sdc.simulate(problem()))


def test_a_chart_needs_levels_but_not_an_error_on_each():
    with pytest.raises(sdc.InputError, match="no levels"):
        sdc.plot.convergence([])
    known, unknown = sdc.adapt(sdc.examples.smooth(), max_levels=2)
    figure = sdc.plot.convergence([known, replace(unknown, error=None)])
    drawn = [line.get_ydata() for line in figure.axes[0].lines if "error" in line.get_label()]
    np.testing.assert_equal(drawn, [[known.error["total"], np.nan]])
