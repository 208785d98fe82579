"""Under a constant force, an outflow's pressure is hydrostatic and has the mean zero."""

from dataclasses import replace

import numpy as np
import pytest
from bodies import pipe
from helpers import COMM, cube, largest_gap, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q
from stokes_dirichlet_control.examples.meshing import arc, the_rest, unstructured, with_groups
from stokes_dirichlet_control.mesh.triangulation import build_domain

pytestmark = pytest.mark.mpi
WALLS = sdc.Wall(where="otherwise")
G = 9810.0


def channel(domain, outlet=None, **more):
    sides = {"left": sdc.Velocity(inflow=0.1), "right": outlet or sdc.Outflow(), "walls": WALLS}
    return sdc.Problem(domain, boundaries=sides, **more)


@pytest.mark.parametrize("force", [(0, -G), ("0*x", f"-{G} + 0*y"), lambda x: (0, -G)])
def test_gravity_across_a_channel_changes_only_the_pressure(force):
    quantities = {"heat": q.Power(), "push": q.Pressure(boundary="left")}
    flow = sdc.solve(channel(square(), force=force, quantities=quantities))
    assert largest_gap(flow.velocity, lambda x, y: (0.6 * y * (1 - y), 0)) < 1e-10
    assert largest_gap(flow.pressure, lambda x, y: (1.2 * (1 - x) + G * (0.5 - y),)) < 1e-8
    assert [each.value for each in flow.quantity.values()] == pytest.approx([0.12, 1.2])
    assert flow.force["walls"] == pytest.approx((1.2, -G))
    assert max(each.error for each in flow.quantity.values()) < 1e-6


@pytest.mark.parametrize(
    ("case", "force"),
    [
        (lambda: channel(square(4, 30)), (0, -G)),
        (lambda: channel(square(), element="two-grid"), (0, -G)),
        (lambda: channel(square(), sdc.Outflow(resistance=7), density=50), (G, -G)),
        (lambda: channel(square(), depth=0.2), (0, -G)),
        (lambda: channel(pipe(4, lambda x: x + np.outer(x[:, 0] * x[:, 1], [0.5, 0]))), (-G, 0)),
        (lambda: channel(cube()), (0, G / 2, -G)),
    ],
    ids=["tilted", "two-grid", "resistance and inertia", "depth", "cone about an axis", "space"],
)
def test_it_changes_neither_the_flow_nor_the_mean_pressure_of_the_outflow(case, force):
    light = sdc.solve(case := case())
    heavy = sdc.solve(replace(case, force=force))
    assert heavy.velocity.x.array == pytest.approx(light.velocity.x.array, abs=1e-8)
    assert heavy.mean_pressure["right"] == pytest.approx(light.mean_pressure["right"], abs=1e-6)


@pytest.mark.parametrize(
    "ends",
    [
        {"left": sdc.Outflow(), "right": sdc.Outflow()},
        {"ends": sdc.Outflow(where="abs(x - 0.5) > 0.499")},
    ],
    ids=["two parts", "one part"],
)
def test_the_fluid_falls_between_separate_openings(ends):
    flow = sdc.solve(sdc.Problem(square(), boundaries=ends | {"walls": WALLS}, force=(2, -G)))
    assert largest_gap(flow.velocity, lambda x, y: (y * (1 - y), 0)) < 1e-9
    assert largest_gap(flow.pressure, lambda x, y: (G * (0.5 - y),)) < 1e-8


def test_outflows_that_touch_are_one_opening():
    sides = {"right": sdc.Outflow(), "top": sdc.Outflow(), "walls": WALLS}
    still = sdc.solve(sdc.Problem(square(), boundaries=sides, force=(0, -G)))
    assert largest_gap(still.velocity, lambda x, y: (0, 0)) < 1e-10
    assert largest_gap(still.pressure, lambda x, y: (G * (0.75 - y),)) < 1e-8


def test_the_mean_is_that_of_the_curve():
    """The centroid of a half circle lies at 2/π of its radius. Its polygon's is 0.004 lower."""
    sides = {"dome": sdc.Outflow(where="x^2 + y^2 > 3 and y > 0", curve="auto"), "walls": WALLS}
    upper = arc((0, 0), 2, (0, np.pi), 0.4)
    mesh = unstructured([upper, arc((0, 0), 2, (np.pi, 2 * np.pi), 0.4)], lambda x, y: x < 9, 0.4)
    disc = build_domain(COMM, lambda: with_groups(*mesh, {"all": the_rest}))
    still = sdc.solve(sdc.Problem(disc, boundaries=sides, force=(0, -1)))
    assert still.at((0, 0), "pressure") == pytest.approx(4 / np.pi, abs=1e-4)


def test_a_given_pressure_is_the_same_at_every_height():
    flow = sdc.solve(channel(square(), sdc.Pressure(0), force=(0, -G)))
    assert flow.at((1, 0.75))[0] < -10
