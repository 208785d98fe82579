"""The bar of each quantity covers its true error, and is not much larger."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import HAS_GMSH, problem, square
from known_quantities import KNOWN, NEED_GMSH, ratios
from mpi4py import MPI

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q


def known(name, element=None):
    if name in NEED_GMSH and not HAS_GMSH:
        pytest.skip("Gmsh needs libGLU and the X libraries")
    return KNOWN[name](element)


def two_levels(case):
    return list(sdc.adapt(case.problem, theta=1, max_levels=2))


def assert_covered(found):
    """One bar in ten may fall short, as it is an estimate, but none by much."""
    assert np.mean(found >= 1) >= 0.9 and found.min() > 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["couette_slip_length", "cylinder_free_slip", "kovasznay", "wedge", "smooth"]
)
@pytest.mark.parametrize("element", ["taylor-hood", "two-grid"])
def test_in_the_plane(name, element):
    case = known(name, element)
    assert_covered(found := ratios(case, two_levels(case)))
    assert np.median(found) < 15


@pytest.mark.parametrize("name", ["least_drag", "drag_target", "contact", "ball", "spinning_ball"])
def test_at_bounds_and_in_space(name):
    case = known(name, "taylor-hood")
    levels = sdc.adapt(case.problem, max_levels=1) if name in NEED_GMSH else two_levels(case)[1:]
    assert_covered(ratios(case, levels))


@pytest.mark.slow
@pytest.mark.mpi
@pytest.mark.parametrize("name", ["swimmer", "thrust", "split", "spinning_cylinders"])
def test_under_a_limit_with_its_multiplier(name):
    case = known(name, "taylor-hood")
    assert_covered(ratios(case, levels := two_levels(case)))
    for limited, true in case.multipliers.items():
        coarse, fine = (abs(own.solution.quantity[limited].multiplier / true - 1) for own in levels)
        assert fine < min(coarse / 3, 0.02)


def test_the_curve_correction_removes_most_of_the_error_on_a_ball():
    case = known("ball")
    solution = sdc.solve(case.problem)
    corrected, as_solved = solution.quantity["drag"].value, solution.force["inner"][0]
    assert abs(corrected - case.truth["drag"]) < abs(as_solved - case.truth["drag"]) / 5


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["direct", "iterative"])
def test_ranks_and_method_hardly_change_a_bar(method):
    """The motion of the optimum is solved for only roughly."""
    quantities = {"drag": q.Force("bottom", [1, 0]), "tap": q.Pressure(point=[0.3, 0.6])}
    alone = sdc.solve(problem(square(comm=MPI.COMM_SELF), quantities=quantities))
    shared = sdc.solve(problem(quantities=quantities), method=method)
    for name, reading in alone.quantity.items():
        assert shared.quantity[name].value == pytest.approx(reading.value, rel=1e-7)
        assert shared.quantity[name].error == pytest.approx(reading.error, rel=0.1)


@pytest.mark.mpi
def test_a_held_quantity_has_the_bar_of_the_true_flow_under_its_control():
    """A spin holds the torque at −10. In truth, a unit of spin has the torque −16π/3."""
    spin = sdc.Control(profile=("-y", "x"), curve="auto")
    case = replace(
        (plain := known("couette", "taylor-hood").problem),
        boundaries=plain.boundaries | {"inner": spin},
        quantities={"torque": q.Torque("inner", [0, 0], upper=-10, tolerance=2e-2)},
        regularization=sdc.L2(1),
    )
    first, *_, last = (level.solution for level in sdc.adapt(case))
    for solution in (first, last):
        reading, true = solution.quantity["torque"], -16 * np.pi / 3 * solution.amplitude["inner"]
        assert reading.value == pytest.approx(-10)
        assert abs(true + 10) <= reading.error
    assert last.quantity["torque"].error <= 2e-2 < first.quantity["torque"].error


@pytest.mark.parametrize("control", [sdc.Wall(), sdc.Control(lower=(-0.1, -0.1), upper=(0.1, 0.1))])
def test_beside_a_dissipation_whose_adjoint_velocity_vanishes(control):
    """Only rounding is left of that velocity, which is no scale for the step of a difference."""
    sides = {"left": sdc.Velocity(("sin(pi*y)", 0)), "top": control, "bottom": sdc.Wall()}
    case = sdc.Problem(
        square(6),
        boundaries=sides | {"right": sdc.Velocity(("sin(pi*y)", 0))},
        objective=sdc.Dissipation(),
        regularization=sdc.L2(1) if isinstance(control, sdc.Control) else None,
        quantities={"drag": sdc.quantity.Force("bottom", [1, 0])},
        element="taylor-hood",
    )
    # A faint second term gives the adjoint a velocity, and changes nothing else.
    beside = replace(case, objective=case.objective + sdc.Tracking((0, 0), weight=1e-3))
    found, wanted = (sdc.solve(own).quantity["drag"] for own in (case, beside))
    assert found.error == pytest.approx(wanted.error, rel=0.01)
