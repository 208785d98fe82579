"""Taylor's test, in one table of feature by dimension."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import ufl
from helpers import TARGET, VARIANTS, annulus, cube, duct, graded, problem, variant
from known_modes import wake
from manufactured import FEATURES

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q
from stokes_dirichlet_control.control.reduced import ReducedCost

ELEMENTS = ["two-grid", "taylor-hood"]
LEAST_GROWTH = {"quantities": {"g": q.Growth()}, "objective": sdc.Quantity("g")}
JETS = sdc.Control(direction="normal", lower=-0.1, upper=0.1)
KINDS = {
    "force": q.Force("bottom", [1, 2]),
    "jet": q.Force("top", [1, 2], momentum=True),
    "torque": q.Torque(["bottom", "left"], [0.3, 2]),
    "flux": q.Flux("right"),
    "pressure": q.Pressure(boundary="top"),
    "level": q.Pressure(region="east"),
    "tap": q.Pressure(point=[0.3, 0.6]),
    "velocity": q.Velocity([1, 1], boundary="right"),
    "drift": q.Velocity([1, 1], region="east"),
    "probe": q.Velocity([1, 1], point=[0.3, 0.6]),
    "shear": q.Shear("bottom"),
    "heat": q.Power(),
    "work": q.Power(boundary="top"),
    "inside": q.Integral(lambda u, grad_u, p, x: ufl.sin(u[0] * p / 20) + x[1] * grad_u[1, 0] ** 2),
    "along": q.Integral(lambda u, grad_u, p, x: p * grad_u[0, 1] * u[0], boundary="right"),
    "formula": q.Formula("force*flux/(1 + heat)"),
}


def strain(u, grad_u, x):
    last = len(u) - 1
    return (1 + x[last]) * ufl.inner(ufl.sym(grad_u), ufl.sym(grad_u)) + (u[last] - x[1]) ** 2


OBJECTIVES = {
    "tracking": sdc.Tracking(TARGET, region="east", weight=2),
    "dissipation": sdc.Dissipation(),
    "vorticity": sdc.Vorticity(region="east"),
    "sum": sdc.Tracking(TARGET) + sdc.Dissipation(weight=0.1) + sdc.Vorticity(weight=0.3),
    "own": sdc.Quadratic(strain),
}


def with_term(name, penalty, element):
    return problem(
        sides={"left": sdc.Velocity(("y*(1 - y)", 0)), "top": sdc.Control(linear_cost=(1, -2))},
        objective=OBJECTIVES[name],
        regularization=penalty(0.3, reference=("x*y", "y**2")),
        viscosity=0.2,
        force=("y", "x*y"),
        element=element,
    )


def with_term_in_space(objective, penalty, direction):
    control = sdc.Control(direction=direction, linear_cost=(1, -2, "x"))
    sides = {"bottom": control, "top": sdc.Slip()}
    return duct(cube(change=graded), sides=sides, objective=objective, regularization=penalty(0.3))


def with_quantity(name, density, target):
    needed = ["force", "flux", "heat", name] if name == "formula" else [name]
    return problem(
        quantities={known: KINDS[known] for known in needed},
        objective=sdc.Quantity(name, target, weight=2 if target else -2),
        viscosity=0.7,
        density=density,
        force=("y", 0),
    )


def with_fluid(name):
    wanted = {"drag": q.Force("top", [1, 0]), "heat": q.Power(), "tap": q.Pressure(boundary="left")}
    terms = sdc.Tracking((1, 0)) + tuple(map(sdc.Quantity, wanted))
    return FEATURES[name].controlled(objective=terms, quantities=wanted)


def with_measurements(density):
    """Two terms, of one component each."""
    points = np.random.default_rng(0).random((30, 2))
    terms = [sdc.Measurements(points, points * own) for own in ((1, np.nan), (np.nan, -2))]
    return problem(objective=terms, density=density)


def with_curved_slip(density):
    sides = {"inner": sdc.Control(direction="tangential"), "outer": sdc.Slip(slip_length=2)}
    goals = {"objective": sdc.Tracking(("y^2", 1)), "regularization": sdc.L2(0.1)}
    return sdc.Problem(annulus(), boundaries=sides, density=density, **goals)


def with_table():
    y = np.linspace(0, 1, 9)
    table = sdc.Measurements(np.c_[0 * y, y], np.c_[6 * y * (1 - y), 0 * y])
    return problem(sides={"left": sdc.Velocity(table)}, density=5)


def closed(**changes):
    sides = {"right": sdc.Velocity(("y*(1 - y)", 0)), "top": sdc.Control(direction="normal")}
    return problem(**{"sides": sides} | changes)


def row(name, make, *arguments, mpi=False, **keywords):
    marks = [pytest.mark.mpi] if mpi else []
    return pytest.param(partial(make, *arguments, **keywords), id=name, marks=marks)


QUADRATIC = [
    *(
        row(f"plane-{name}-{penalty.__name__}-{element}", with_term, name, penalty, element)
        for name in OBJECTIVES
        for penalty in (sdc.Energy, sdc.L2, sdc.H1)
        for element in ELEMENTS
    ),
    row("plane-closed", closed),
    row(
        "space-tracking",
        with_term_in_space,
        sdc.Tracking(("z", "x*y", 1), region="east"),
        sdc.H1,
        "tangential",
    ),
    row(
        "space-sum",
        with_term_in_space,
        sdc.Dissipation() + sdc.Vorticity(weight=0.3),
        sdc.L2,
        "normal",
    ),
    row("space-own", with_term_in_space, sdc.Quadratic(strain), sdc.Energy, None),
]
MILD = [
    *(
        row(f"plane-inertia-{name}-{element}", variant, name, element=element)
        for name in VARIANTS
        for element in ELEMENTS
    ),
    *(row(f"plane-measured-{k}", with_measurements, k, mpi=True) for k in (0, 20)),
    row("space-inertia", duct, density=10, mpi=True),
]
STRONG = [
    *(
        row(f"plane-{name}-{density}", with_quantity, name, density, target)
        for name in KINDS
        for density, target in ((0, None), (3, 0.5))
    ),
    *(row(f"plane-curved-slip-{k}", with_curved_slip, k) for k in (0, 3)),
    row("plane-table", with_table),
    row(
        "plane-closed-pressure",
        closed,
        sides={"right": sdc.Wall()},
        quantities={"p": KINDS["level"]},
        objective=sdc.Quantity("p", 1),
    ),
]
GROWTH = [
    row(
        "plane-wake",
        wake,
        0.9,
        0.08,
        cylinder=JETS,
        regularization=sdc.L2(1),
        mpi=True,
        **LEAST_GROWTH,
    ),
    row(
        "plane-slip",
        problem,
        density=20,
        sides={"bottom": sdc.Slip(slip_length=0.3)},
        mpi=True,
        **LEAST_GROWTH,
    ),
    row("space", lambda: duct(cube((3, 2, 2)), density=20, **LEAST_GROWTH), mpi=True),
]


@pytest.mark.parametrize("make", QUADRATIC)
def test_a_quadratic_objective_has_the_rate_two_at_every_step(make):
    np.testing.assert_allclose(sdc.taylor_test(make()).rates, 2, atol=1e-4)


@pytest.mark.parametrize("make", MILD)
def test_a_nearly_quadratic_objective_soon_has_it(make):
    assert sdc.taylor_test(make()).rates[-2:] == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("make", STRONG)
def test_any_other_objective_nears_it(make):
    assert sdc.taylor_test(make()).rates[-2:] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("name", FEATURES)
def test_each_fluid_and_body_nears_it_in_proportion_to_the_step(name):
    *_, before, last = sdc.taylor_test(with_fluid(name)).rates
    assert last == pytest.approx(2, abs=0.05) and 2 * last - before == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("make", GROWTH)
def test_a_growth_rate_nears_it_in_proportion_to_the_step(make):
    *_, before, last = sdc.taylor_test(make()).rates
    assert last == pytest.approx(2, abs=0.05) and 2 * last - before == pytest.approx(2, abs=0.01)


@pytest.mark.quick
def test_taylor_test_notices_a_wrong_gradient(monkeypatch):
    evaluate = ReducedCost.evaluate

    def wrong(*arguments):
        point = evaluate(*arguments)
        return replace(point, gradient=1.05 * point.gradient)

    monkeypatch.setattr(ReducedCost, "evaluate", wrong)
    assert sdc.taylor_test(problem()).rates[-1] < 1.3
