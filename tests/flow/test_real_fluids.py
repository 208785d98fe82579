"""A viscosity that varies, and outlets with a resistance or with backflow."""

from dataclasses import replace

import numpy as np
import pytest
from bodies import pipe
from helpers import annulus, cube, problem, square
from scipy.integrate import quad
from scipy.optimize import brentq

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q

pytestmark = pytest.mark.mpi
both_methods = pytest.mark.parametrize("method", ["direct", "iterative"])
BLOOD = "0.00345 + (0.056 - 0.00345)*(1 + (3.313*shear_rate)^2)^((0.3568 - 1)/2)"
THINNING, THICKENING = "(1 + (1e4*shear_rate)^2)^-0.35", "(1 + (3e3*shear_rate)^2)^0.5"
LAWS = {
    BLOOD: lambda g: 0.00345 + (0.056 - 0.00345) * (1 + (3.313 * g) ** 2) ** ((0.3568 - 1) / 2),
    THINNING: lambda g: (1 + (1e4 * g) ** 2) ** -0.35,
    THICKENING: lambda g: (1 + (3e3 * g) ** 2) ** 0.5,
}


def tube(inlet, outlet=None, radius=1.0, wall=None, **changes):
    sides = {"left": inlet, "right": outlet or sdc.Outflow(), "top": wall or sdc.Wall()}
    domain = pipe(4, lambda x: x * [2 * radius, radius])
    return sdc.Problem(domain, boundaries=sides, **{"element": "taylor-hood"} | changes)


@pytest.mark.slow
@both_methods
@pytest.mark.parametrize(
    ("law", "radius", "wall_rate", "length"),
    [
        (BLOOD, 2e-3, 50, None),
        (BLOOD, 2e-3, 50, 1e-3),
        (THINNING, 1, 2, None),
        (THICKENING, 1, 0.4, None),
    ],
    ids=["blood", "slipping", "thinning", "thickening"],
)
def test_a_developed_flow_passes_both_ends_undisturbed(law, radius, wall_rate, length, method):
    """The last two viscosities vary by a factor of 1,000, and are found from rest."""
    stress = LAWS[law](wall_rate) * wall_rate

    def shear_rate(r):
        return brentq(
            lambda g: LAWS[law](g) * g - stress * r / radius, 0, 2 * wall_rate, xtol=1e-15
        )

    flux = quad(lambda r: np.pi * r**2 * shear_rate(r), 0, radius, epsabs=0)[0]
    flux += np.pi * radius**2 * wall_rate * (length or 0)
    quantities = {
        "rate": q.Flux("right", accuracy=3e-4),
        "shear": q.Shear("top"),
        "heat": q.Power(),
    }
    wall = length and sdc.Slip(slip_length=length)
    case = tube(sdc.Pressure(4 * stress), None, radius, wall, viscosity=law, quantities=quantities)
    last = list(sdc.adapt(case, method=method))[-1]
    rate, shear, heat = last.solution.quantity.values()
    assert last.stopped == "accuracy" and abs(rate.value - flux) < rate.error
    assert shear.value == pytest.approx(stress, rel=2e-3)
    assert length or abs(heat.value - 4 * stress * flux) < heat.error


def test_the_torque_on_a_ring_of_varying_viscosity():
    """For ν = r², the angular speed between the circles is (16/r⁴ − 1)/15."""
    sides = {"inner": sdc.Velocity(("-y", "x"), curve="auto"), "outer": sdc.Wall(curve="auto")}
    torque = {"torque": q.Torque("inner", [0, 0], accuracy=1e-3)}
    case = sdc.Problem(
        annulus(), boundaries=sides, viscosity="x^2 + y^2", quantities=torque, element="taylor-hood"
    )
    found = list(sdc.adapt(case))[-1].solution.quantity["torque"]
    assert abs(found.value + 2 * np.pi * 64 / 15) < found.error


@both_methods
@pytest.mark.parametrize("law", [THINNING, "10^(3*x)", "where(y > 0.5, 1000, 1)"])
def test_a_cavity_whose_viscosity_varies_a_thousandfold(law, method):
    sides = {"top": sdc.Velocity(("4*x*(1 - x)", 0)), "rest": sdc.Wall(where="otherwise")}
    balance = {"heat": q.Power(), "work": q.Power(boundary="top")}
    case = sdc.Problem(
        square(12), boundaries=sides, viscosity=law, quantities=balance, element="taylor-hood"
    )
    heat, work = sdc.solve(case, method=method).quantity.values()
    finer = sdc.solve(sdc.refine(case), method=method).quantity["heat"]
    assert abs(heat.value - finer.value) < heat.error and finer.error < heat.error
    assert abs(heat.value - work.value) < finer.error / 10  # Their quadratures differ.


@both_methods
def test_a_varying_viscosity_and_a_resistance_in_space(method):
    """Between plates with ν = 1/(1 + z), a unit gradient drives the rate 13/108."""
    sides = {
        "left": sdc.Pressure(1 + 5 * 13 / 108),
        "right": sdc.Outflow(resistance=5),
        **dict.fromkeys(("front", "back"), sdc.Slip()),
        **dict.fromkeys(("top", "bottom"), sdc.Wall()),
    }
    flow = sdc.solve(
        sdc.Problem(cube((2, 2, 6)), boundaries=sides, viscosity="1/(1 + z)"), method=method
    )
    assert flow.flux["right"] == pytest.approx(13 / 108, rel=2e-4)


@both_methods
@pytest.mark.parametrize("element", ["taylor-hood", "two-grid"])
@pytest.mark.parametrize("density", [0, 1e3])
def test_large_resistances_set_the_split(method, element, density):
    outlets = {"right": sdc.Outflow(resistance=1e13), "top": sdc.Pressure(1e3, resistance=3e13)}
    sides = {"left": sdc.Velocity(inflow=1e-9), "bottom": sdc.Wall()} | outlets
    domain = pipe(6, lambda x: 1e-3 * x, None)
    case = sdc.Problem(
        domain, boundaries=sides, viscosity=1e-3, depth=1e-3, density=density, element=element
    )
    flow = sdc.solve(case, method=method)
    assert flow.flux["right"] == pytest.approx(0.775e-9, rel=1e-5, abs=0)
    assert flow.mean_pressure["top"] == pytest.approx(7750, rel=1e-5)


def test_a_resistance_in_the_whole_hessian():
    case = problem(
        sides={"right": sdc.Outflow(resistance=3)},
        objective=sdc.Vorticity() + sdc.Tracking((1, 0), weight=1e-3),
        regularization=sdc.L2(1e-8),
    )
    fast, slow = (sdc.solve(case, method=method) for method in ("direct", "reference"))
    assert fast.objective == pytest.approx(slow.objective, rel=1e-8)


def test_backflow_is_named_where_it_breaks_a_solve_and_cures_it():
    sides = {"left": sdc.Outflow(), "rest": sdc.Wall(where="otherwise")}
    case = sdc.Problem(
        square(12),
        boundaries=sides,
        viscosity=0.005,
        density=1,
        force=("6*(y - 0.5)", 0),
        element="taylor-hood",
    )
    with pytest.raises(sdc.SolveError, match=r'boundary.left.*backflow = "damped"'):
        sdc.solve(case)
    damped = sides | {"left": sdc.Outflow(backflow="damped")}
    assert sdc.solve(replace(case, boundaries=damped)).at([0, 0.75])[0] > 0.1


def test_damping_changes_no_flow_that_only_leaves():
    flows = [
        sdc.solve(tube(sdc.Velocity(("1 - y^4", 0)), sdc.Outflow(backflow=word), density=20))
        for word in (None, "damped")
    ]
    assert flows[0].mean_pressure == pytest.approx(flows[1].mean_pressure, rel=1e-9)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"viscosity": "x - 0.5"}, r"positive and finite, and is -0.\d+ at \("),
        ({"viscosity": "(x - 0.5)^2 + (y - 0.5)^2 - 0.01"}, r"is -0.0\d+ at \(0.[45]"),
        ({"viscosity": "shear_rate^-0.5"}, "is inf at .*add a little"),
        ({"viscosity": "1 - shear_rate"}, r"is -\S+ at .*for the shear rate"),
        ({"viscosity": "1 + gamma"}, "'gamma' is unknown"),
        ({"viscosity": "1 + shear_rate", "depth": 1}, "Solve such a flow in 3D"),
        ({"sides": {"right": sdc.Outflow(resistance=-1)}}, "right.resistance must"),
        ({"sides": {"right": sdc.Outflow(backflow="none")}}, "right.backflow: 'none'"),
    ],
)
def test_refusals(changes, words):
    sides = {"left": sdc.Velocity(inflow=1), "top": sdc.Wall()} | changes.get("sides", {})
    with pytest.raises(sdc.InputError, match=words):
        sdc.solve(problem(**changes | {"sides": sides}))


def test_the_pressure_behind_a_resistance_changes_no_correction_and_no_bar():
    quantities = {"shear": q.Shear("top"), "pressure": q.Pressure(boundary="left")}
    bent = pipe(8, lambda x: np.c_[4 * x[:, 0], x[:, 1] * (1 + np.sin(np.pi * x[:, 0]) / 5)])

    def readings(resistance):
        sides = {"left": sdc.Velocity(inflow=1), "top": sdc.Wall(curve="auto")}
        sides["right"] = sdc.Outflow(resistance=resistance)
        case = sdc.Problem(bent, boundaries=sides, quantities=quantities, element="taylor-hood")
        return sdc.solve(case).quantity.values()

    for found, plain, added in zip(readings(1e6), readings(None), (0, 1e6)):
        assert found.value - added == pytest.approx(plain.value, rel=1e-4)
        assert found.error == pytest.approx(plain.error, rel=0.01)
