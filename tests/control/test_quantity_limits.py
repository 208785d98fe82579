"""Quantities as objectives and limits, with and without a penalty."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import problem, square
from scipy.optimize import minimize

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q

pytestmark = pytest.mark.mpi

DRAG = q.Force("bottom", [1, 0])


def junction(quantities, *, top=None, left=None, **changes):
    """Two pumps, or an inlet and a pump, feed two outlets."""
    pump = sdc.Control(profile="developed")
    boundaries = {
        "left": left or sdc.Velocity(inflow=1),
        "top": replace(top or pump, where="y > 0.99 and x > 0.5"),
        "east": sdc.Outflow(where="x > 0.99 and y > 0.5"),
        "south": sdc.Outflow(where="y < 0.01 and x < 0.5"),
        "walls": sdc.Wall(where="otherwise"),
    }
    fluxes = {"east": q.Flux("east"), "south": q.Flux("south")}
    return sdc.Problem(square(), boundaries=boundaries, quantities=fluxes | quantities, **changes)


def by_scipy(case):
    with sdc.ReducedObjective(case) as objective:
        more = {"bounds": objective.bounds, "constraints": objective.constraints}
        options = {"ftol": 1e-13, "maxiter": 500}
        start = np.full(objective.size, 0.1)
        return minimize(objective, start, jac=True, method="SLSQP", options=options, **more).fun


@pytest.mark.parametrize("method", ["direct", "iterative"])
@pytest.mark.parametrize(
    ("limited", "density"),
    [(replace(DRAG, upper=0.05), 0), (replace(DRAG, upper=0.05), 4), (q.Power(upper=3), 0)],
)
def test_a_limit_holds_beside_the_bounds_and_has_its_multiplier(limited, density, method):
    def optimum(upper):
        case = problem(quantities={"a": replace(limited, upper=upper)}, density=density)
        return sdc.solve(case, method=method)

    solution, eased, tightened = (optimum(limited.upper + step) for step in (0, 1e-4, -1e-4))
    reading = solution.quantity["a"]
    assert solution.active_lower + solution.active_upper > 0
    assert reading.value == pytest.approx(limited.upper, rel=1e-9)
    assert reading.multiplier == pytest.approx(
        (tightened.objective - eased.objective) / 2e-4, rel=1e-3
    )


@pytest.mark.quick
@pytest.mark.parametrize("limited", [replace(DRAG, upper=0.05), q.Power(upper=0.3)])
def test_scipy_finds_the_same_minimum(limited):
    case = problem(square(2), quantities={"a": limited})
    assert sdc.solve(case).objective == pytest.approx(by_scipy(case), rel=1e-7)


def test_the_reference_method_takes_what_is_quadratic():
    case = problem(quantities={"a": replace(DRAG, upper=0.05)})
    assert sdc.solve(case, method="reference").objective == pytest.approx(sdc.solve(case).objective)
    with pytest.raises(sdc.InputError, match="only quadratic objectives with linear limits"):
        sdc.solve(problem(quantities={"a": q.Power(upper=0.3)}), method="reference")


@pytest.mark.parametrize("limited", [replace(DRAG, lower=-99, upper=99), q.Power(upper=99)])
def test_a_limit_that_does_not_bite_changes_nothing(limited):
    solution = sdc.solve(problem(quantities={"a": limited}))
    assert solution.quantity["a"].multiplier == 0
    assert solution.objective == pytest.approx(sdc.solve(problem()).objective, rel=1e-9)


@pytest.mark.parametrize("left", [None, sdc.Control(profile="developed", lower=0)])
@pytest.mark.parametrize("density", [0, 2])
def test_a_split_needs_only_a_penalty_and_limits(left, density):
    """With two pumps the share has no value at the start."""
    limits = {"share": q.Formula("east/(east + south)", lower=0.45, upper=0.45)}
    limits |= {"both": q.Formula("east + south", lower=0.5)}
    solution = sdc.solve(junction(limits, left=left, regularization=sdc.L2(1), density=density))
    assert solution.flux["east"] / solution.flux["south"] == pytest.approx(9 / 11, rel=1e-7)
    assert solution.quantity["both"].value > 0.5 - 1e-8
    assert solution.objective_error > 0


@pytest.mark.parametrize("density", [0, 2])
def test_a_pump_needs_no_regularization(density):
    solution = sdc.solve(junction({}, objective=sdc.Quantity("east", 0.9), density=density))
    assert (solution.flux["east"], solution.rho) == (pytest.approx(0.9, rel=1e-8), None)
    assert solution.quantity["east"].error < 1e-3 * solution.quantity["south"].error


def test_a_linear_objective_takes_a_pump_to_its_bound_or_to_a_limit():
    most, pump = sdc.Quantity("east", weight=-1), sdc.Control(profile="developed", upper=2)
    assert sdc.solve(junction({}, top=pump, objective=most)).amplitude == {"top": 2}
    for limited in (q.Pressure(boundary="top", upper=300), q.Power(upper=400)):
        solution = sdc.solve(junction({"a": limited}, objective=most))
        assert solution.quantity["a"].value == pytest.approx(limited.upper)
        assert solution.quantity["a"].multiplier > 0


def test_a_linear_objective_takes_a_whole_control_to_its_bounds():
    case = problem(quantities={"a": DRAG}, objective=sdc.Quantity("a"), regularization=None)
    solution = sdc.solve(case)
    assert set(np.unique(solution.control_nodes.control)) == {-0.5, 0.6}
    assert solution.objective == pytest.approx(by_scipy(case))


FREE = {"left": sdc.Control(), "top": sdc.Control()}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: junction({}, objective=sdc.Quantity("east")), "no minimum.*boundary.top grows"),
        (
            lambda: problem(
                sides=FREE, quantities={"a": q.Power()}, objective=sdc.Quantity("a", weight=-1)
            ),
            "no minimum.*stronger regularization",
        ),
        (
            lambda: problem(
                sides=FREE, quantities={"a": DRAG}, objective=sdc.Quantity("a"), regularization=None
            ),
            "no minimum: nothing holds back ever shorter",
        ),
        (lambda: problem(regularization=None), "regularization.rho is missing"),
        (
            lambda: junction(
                {}, left=sdc.Control(profile="developed"), objective=sdc.Quantity("east", 1)
            ),
            "no unique minimiser: 2 amplitudes are free",
        ),
        (lambda: junction({"a": q.Flux("east", lower=1)}), "a regularization and a limit"),
    ],
)
def test_an_objective_with_no_one_minimum_is_refused_with_the_cause(make, message):
    with pytest.raises(sdc.InputError, match=message):
        sdc.solve(make())


def refusal(case, is_proved=True):
    """How near the quantity came. Only a limit that provably cannot be met is bad input."""
    kind, words = sdc.SolveError, "was not met.*The search was local"
    if is_proved:
        kind, words = sdc.InputError, "cannot be met"
    with pytest.raises(kind, match=rf"quantity\.a\.\w+ = \S+ {words}") as raised:
        sdc.solve(case)
    return float(str(raised.value).split(" on this mesh")[0].split()[-1])


@pytest.mark.parametrize(
    "limited",
    [q.Flux("east", lower=9), q.Formula("east/(east + south)", lower=0.9), q.Power(lower=1e6)],
)
def test_a_limit_out_of_reach_is_refused_with_how_near_it_came(limited):
    pump = sdc.Control(profile="developed", lower=0, upper=2)
    case = junction({"a": limited}, top=pump, regularization=sdc.L2(1))
    assert refusal(case, is_proved=isinstance(limited, q.Flux)) == pytest.approx(
        sdc.simulate(case, {"top": 2}).quantity["a"].value, rel=1e-5
    )


def test_so_is_one_that_other_limits_or_no_control_can_meet():
    penalty = {"regularization": sdc.L2(1)}
    both = {"b": q.Formula("east + south", upper=2), "a": q.Formula("east + south", lower=3)}
    assert refusal(junction(both, **penalty)) == pytest.approx(2)
    assert refusal(junction({"a": q.Flux("left", lower=0)}, **penalty)) == pytest.approx(-1)
    skin = sdc.Control(direction="tangential")
    total = {"a": q.Flux(["east", "south"], upper=0.5)}
    assert refusal(junction(total, top=skin, **penalty)) == pytest.approx(1)
    assert refusal(junction(total, top=sdc.Wall())) == pytest.approx(1)
    least = sdc.solve(junction({"a": q.Power()}, objective=sdc.Quantity("a"))).objective
    assert refusal(junction({"a": q.Power(upper=1)}, **penalty)) == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("norm", [sdc.L2, sdc.Energy, sdc.H1])
def test_relative_for_a_linear_objective_sets_the_controls_speed(norm):
    """At 1 its root mean square is the greatest speed without it, in any units."""
    sides = {"left": sdc.Velocity(("0.004*y*(1 - y)", 0)), "top": sdc.Control(direction="normal")}
    goal = {"objective": sdc.Quantity("a", weight=1e6), "regularization": norm(relative=4)}
    case = problem(square(8), sides=sides, quantities={"a": DRAG}, viscosity=1e-3, **goal)
    speeds = sdc.solve(replace(case, element="two-grid")).control_nodes.scalar  # Of equal weight.
    assert np.sqrt(np.mean(speeds**2)) == pytest.approx(0.001 / 4, rel=0.01)


@pytest.mark.parametrize("norm", [sdc.L2, sdc.H1])
def test_it_does_so_within_the_balance_of_a_closed_domain(norm):
    sides = {"left": sdc.Velocity((0, "4*y*(1 - y)")), "right": sdc.Wall()}
    sides["top"] = sdc.Control(direction="normal")
    goal = {"objective": sdc.Quantity("a"), "regularization": norm(relative=4)}
    tap = sdc.quantity.Velocity([0, 1], point=[0.3, 0.8])
    speeds = sdc.solve(problem(square(8), sides=sides, quantities={"a": tap}, **goal))
    assert np.sqrt(np.mean(speeds.control_nodes.scalar**2)) == pytest.approx(1 / 4, rel=0.05)


def test_an_optimum_at_rest_is_found_with_inertia():
    case = problem(objective=sdc.Dissipation(), density=2)
    assert sdc.solve(case).objective < 1e-20
