"""The bars of two-grid elements where their constant pressure spoils the flow."""

import numpy as np
import pytest
from helpers import COMM

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q
from stokes_dirichlet_control.examples.meshing import boxes, the_rest, with_groups
from stokes_dirichlet_control.mesh.triangulation import build_domain

PUSH = q.Pressure(boundary="inlet")
PUMP = sdc.Control(profile="developed")


def channel(length, counts, inlet, **changes):
    """Of the height 1, in which the rate 1 needs the pressure 12 · length."""
    ticks = np.linspace(0, length, counts[0] + 1), np.linspace(0, 1, counts[1] + 1)
    ends = {"inlet": lambda x, y: x == 0, "outlet": lambda x, y: x == length, "walls": the_rest}
    domain = build_domain(COMM, lambda: with_groups(*boxes(ticks), ends))
    sides = {"inlet": inlet, "outlet": sdc.Outflow(), "walls": sdc.Wall()}
    return sdc.Problem(domain, boundaries=sides, element="two-grid", **changes)


def covers(value, bar, true):
    return abs(value - true) <= bar < 4 * abs(value - true)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("length", "counts"), [(6, (12, 4)), (9, (12, 4)), (3, (60, 4)), (1000, (10, 10))]
)
def test_poiseuille(length, counts):
    wanted = {"quantities": {"push": PUSH}, "objective": sdc.Dissipation()}
    found = sdc.solve(channel(length, counts, sdc.Velocity(inflow=1), **wanted))
    assert covers(found.quantity["push"].value, found.quantity["push"].error, 12 * length)
    assert abs(found.objective - 6 * length) <= found.objective_error


def test_an_optimum_a_sweep_and_a_control_of_ones_own():
    goal = {"objective": sdc.Quantity("push", 1200), "regularization": sdc.L2(1e-9)}
    case = channel(100, (20, 6), PUMP, quantities={"push": PUSH}, **goal)
    for found in (sdc.solve(case), *sdc.sweep(case, [1e-9])):
        assert covers(found.amplitude["inlet"], found.amplitude_error["inlet"], 1)
    push = sdc.simulate(case, {"inlet": 1}).quantity["push"]
    assert covers(push.value, push.error, 1200)


def test_the_bar_of_a_limit_is_that_of_the_true_flow_under_the_control():
    limited = {"push": q.Pressure(boundary="inlet", lower=1200)}
    found = sdc.solve(channel(100, (20, 6), PUMP, quantities=limited, regularization=sdc.L2(1)))
    assert covers(1200, found.quantity["push"].error, 1200 * found.amplitude["inlet"])
