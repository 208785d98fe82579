"""Viscosities that vary by many powers of ten, or that have only a limit at rest."""

import numpy as np
import pytest
from bodies import pipe
from helpers import annulus, square
from scipy.integrate import quad
from scipy.optimize import brentq

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q

pytestmark = pytest.mark.mpi
WALLS = sdc.Wall(where="otherwise")
PUSH = {"push": q.Pressure(boundary="left")}


def power_law(consistency, offset, exponent):
    text = f"{consistency}*(shear_rate + {offset})^{exponent}"
    return text, lambda g: consistency * g * (g + offset) ** exponent


def papanastasiou(viscosity, yield_stress, time):
    text = f"{viscosity} + {yield_stress}*(1 - exp(-{time}*shear_rate))/shear_rate"
    return text, lambda g: viscosity * g - yield_stress * np.expm1(-time * g)


def channel_rate(stress_at, gradient, width):
    def shear_rate(y):
        return np.exp(brentq(lambda log: stress_at(np.exp(log)) - gradient * y, -90, 30))

    return 2 * quad(lambda y: y * shear_rate(y), 0, width / 2, epsabs=0)[0]


def channel(law, inlet, width, **more):
    sides = {"left": inlet, "right": sdc.Outflow(), "walls": WALLS}
    domain = pipe(7, lambda x: x * [2 * width, width], None)
    return sdc.Problem(domain, boundaries=sides, viscosity=law, **more)


CHANNELS = {
    "yield": (papanastasiou(1, 1, 100), 5, 1),
    "gel in SI units": (papanastasiou(0.01, 20, 1000), 6e4, 1e-3),
    "thinning": (power_law(1, 1e-12, -0.8), 5, 1),
    "thickening": (power_law(1, 1e-8, 1.5), 5, 1),
    "ice": (power_law(1e8, 1e-20, -0.6667), 100, 1e3),
}


@pytest.mark.parametrize(("law", "gradient", "width"), CHANNELS.values(), ids=CHANNELS)
def test_a_rate_takes_the_exact_pressure(law, gradient, width):
    inlet = sdc.Velocity(inflow=channel_rate(law[1], gradient, width))
    found = sdc.solve(channel(law[0], inlet, width, quantities=PUSH)).quantity["push"]
    assert abs(found.value - 2 * width * gradient) < min(found.error, 0.005 * found.value)


@pytest.mark.parametrize("name", ["yield", "thinning", "thickening", "ice"])
def test_a_pressure_drives_the_exact_rate(name):
    (law, stress_at), gradient, width = CHANNELS[name]
    flow = sdc.solve(channel(law, sdc.Pressure(2 * width * gradient), width))
    # A thinning fluid's rate goes with a high power of the pressure, so that measures its error.
    lowest, highest = (channel_rate(stress_at, k * gradient, width) for k in (0.98, 1.02))
    assert lowest < flow.flux["right"] < highest


def test_a_power_law_in_a_pipe():
    sides = {"left": sdc.Velocity(inflow=np.pi), "right": sdc.Outflow(), "walls": WALLS}
    domain, law = pipe(8, lambda x: x * [5, 1]), "(shear_rate + 1e-8)^-0.5"
    case = sdc.Problem(domain, boundaries=sides, viscosity=law, quantities=PUSH)
    found = sdc.solve(case).quantity["push"]
    assert abs(found.value - 10 * np.sqrt(5)) < found.error < 0.1


def test_the_torque_of_a_power_law_whose_floor_is_far_below_the_flow():
    sides = {"inner": sdc.Velocity(("-y", "x")), "outer": sdc.Wall()}
    torque = {"torque": q.Torque("inner", [0, 0], accuracy=5e-3)}
    law, _ = power_law(1, 1e-9, -0.8)
    case = sdc.Problem(annulus(), boundaries=sides, viscosity=law, quantities=torque)
    found = list(sdc.adapt(case))[-1].solution.quantity["torque"]
    assert abs(found.value + 2 * np.pi * (10 / (1 - 2.0**-10)) ** 0.2) < found.error


@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_the_lid_of_a_cavity_of_paste_supplies_its_heat(method):
    sides = {"top": sdc.Velocity(("16*x^2*(1 - x)^2", 0)), "walls": WALLS}
    balance = {"heat": q.Power(), "work": q.Power(boundary="top")}
    law, _ = papanastasiou(1, 20, 1000)
    case = sdc.Problem(square(8), boundaries=sides, viscosity=law, quantities=balance)
    flow = sdc.solve(case, method=method)
    heat, work = flow.quantity.values()
    assert heat.value == pytest.approx(work.value, rel=0.01)
    assert np.abs(flow.at((0.5, 0.15))).max() < 1e-3  # It has not yielded there.


@pytest.mark.parametrize(
    ("law", "limit"),
    [
        ("1 + (1 - exp(-100*shear_rate))/shear_rate", 101),
        ("1e-3 + 5*(1 - exp(-1e-3*shear_rate))/shear_rate", 6e-3),
        ("(2 + sqrt(1/shear_rate)*(1 - exp(-sqrt(9*shear_rate))))^2", 25),
        ("1 + tanh(50*shear_rate)/shear_rate", 51),
        ("1 + log(3*shear_rate + sqrt(1 + (3*shear_rate)^2))/shear_rate", 4),
        ("(1 + x)*(1 - exp(-7*shear_rate))/shear_rate", 7),
    ],
)
def test_a_law_keeps_its_digits_on_the_way_to_its_limit_at_rest(law, limit):
    stated = channel(law, sdc.Pressure(1), 1).statement.law
    rates = np.r_[0, np.logspace(-30, -15)]
    assert stated.at(np.zeros((len(rates), 2)), rates) == pytest.approx(limit, rel=1e-5)


def test_a_creeping_flow_feels_that_limit():
    flow = sdc.solve(channel(papanastasiou(1, 1, 100)[0], sdc.Velocity(inflow=1e-20), 1))
    assert flow.mean_pressure["left"] == pytest.approx(24 * 101e-20, rel=1e-5, abs=0)


def test_a_law_with_no_limit_at_rest_is_refused():
    with pytest.raises(sdc.InputError, match=r"must be positive and finite.*add a little"):
        channel("(1 - exp(-shear_rate))/shear_rate^1.5", sdc.Pressure(1), 1)
