"""Searches that start where symmetry leaves a quantity with no gradient."""

import pytest
from helpers import square
from scipy.optimize import brentq, minimize_scalar

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q

pytestmark = pytest.mark.mpi


def well(speed):
    """Even, with a minimum at rest and deeper ones near ±1.7."""
    return speed**2 - speed**4 + 0.2 * speed**6


def lid(bound=3, density=0, limit=None, **changes):
    """The quantity `a` is the well of the speed of a lid, which may move either way."""
    boundaries = {
        "top": sdc.Control(profile=("4*x*(1 - x)", 0), lower=bound and -bound, upper=bound),
        "bottom": sdc.Velocity(("4*x*(1 - x)", 0)),
        "walls": sdc.Wall(where="otherwise"),
    }
    quantities = {
        "s": q.Velocity([1, 0], point=[0.5, 1]),
        "a": q.Formula("s^2 - s^4 + 0.2*s^6", upper=limit),
    }
    arguments = {"density": density, "regularization": sdc.L2(1e-3)} | changes
    return sdc.Problem(square(), boundaries=boundaries, quantities=quantities, **arguments)


@pytest.mark.parametrize(("bound", "density"), [(3, 0), (None, 0), (3, 2)])
def test_a_limit_that_only_a_strong_control_meets(bound, density):
    solution = sdc.solve(lid(bound, density, limit=-0.3))
    weakest = brentq(lambda speed: well(speed) + 0.3, 1, 1.6)
    assert abs(solution.amplitude["top"]) == pytest.approx(weakest, rel=1e-6)


@pytest.mark.parametrize("density", [0, 2])
def test_an_objective_whose_minimum_at_rest_is_not_the_lowest(density):
    solution = sdc.solve(lid(density=density, objective=sdc.Quantity("a")))
    best = minimize_scalar(well, bounds=(1, 2)).x
    assert abs(solution.amplitude["top"]) == pytest.approx(best, rel=1e-3)


def test_a_minimum_at_rest_stays_if_it_is_the_lowest():
    assert sdc.solve(lid(1, objective=sdc.Quantity("a"))).amplitude["top"] == pytest.approx(
        0, abs=1e-6
    )


def test_a_limit_that_no_start_meets_is_not_called_bad_input():
    with pytest.raises(sdc.SolveError, match=r"upper = -2 was not met.*search was local") as raised:
        sdc.solve(lid(limit=-2))
    nearest = float(str(raised.value).split(" on this mesh")[0].split()[-1])
    assert nearest == pytest.approx(minimize_scalar(well, bounds=(1, 2)).fun, rel=1e-4)
