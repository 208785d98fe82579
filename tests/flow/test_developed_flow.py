"""An inflow that is given by its rate, or chosen by a pump, is that of the actual fluid."""

from dataclasses import replace

import numpy as np
import pytest
from bodies import pipe
from helpers import COMM, cube, largest_gap, square
from scipy.integrate import quad
from scipy.optimize import brentq

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q
from stokes_dirichlet_control.control.discrete.problem import discretize
from stokes_dirichlet_control.examples.meshing import boxes, the_rest, with_groups
from stokes_dirichlet_control.mesh.triangulation import build_domain

pytestmark = pytest.mark.mpi
THINNING = "(shear_rate + 0.001)^-0.5"
PUSH = {"push": q.Pressure(boundary="left")}


def shear_rate(stress):
    return brentq(lambda g: g / np.sqrt(g + 1e-3) - stress, 0, 1e4, xtol=1e-14)


def channel_rate(gradient, width=1.0, slip_length=0.0):
    inside = 2 * quad(lambda y: y * shear_rate(gradient * y), 0, width / 2)[0]
    return inside + width * slip_length * shear_rate(gradient * width / 2)


def pipe_rate(gradient, slip_length=0.0):
    inside = quad(lambda r: np.pi * r**2 * shear_rate(gradient * r / 2), 0, 1)[0]
    return inside + np.pi * slip_length * shear_rate(gradient / 2)


def duct(domain, inlet, slip_length=0.0, **more):
    rest = {"where": "otherwise"}
    walls = sdc.Slip(slip_length=slip_length, **rest) if slip_length else sdc.Wall(**rest)
    sides = {"left": inlet, "right": sdc.Outflow(), "walls": walls}
    return sdc.Problem(domain, boundaries=sides, **{"viscosity": THINNING} | more)


def inlet_speeds(case):
    """The points of the boundary at x = 0, and the velocity along x that they are given."""
    discrete = discretize(case)
    at_inlet = discrete.boundary.points[:, 0] == 0
    return discrete.boundary.points[at_inlet], discrete.constraints.given[at_inlet, 0]


@pytest.mark.parametrize(
    ("domain", "rate_of", "slip_length", "sign"),
    [
        (lambda: square(6), channel_rate, 0, 1),
        (lambda: square(6, 30), channel_rate, 0, -1),
        (lambda: pipe(6), pipe_rate, 0, 1),
        (lambda: pipe(6), pipe_rate, 0.2, 1),
    ],
    ids=["channel", "turned and sucking", "pipe", "slipping pipe"],
)
def test_a_thinning_fluid_needs_no_room_to_develop(domain, rate_of, slip_length, sign):
    inlet = sdc.Velocity(inflow=sign * rate_of(5, slip_length=slip_length))
    found = sdc.solve(duct(domain(), inlet, slip_length, quantities=PUSH)).quantity["push"]
    assert abs(found.value - 5 * sign) < found.error < 0.05


def test_a_viscosity_of_the_place_shapes_the_inflow():
    """For ν = 1/(1 + y), a unit gradient drives the rate 13/108."""
    case = duct(square(8), sdc.Velocity(inflow=13 / 108), viscosity="1/(1 + y)")
    points, speeds = inlet_speeds(case)
    y = points[:, 1]
    assert speeds == pytest.approx(5 / 9 * (y + y**2 / 2) - y**2 / 2 - y**3 / 3, abs=1e-5)


def test_two_fluids_side_by_side_in_a_shallow_layer():
    """Away from the walls and from each other, their speeds are as their fluidities."""
    case = duct(square(20), sdc.Velocity(inflow=1), viscosity="where(y > 0.5, 3, 1)", depth=0.05)
    points, speeds = inlet_speeds(case)
    thin, thick = (speeds[np.isclose(points[:, 1], y)].item() for y in (0.25, 0.75))
    assert thin / thick == pytest.approx(3, rel=1e-4)


def test_separate_openings_share_one_pressure_gradient():
    grid = boxes([np.linspace(0, 1, 3), np.linspace(0, 1, 41)])
    ends = {"left": lambda x, y: (x == 0) & (abs(y - 0.3) > 0.1), "right": lambda x, y: x == 1}
    domain = build_domain(COMM, lambda: with_groups(*grid, ends | {"rest": the_rest}))
    inlet = sdc.Velocity(inflow=channel_rate(9, 0.2) + channel_rate(9, 0.6))
    points, speeds = inlet_speeds(duct(domain, inlet))
    for centre, width in ((0.1, 0.2), (0.7, 0.6)):
        peak = quad(lambda y: shear_rate(9 * y), 0, width / 2)[0]
        assert speeds[np.isclose(points[:, 1], centre)] == pytest.approx(peak, rel=1e-3)


@pytest.mark.parametrize("slip_length", [0, 0.3])
def test_in_space_it_is_the_flow_that_a_pressure_drives(slip_length):
    case = duct(cube((1, 6, 6), lambda x: x * [0.2, 1, 1]), sdc.Pressure(1), slip_length)
    driven = sdc.solve(case, method="direct")
    inlet = {"left": sdc.Velocity(inflow=driven.flux["right"])}
    points, speeds = inlet_speeds(replace(case, boundaries=case.boundaries | inlet))
    assert speeds == pytest.approx(driven.at(points)[:, 0], abs=0.01 * speeds.max())


def test_the_bar_covers_the_error_of_the_profile():
    """So close to the inlet, that is most of the error."""
    middle = {"speed": q.Velocity([1, 0], point=[0.01, 0.5])}
    case = duct(square(3), sdc.Velocity(inflow=channel_rate(5)), quantities=middle)
    found = sdc.solve(case).quantity["speed"]
    assert abs(found.value - quad(lambda y: shear_rate(5 * y), 0, 0.5)[0]) < found.error


def test_the_bars_compare_a_polygon_with_the_flow_of_the_round_inlet():
    def rounded(x):
        y, z = 2 * x[:, 1] - 1, 2 * x[:, 2] - 1
        scale = np.maximum(abs(y), abs(z)) / np.hypot(y, z).clip(1e-9)
        return np.c_[2 * x[:, 0], scale * y, scale * z]

    sides = {
        "left": sdc.Velocity(inflow=np.pi / 16),
        "right": sdc.Outflow(),
        "walls": sdc.Wall(where="otherwise", curve="y^2 + z^2 - 1"),
    }
    discrete = discretize(sdc.Problem(cube((1, 4, 4), rounded), boundaries=sides))
    boundary, constraints = discrete.boundary, discrete.constraints
    points = boundary.spaces.pair.facet_rule[0] @ boundary.facets.corners[boundary.part == 0]
    exact = (1 - points[..., 1] ** 2 - points[..., 2] ** 2) / 8
    true = constraints.developed[0].truth(constraints.given)[..., 0]
    assert true == pytest.approx(exact, abs=0.01 * exact.max())  # The polygon's own is 5% off.


def pumped(**more):
    pump = sdc.Control(profile="developed", linear_cost=("y*(1 - y)/10", 0))
    return duct(square(4), pump, **{"objective": sdc.Tracking(("8*y^2*(1 - y)^2", 0))} | more)


def test_a_pump_gives_the_flow_of_an_inflow_of_its_rate():
    flow = sdc.simulate(pumped(), {"left": 0.7})
    given = sdc.solve(duct(square(4), sdc.Velocity(inflow=0.7)))
    assert flow.velocity.x.array == pytest.approx(given.velocity.x.array, abs=1e-8)
    assert largest_gap(sdc.simulate(pumped()).velocity, lambda x, y: (0, 0)) == 0


def test_a_pump_finds_the_best_of_the_developed_flows():
    """This fluid's profile flattens as the rate rises, which the gradient must know."""
    case = pumped(viscosity="(shear_rate + 2)^-0.9", regularization=sdc.L2(0.1))
    best = sdc.solve(case)
    rate = best.amplitude["left"]
    below, at, above = (sdc.simulate(case, {"left": k * rate}).objective for k in (0.999, 1, 1.001))
    assert at == pytest.approx(best.objective, rel=1e-8)
    assert abs(above - below) < 0.01 * (above + below - 2 * at)
    nodes = best.control_nodes
    assert nodes.control == pytest.approx(best.at(nodes.points), abs=1e-10)


def test_a_pump_meets_a_limit_with_its_developed_flow():
    limited = {"push": q.Pressure(boundary="left", upper=5)}
    best = sdc.solve(pumped(objective=sdc.Flux("right", 2), quantities=limited))
    assert best.amplitude["left"] == pytest.approx(channel_rate(5), rel=5e-3)
