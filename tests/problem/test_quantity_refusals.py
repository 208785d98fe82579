"""A quantity that means nothing is refused with its key."""

import pytest
import ufl
from helpers import annulus, cube, duct, problem

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q

RATE = q.Flux("right")


@pytest.mark.parametrize(
    ("quantities", "message"),
    [
        ({"a": q.Flux("rihgt")}, r"quantity\.a\.boundary.*Did you mean 'right'"),
        ({"a": q.Flux([])}, r"quantity\.a\.boundary is an empty list"),
        ({"a": q.Power(region="west")}, r"quantity\.a\.region"),
        ({"a": q.Power(region="east", boundary="top")}, "at most one of these: boundary, region"),
        ({"a": q.Pressure()}, "needs one of these: boundary, region, point"),
        ({"a": q.Pressure(point=[1])}, r"quantity\.a\.point must be a list of two"),
        ({"a": q.Pressure(point=["x", 1])}, r"quantity\.a\.point must be 2 finite numbers"),
        ({"a": q.Force("top", [0, 0])}, r"quantity\.a\.direction must not be zero"),
        ({"a": q.Force("top", None)}, r"quantity\.a\.direction is missing"),
        ({"a": q.Force("top", [1, 0], momentum="no")}, "momentum must be true or false"),
        ({"a": q.Torque("top", [0, 0], [0, 1])}, "direction has no meaning in the plane"),
        ({"a": q.Flux("top", accuracy=2)}, r"quantity\.a\.accuracy is a share"),
        ({"a": q.Flux("top", tolerance=0)}, r"quantity\.a\.tolerance must be positive"),
        ({"a": q.Flux("top", lower=1, upper=0)}, "lowest .1. is above the highest"),
        ({"a": sdc.Flux("top", 1)}, r"quantity\.a must be a quantity"),
        ([RATE], "quantities must map names"),
        ({"rate": RATE, "a": q.Formula("2*rates")}, "'rates' is unknown. Did you mean 'rate'"),
        ({"a": q.Formula("1 + 1")}, "must be a text that names other quantities"),
        ({"a": q.Formula("x")}, "'x' is unknown"),
        ({"q": RATE, "Q": RATE, "a": q.Formula("q")}, "cannot tell 'q' from 'Q'"),
        ({"p-in": RATE, "a": q.Formula("p-in/2")}, "name 'p-in', because of its hyphen"),
        ({"p": RATE, "p-1": RATE, "a": q.Formula("P-1/p")}, "name 'p-1', because of its hyphen"),
        ({"net rate": RATE, "a": q.Formula("2*net rate")}, "'net rate', because of its space"),
        ({"2nd": RATE, "a": q.Formula("2nd/3")}, "'2nd', because of its first digit"),
        ({"q%": RATE, "a": q.Formula("q%/3")}, "'q%', because of its '%'"),
        ({"a": q.Formula("a + 1")}, "in a ring: a needs a"),
        (
            {"a": q.Formula("b"), "b": q.Formula("c"), "c": q.Formula("a")},
            "in a ring: a needs b needs c needs a",
        ),
    ],
)
def test_before_any_solve(quantities, message):
    with pytest.raises(sdc.InputError, match=message):
        problem(quantities=quantities)


def test_a_name_that_no_other_formula_uses_may_have_a_hyphen():
    named = {"a": RATE, "b": RATE, "1": RATE, "a-b": q.Formula("a-b"), "c": q.Formula("a - b + 1")}
    assert list(problem(quantities=named).statement.quantities) == list(named)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        (q.Pressure(point=[1.01, 0.5]), r"quantity\.a\.point: \(1.01, 0.5\) lies outside the mesh"),
        (
            q.Formula("rate/leak"),
            r"quantity\.a\.formula has no value .* leak = 0: it divides by zero",
        ),
        (q.Integral(lambda u, grad_u, p, x: u), "must be a scalar"),
        (q.Integral(lambda u, grad_u, x: u[0]), r"quantity\.a: the function is called with UFL"),
        (q.Integral(lambda u, grad_u, p, x: p.dx(0)), "It can have no others"),
        (q.Integral(lambda u, grad_u, p, x: ufl.ln(u[0] - 9)), "density is not finite"),
    ],
)
def test_on_the_mesh(quantity, message):
    with pytest.raises(sdc.InputError, match=message):
        sdc.solve(problem(quantities={"rate": RATE, "leak": q.Flux("bottom"), "a": quantity}))


def test_a_torque_in_space_needs_its_axis():
    with pytest.raises(sdc.InputError, match=r"quantity\.a\.direction is missing"):
        duct(cube(), quantities={"a": q.Torque("bottom", [0, 0, 0])})


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (sdc.Quantity("rat"), r"objective\.quantity\.name: 'rat' is no quantity. Did you mean"),
        (sdc.Quantity("rate", target=1, weight=-1), "weight must be positive"),
        (sdc.Quantity("rate", weight=0), "weight must be positive"),
    ],
)
def test_as_an_objective(term, message):
    with pytest.raises(sdc.InputError, match=message):
        problem(quantities={"rate": RATE}, objective=term)


def test_a_name_may_be_that_of_a_constant_or_have_other_letters():
    quantities = {"e": RATE, "Δp": RATE, "max": RATE, "a": q.Formula("max(e, max) + pi*Δp")}
    found = sdc.solve(problem(quantities=quantities)).quantity
    assert found["a"].value == pytest.approx(4.14159265 * found["e"].value)


@pytest.mark.mpi
def test_a_point_on_a_curve_need_not_be_in_its_polygon():
    sides = {"inner": sdc.Velocity(("-y", "x"), curve="auto"), "outer": sdc.Slip(curve="auto")}
    rim = q.Velocity([0, 1], point=["2*cos(0.12)", "2*sin(0.12)"])
    case = sdc.Problem(annulus(), boundaries=sides, quantities={"rim": rim})
    assert sdc.solve(case).quantity["rim"].value == pytest.approx(2 * ufl.cos(0.12))
