"""The shear stress on the floor of a shallow layer."""

import numpy as np
import pytest
from bodies import pipe
from helpers import problem
from scipy.integrate import quad

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q

pytestmark = pytest.mark.mpi
WIDTH, DEPTH, VISCOSITY = 1e-3, 2e-4, 1e-3


def chip(inlet, limits=(), **more):
    sides = {"left": inlet, "right": sdc.Outflow(), "walls": sdc.Wall(where="otherwise")}
    return sdc.Problem(
        pipe(8, lambda x: WIDTH * x, None),
        boundaries=sides,
        viscosity=VISCOSITY,
        depth=DEPTH,
        regions={"cells": f"x > {WIDTH / 2}"},
        quantities={"floor": q.Shear(region="cells", **dict(limits))},
        **more,
    )


def shear_of(rate):
    """The root mean square for Brinkman's profile."""
    k = np.sqrt(12) * WIDTH / DEPTH
    mean, square = (
        quad(lambda y, n=n: (1 - np.cosh(k * y) / np.cosh(k / 2)) ** n, -0.5, 0.5)[0]
        for n in (1, 2)
    )
    return 6 * VISCOSITY * rate / (WIDTH * DEPTH**2) * np.sqrt(square) / mean


def test_it_lies_within_its_bar():
    found = sdc.solve(chip(sdc.Velocity(inflow=5e-9))).quantity["floor"]
    assert abs(found.value - shear_of(5e-9)) < found.error < 0.01 * found.value


@pytest.mark.parametrize(
    "aim",
    [
        {"objective": sdc.Quantity("floor", target=1.0)},
        {"limits": {"upper": 1.0}, "objective": sdc.Flux("right", 1e-8, weight=1e16)},
    ],
    ids=["target", "limit"],
)
def test_a_pump_sets_it(aim):
    best = sdc.solve(chip(sdc.Control(profile="developed", lower=0), **aim))
    assert best.quantity["floor"].value == pytest.approx(1, rel=1e-6)
    assert shear_of(best.amplitude["left"]) == pytest.approx(1, rel=2e-3)


def test_it_needs_a_depth():
    with pytest.raises(sdc.InputError, match=r"floor\.region: only a layer with a flow\.depth"):
        problem(quantities={"floor": q.Shear(region="east")})
