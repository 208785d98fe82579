"""Curved walls: their shape, and the limit that refinement reaches on them."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import COMM, SIDES, annulus, problem

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli.mesh_report import describe_curves
from stokes_dirichlet_control.examples.meshing import (
    arc,
    polyline,
    squares,
    the_rest,
    unstructured,
    with_groups,
)
from stokes_dirichlet_control.mesh.triangulation import build_domain

INNER, OUTER = "x^2 + y^2 - 1", "x^2 + y^2 - 4"


def uneven_ring(count, scale=1.0):
    """Between the radii 1 and 2, with edges along the circles that are long and short in turn."""
    angles = 2 * np.pi * (np.arange(count) + 0.4 * (np.arange(count) % 2)) / count
    radii = np.geomspace(1, 2, count // 8 + 1)
    points = (radii[:, None, None] * np.c_[np.cos(angles), np.sin(angles)]).reshape(-1, 2)
    a = np.arange(len(points) - count)
    b = a - a % count + (a + 1) % count
    triangles = np.r_[np.c_[a, a + count, b + count], np.c_[a, b + count, b]]
    mesh = with_groups(
        points, triangles, {"inner": lambda x, y: np.hypot(x, y) < 1, "outer": the_rest}
    )
    return build_domain(COMM, lambda: replace(mesh, points=scale * points))


def spinning(domain, penalty, inner=INNER, outer=OUTER, **changes):
    """The inner circle is paid 1 for each unit of its speed. The fluid slips along the outer."""
    control = sdc.Control(direction="tangential", linear_cost=("-y", "x"), curve=inner)
    boundaries = {"inner": control, "outer": sdc.Slip(curve=outer)}
    arguments = {"objective": sdc.Dissipation(), "element": "taylor-hood"} | changes
    return problem(domain, boundaries=boundaries, regularization=penalty, **arguments)


def spinning_optimum(penalty):
    """Inside a free slip wall all turns as one body, and ‖∇u‖² is 2π · 3 at unit speed."""
    stiffness = {sdc.L2: 1, sdc.H1: 1, sdc.Energy: 5 / 3}[type(penalty)]
    return -np.pi / (3 + penalty.rho * stiffness)


@pytest.mark.parametrize("element", ["two-grid", "taylor-hood"])
@pytest.mark.parametrize("penalty", [sdc.H1(1.0), sdc.L2(1.0), sdc.Energy(1.0)], ids=repr)
def test_uneven_edges_converge_with_second_order(penalty, element):
    solutions = [sdc.solve(spinning(uneven_ring(n), penalty, element=element)) for n in (32, 64)]
    coarse, fine = (abs(s.objective / spinning_optimum(penalty) - 1) for s in solutions)
    assert fine < (1.4 * 2 * np.pi / 64) ** 2 / 2  # The square of the longest edge.
    assert coarse / fine > 3.5
    assert solutions[1].flux == pytest.approx({"inner": 0, "outer": 0}, abs=1e-12)


def test_a_normal_control_points_along_the_radius():
    boundaries = {"inner": sdc.Control(direction="normal", curve=INNER), "outer": sdc.Outflow()}
    nodes = sdc.solve(problem(uneven_ring(16), boundaries=boundaries)).control_nodes
    inwards = -nodes.points / np.linalg.norm(nodes.points, axis=1, keepdims=True)
    np.testing.assert_allclose(nodes.control, nodes.scalar[:, None] * inwards, atol=1e-8)


@pytest.mark.mpi
def test_methods_agree_on_sealed_parts():
    case = spinning(uneven_ring(16), sdc.Energy(0.1), objective=sdc.Tracking(("1 - y", "x*x")))
    direct, *others = (sdc.solve(case, method=m) for m in ("direct", "iterative", "reference"))
    for other in others:
        np.testing.assert_allclose(other.velocity.x.array, direct.velocity.x.array, atol=1e-7)
    assert direct.flux == pytest.approx({"inner": 0, "outer": 0}, abs=1e-12)
    np.testing.assert_allclose(sdc.taylor_test(case).rates, 2, atol=1e-4)


def boundary_vertices(case):
    return case.domain.facets().corners[:, 0]


@pytest.mark.mpi
@pytest.mark.parametrize("scale", [1, 1e-5])
def test_auto_is_the_formula_on_circles(scale):
    def levels(inner, outer):
        case = spinning(uneven_ring(16, scale), sdc.H1(scale), inner, outer)
        return list(sdc.adapt(case, theta=0.5, max_levels=4))

    formulas = levels(f"x^2 + y^2 - {scale}^2", f"x^2 + y^2 - 4*{scale}^2")
    for found, given in zip(levels("auto", "Auto"), formulas, strict=True):
        assert found.dofs == given.dofs
        assert found.objective == pytest.approx(given.objective, rel=1e-9)


def test_fifty_pillars_need_one_line():
    centres = np.array([(1 + i, 1 + j) for i in range(10) for j in range(5)])
    radii = 0.2 + 0.003 * np.arange(50)

    def gaps(x, y):
        return (np.hypot(x[:, None] - centres[:, 0], y[:, None] - centres[:, 1]) - radii).min(1)

    lines = [arc(centre, radius, (0, 2 * np.pi), 0.2) for centre, radius in zip(centres, radii)]
    lines.append(polyline([(0, 0), (11, 0), (11, 6), (0, 6), (0, 0)], 0.2))
    mesh = unstructured(lines, lambda x, y: (gaps(x, y) > 0) & (x < 11), 0.2)
    domain = build_domain(COMM, lambda: with_groups(*mesh, {"all": the_rest}))
    case = sdc.refine(problem(domain, boundaries={"all": sdc.Control()}))
    case = sdc.refine(case, np.flatnonzero(case.domain.corners()[:, 0, 0] < 4))
    x, y = boundary_vertices(case).T
    on_box = (x == 0) | (x == 11) | (y == 0) | (y == 6)
    assert np.abs(gaps(x, y)[~on_box]).max() < 1e-13
    assert np.count_nonzero(~on_box) >= 2 * 7 * 50


@pytest.mark.parametrize(("length", "count"), [(2, 16), (4, 24)])
def test_an_ellipse_is_followed_round_tips_that_look_like_corners(length, count):
    angles = np.linspace(0, 2 * np.pi, 9999)
    steps = np.cumsum(np.hypot(length * np.sin(angles), np.cos(angles)))
    angles = np.interp(np.linspace(steps[0], steps[-1], count + 1), steps, angles)
    rim = np.c_[length * np.cos(angles), np.sin(angles)]
    mesh = unstructured([rim], lambda x, y: np.hypot(x / length, y) < 1, 0.6)
    domain = build_domain(COMM, lambda: with_groups(*mesh, {"rim": the_rest}))
    case = sdc.Problem(domain, boundaries={"rim": sdc.Wall()})
    x, y = boundary_vertices(sdc.refine(sdc.refine(case))).T
    assert len(x) == 4 * count and np.abs(np.hypot(x / length, y) - 1).max() < 1e-12
    assert "rim (conic)" in describe_curves(case)


def wavy_channel(n):
    mesh = with_groups(*squares(n), SIDES)
    mesh.points[:, 1] *= 1 + 0.1 * np.sin(2 * np.pi * mesh.points[:, 0])
    return problem(build_domain(COMM, lambda: mesh), sides={"top": sdc.Control()})


def test_a_spline_follows_a_wave_with_fourth_order():
    def error(n):
        x, y = boundary_vertices(sdc.refine(sdc.refine(wavy_channel(n)))).T
        top = (x > 0) & (x < 1) & (y > 0)
        return np.abs(y - 1 - 0.1 * np.sin(2 * np.pi * x))[top].max()

    assert error(32) < min(1e-5, error(16) / 12)


@pytest.mark.mpi
def test_the_bar_covers_what_a_spline_misses_and_the_run_says_so(caplog):
    angles = np.linspace(0, 2 * np.pi, 25)
    rim = (1 + 0.2 * np.cos(3 * angles))[:, None] * np.c_[np.cos(angles), np.sin(angles)]
    mesh = unstructured(
        [rim], lambda x, y: np.hypot(x, y) < 1 + 0.2 * np.cos(3 * np.arctan2(y, x)), 0.3
    )
    case = sdc.Problem(
        build_domain(COMM, lambda: with_groups(*mesh, {"rim": the_rest})),
        boundaries={"rim": sdc.Velocity(("x", "-y"))},
        quantities={"heat": sdc.quantity.Power(accuracy=1e-6)},
    )
    *_, last = sdc.adapt(case, max_dofs=20_000)
    heat, area = last.solution.quantity["heat"], np.pi * 1.02
    assert abs(heat.value - 4 * area) < heat.error < 0.01 * heat.value
    assert last.stopped == "data"
    assert COMM.rank > 0 or "the shape of boundary.rim is given only at points" in caplog.text


@pytest.mark.mpi
def test_a_resumed_run_keeps_the_spline_of_its_first_mesh(folder):
    sdc.run(wavy_channel(8), folder, theta=1, max_levels=2, plots=False)
    resumed = sdc.run(wavy_channel(8), folder, theta=1, max_levels=3, plots=False, resume=True)
    unbroken = sdc.refine(sdc.refine(wavy_channel(8)))
    np.testing.assert_allclose(
        boundary_vertices(resumed.problem), boundary_vertices(unbroken), atol=1e-14
    )


@pytest.mark.mpi
def test_circles_are_recognised_unless_the_curve_is_none(caplog):
    plain = spinning(annulus(), sdc.L2(1.0), None, None)
    named = spinning(annulus(), sdc.L2(1.0), INNER, OUTER)
    assert sdc.solve(plain).objective == pytest.approx(sdc.solve(named).objective, rel=1e-9)
    assert "inner (radius 1), outer (radius 2)." in describe_curves(plain)
    mixed = spinning(annulus(), sdc.L2(1.0), "None", None)
    radii = np.linalg.norm(boundary_vertices(sdc.refine(mixed)), axis=1)
    assert radii.min() < 0.98 and radii[radii > 1.5] == pytest.approx(2)
    assert "inner" not in describe_curves(mixed) and not caplog.text


@pytest.mark.mpi
def test_a_polygon_solves_to_the_last_digit_as_it_does_with_no_curve():
    turns = np.pi / 3 * np.arange(7)
    lines = [
        polyline([(0, 0), (1, 0), (2, 0.3), (2.3, 0.3), (2.3, 0.6), (3, 0.6), (3, 2), (0, 2)], 0.3),
        polyline([(0, 2), (0, 0)], 0.3),
        polyline(np.c_[1 + 0.3 * np.cos(turns), 1 + 0.3 * np.sin(turns)], 0.31),
    ]

    def inside(x, y):
        floor = np.interp(x, [1, 2, 2.3, 2.3001], [0, 0.3, 0.3, 0.6])
        return (y > floor) & (np.hypot(x - 1, y - 1) > 0.26)

    mesh = with_groups(*unstructured(lines, inside, 0.3), {"all": the_rest})
    domain, found = build_domain(COMM, lambda: mesh), []
    for curve in (None, "none"):
        rim = {"all": sdc.Control(direction="tangential", curve=curve)}
        case = problem(domain, boundaries=rim)
        found.append(sdc.solve(sdc.refine(case)).objective)
        assert describe_curves(case) is None
    assert found[0] == found[1]


@pytest.mark.parametrize("curve", ["auto", "y*(x^2 + y^2 - 1)"])
def test_a_corner_on_a_curve_is_at_rest(curve):
    lines = [arc((0, 0), 1, (0, np.pi), 0.3), polyline([(-1, 0), (1, 0)], 0.3)]
    mesh = unstructured(lines, lambda x, y: np.hypot(x, y) < 1, 0.3)
    domain = build_domain(COMM, lambda: with_groups(*mesh, {"rim": the_rest}))
    case = problem(domain, boundaries={"rim": sdc.Control(direction="tangential", curve=curve)})
    solution = sdc.solve(sdc.refine(case))
    assert len(solution.control_nodes.points) == 2 * len(boundary_vertices(solution.problem)) - 2
    assert np.abs(solution.control_nodes.points[:, 0]).max() < 1
    assert abs(solution.flux["rim"]) < 1e-12
