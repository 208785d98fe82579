"""Curved walls: their shape, and the limit that refinement reaches on them."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import COMM, problem

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import the_rest, with_groups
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
    """With u = (r + 4/r)/5 around the centre, the dissipation of unit speed is 2π · 3/5."""
    stiffness = {sdc.L2: 1, sdc.H1: 1, sdc.Energy: 5 / 3}[type(penalty)]
    return -np.pi / (3 / 5 + penalty.rho * stiffness)


@pytest.mark.parametrize("element", ["two-grid", "taylor-hood"])
@pytest.mark.parametrize("penalty", [sdc.H1(1.0), sdc.L2(1.0), sdc.Energy(1.0)], ids=repr)
def test_uneven_edges_converge_with_second_order(penalty, element):
    solutions = [sdc.solve(spinning(uneven_ring(n), penalty, element=element)) for n in (32, 64)]
    coarse, fine = (abs(s.objective / spinning_optimum(penalty) - 1) for s in solutions)
    assert fine < (1.4 * 2 * np.pi / 64) ** 2 / 2  # The square of the longest edge.
    assert coarse / fine > 3.5
    assert solutions[1].flux == pytest.approx({"inner": 0, "outer": 0}, abs=1e-14)


def test_a_normal_control_points_along_the_radius():
    boundaries = {"inner": sdc.Control(direction="normal", curve=INNER), "outer": sdc.Outflow()}
    nodes = sdc.solve(problem(uneven_ring(16), boundaries=boundaries)).control_nodes
    inwards = -nodes.points / np.linalg.norm(nodes.points, axis=1, keepdims=True)
    np.testing.assert_allclose(nodes.control, nodes.scalar[:, None] * inwards, atol=1e-8)


def test_methods_agree_on_sealed_parts():
    case = spinning(uneven_ring(16), sdc.Energy(0.1), objective=sdc.Tracking(("1 - y", "x*x")))
    direct, *others = (sdc.solve(case, method=m) for m in ("direct", "iterative", "reference"))
    for other in others:
        np.testing.assert_allclose(other.velocity.x.array, direct.velocity.x.array, atol=1e-7)
    assert direct.flux == pytest.approx({"inner": 0, "outer": 0}, abs=1e-14)
    np.testing.assert_allclose(sdc.taylor_test(case).rates, 2, atol=1e-4)
