"""Given inflow and outflow in a domain that has no outflow condition."""

import numpy as np
import pytest
from helpers import COMM, SIDES, problem

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import (
    arc,
    polyline,
    squares,
    unstructured,
    with_groups,
)
from stokes_dirichlet_control.mesh.triangulation import build_domain

ELEMENTS = ["two-grid", "taylor-hood"]
TANGENTIAL = sdc.Control(direction="tangential")


def through(inflow, outflow, top=TANGENTIAL, **changes):
    sides = {"left": sdc.Velocity((inflow, 0)), "right": sdc.Velocity((outflow, 0)), "top": top}
    return problem(sides=sides, **changes)


@pytest.mark.mpi
@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("top", [TANGENTIAL, sdc.Control()], ids=["tangential", "vector"])
@pytest.mark.parametrize(
    ("outflow", "tolerance"),
    [
        ("pi/3*sin(pi*y)", 1e-10),
        ("2/3", 1e-12),
        ("(y > 0.3)*(y < 0.7)*2/3/0.4", 2e-3),
        ("16/3/pi*sqrt(y*(1 - y))", 1e-4),
    ],
)
def test_what_balances_before_interpolation_solves_after_it(outflow, tolerance, top, element):
    solution = sdc.solve(through("4*y*(1 - y)", outflow, top, element=element))
    for flow in (solution, solution.uncontrolled):
        assert flow.flux["right"] == pytest.approx(2 / 3, rel=tolerance)
        assert flow.flux["left"] == pytest.approx(-flow.flux["right"], rel=1e-12)
        assert abs(flow.flux["top"]) < 1e-12


def test_the_balanced_flow_converges_to_the_exact_one():
    """The flow is curl(sin²(πy) sin(x + 1))/π and a stream. Its control is held at zero."""
    flow = ("sin(2*pi*y)*sin(x + 1) + y^4 - y", "-sin(pi*y)^2*cos(x + 1)/pi")
    force = (
        "(1 + 4*pi^2)*sin(2*pi*y)*sin(x + 1) - 12*y^2",
        "(2*pi*cos(2*pi*y) - sin(pi*y)^2/pi)*cos(x + 1)",
    )
    sides = dict.fromkeys(SIDES, sdc.Velocity(flow))
    sides["top"] = sdc.Control(lower=(0, 0), upper=(0, 0))

    def error(n):
        mesh = with_groups(*squares(n), SIDES)
        mesh.points[:, 1] += 0.3 * mesh.points.prod(axis=1) * (1 - mesh.points[:, 1])
        known = {"force": force, "exact": sdc.Exact(velocity=flow), "element": "taylor-hood"}
        case = problem(build_domain(COMM, lambda: mesh), sides=sides, **known)
        return sdc.measure_error(sdc.solve(case))["total"]

    assert error(16) < error(8) / 3.8 < 0.04


@pytest.mark.parametrize("size", [1, 1e-4])
def test_a_lid_between_slip_walls_with_unequal_edges(size):
    mesh = with_groups(*squares(4), SIDES)
    mesh.points[:, 1] **= 1 + mesh.points[:, 0]
    mesh.points[:] *= size
    sides = {"top": sdc.Velocity((size, 0)), "left": sdc.Slip(), "right": sdc.Slip()}
    case = problem(build_domain(COMM, lambda: mesh), sides=sides | {"bottom": TANGENTIAL})
    np.testing.assert_allclose(list(sdc.solve(case).flux.values()), 0, atol=1e-12 * size**2)


@pytest.mark.parametrize("curve", ["auto", "(x^2 + y^2 - 1)*(x^2 + y^2 - 4)"])
def test_fluxes_balance_on_the_curves_and_not_on_their_polygons(curve):
    lines = [arc((0, 0), radius, (0, np.pi), 0.4) for radius in (1, 2)]
    lines += [polyline([(x, 0), (x + 1, 0)], 0.4) for x in (-2, 1)]
    groups = {"floor": lambda x, y: y < 1e-9, "inner": lambda x, y: np.hypot(x, y) < 1}
    mesh = unstructured(lines, lambda x, y: np.hypot(x, y) > 1, 0.4)
    domain = build_domain(COMM, lambda: with_groups(*mesh, groups | {"outer": lambda x, y: y > 0}))

    def half_ring(rate):
        inner = sdc.Velocity(("4*x", "4*y"), curve=curve)
        outer = sdc.Velocity((f"{rate}*x", f"{rate}*y"), curve=curve)
        return problem(domain, boundaries={"inner": inner, "outer": outer, "floor": TANGENTIAL})

    assert sdc.solve(half_ring(1)).flux["outer"] == pytest.approx(4 * np.pi, rel=1e-3)
    with pytest.raises(sdc.InputError, match="do not balance"):
        sdc.solve(half_ring(1.02))


@pytest.mark.mpi
@pytest.mark.parametrize("element", ELEMENTS)
def test_a_true_imbalance_is_refused_with_its_cause(element):
    message = (
        r"boundary.left and boundary.right: .* inflow of 0.666667 .* outflow of 0.66668 do not"
    )
    with pytest.raises(sdc.InputError, match=message) as refusal:
        sdc.solve(through("4*y*(1 - y)", "1.00002*pi/3*sin(pi*y)", element=element))
    assert "bounds" not in str(refusal.value)
