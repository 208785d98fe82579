"""Each kind of quantity is the number that the manual names, and has its gradient."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from helpers import cube, problem, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q

pytestmark = pytest.mark.mpi

VISCOSITY, LEVEL = 3.0, 101_325.0


def channel(dim, **changes):
    """u = s(1 − s) across a unit gap, under its own weight.

    Taylor–Hood elements hold it exactly.
    """
    s, zeros = "yz"[dim - 2], [0] * (dim - 1)
    inlet = sdc.Velocity((f"{s}*(1 - {s})", *zeros))
    boundaries = {"left": inlet, "right": sdc.Pressure(f"{LEVEL} - 10*{s}")}
    boundaries |= {"top": sdc.Wall(), "bottom": sdc.Wall()}
    boundaries |= {"front": sdc.Slip(), "back": sdc.Slip()} if dim == 3 else {}
    fluid = {"viscosity": VISCOSITY, "force": (*zeros, -10), "element": "taylor-hood"}
    return sdc.Problem(square() if dim == 2 else cube(), boundaries=boundaries, **fluid | changes)


def channel_quantities(dim):
    """With p = LEVEL + 6(1 − x) − 10s."""

    def at(x, s):
        return [x, *[0.4] * (dim - 2), s]

    along, up = np.eye(dim)[0], np.eye(dim)[-1]
    axis = None if dim == 2 else [0, -1, 0]
    return {
        "drag": (q.Force(["top", "bottom"], 5 * along), 6),
        "weight": (q.Force(["top", "bottom"], -up), 10),
        "torque": (q.Torque("top", at(0, 0), axis), (LEVEL - 10) / 2 + 1 - 3),
        "rate": (q.Flux("right"), 1 / 6),
        "inlet": (q.Pressure(boundary="left"), LEVEL + 1),
        "east": (q.Pressure(region="east"), LEVEL - 3.5),
        "tap": (q.Pressure(point=at(0.3, 0.7)), LEVEL - 2.8),
        "probe": (q.Velocity(-along, point=at(0.3, 0.7)), -0.21),
        "mean": (q.Velocity(along, region="east"), 1 / 6),
        "entry": (q.Velocity(along, boundary="left"), 1 / 6),
        "shear": (q.Shear("top"), 3),
        "heat": (q.Power(), 1),
        "half": (q.Power(region="east"), 0.5),
        "work": (q.Power(boundary=["left", "right"]), 1),
        "drop": (q.Formula("Inlet - east"), 4.5),
        "nested": (q.Formula("sqrt(drop/2)/rate"), 9),
    }


@pytest.mark.parametrize(("dim", "method"), [(2, "direct"), (2, "iterative"), (3, "iterative")])
def test_each_kind_in_a_channel(dim, method):
    rows = channel_quantities(dim)
    if dim == 3:
        rows = {name: rows[name] for name in ("drag", "torque", "rate", "tap", "probe")}
    case = channel(dim, quantities={name: kind for name, (kind, _) in rows.items()})
    solution = sdc.solve(case, method=method)
    for name, (_, true) in rows.items():
        reading = solution.quantity[name]
        assert (name, reading.value) == (name, pytest.approx(true, rel=1e-12, abs=1e-8))
        assert reading.error < 1e-6
    assert solution.mean_pressure["left"] == pytest.approx(LEVEL + 1, abs=1e-8)


def test_momentum_and_a_users_own_integrals():
    def stress_work(u, grad_u, p, x, n):
        return ufl.dot(VISCOSITY * (grad_u + grad_u.T) * n - (p - LEVEL) * n, u)

    quantities = {
        "push": q.Force("right", [1, 0]),
        "jet": q.Force("right", [1, 0], momentum=True),
        "moment": sdc.Integral(lambda u, grad_u, p, x: ufl.exp(x[0]) * grad_u[0, 1] * p),
        "work": sdc.Integral(stress_work, boundary="left"),
    }
    found = sdc.solve(channel(2, density=2, quantities=quantities)).quantity
    assert found["jet"].value - found["push"].value == pytest.approx(2 / 30)
    assert found["moment"].value == pytest.approx((np.e - 1) * 10 / 6)
    assert found["work"].value == pytest.approx(1 / 6)


@pytest.mark.quick
def test_a_force_on_a_flat_part_is_the_one_that_each_solve_gives():
    solution = sdc.solve(problem(quantities={"f": q.Force("bottom", [3, 4])}))
    for flow in (solution, solution.uncontrolled):
        assert flow.quantity["f"].value == pytest.approx(np.dot(flow.force["bottom"], [0.6, 0.8]))
    assert float(solution.quantity["f"]) == solution.quantity["f"].value
    assert solution.uncontrolled.quantity["f"].error is not None


def test_a_given_control_gets_the_bars_of_its_plain_flow():
    quantities = {"f": q.Force("bottom", [1, 2]), "p": q.Pressure(point=[0.3, 0.6])}
    lid = ("min(x, 1 - x)", 0)  # The mesh holds it exactly.
    given = sdc.simulate(problem(quantities=quantities), {"top": lid}).quantity
    plain = problem(sides={"left": sdc.Wall(), "top": sdc.Velocity(lid)}, quantities=quantities)
    for name, reading in sdc.solve(replace(plain, objective=())).quantity.items():
        assert given[name].value == pytest.approx(reading.value)
        assert given[name].error == pytest.approx(reading.error, rel=1e-3)
