"""Facts that the discrete solution must satisfy exactly."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from helpers import SIDES, TARGET, annulus, largest_gap, problem, rotation, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.control.reduced import ReducedCost

ELEMENTS = ["two-grid", "taylor-hood"]


def strain_and_drift(u, grad_u, x):
    return (1 + x[0]) * ufl.inner(ufl.sym(grad_u), ufl.sym(grad_u)) + (u[0] - x[1]) ** 2


OBJECTIVES = {
    "tracking": sdc.Tracking(TARGET, region="east", weight=2),
    "dissipation": sdc.Dissipation(),
    "vorticity": sdc.Vorticity(region="east"),
    "sum": sdc.Tracking(TARGET) + sdc.Dissipation(weight=0.1) + sdc.Vorticity(weight=0.3),
    "own": sdc.Quadratic(strain_and_drift),
}


@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("penalty", [sdc.Energy, sdc.L2, sdc.H1])
@pytest.mark.parametrize("objective", OBJECTIVES)
def test_taylor_remainder_is_of_second_order(objective, penalty, element):
    test = sdc.taylor_test(
        problem(
            sides={"left": sdc.Velocity(("y*(1 - y)", 0)), "top": sdc.Control(linear_cost=(1, -2))},
            objective=OBJECTIVES[objective],
            regularization=penalty(0.3, reference=("x*y", "y**2")),
            viscosity=0.2,
            force=("y", "x*y"),
            element=element,
        )
    )
    np.testing.assert_allclose(test.rates, 2, atol=1e-4)


def test_taylor_test_keeps_the_flux_of_a_closed_domain():
    sides = {"right": sdc.Velocity(("y*(1 - y)", 0)), "top": sdc.Control(direction="normal")}
    np.testing.assert_allclose(sdc.taylor_test(problem(sides=sides)).rates, 2, atol=1e-4)


@pytest.mark.quick
def test_taylor_test_notices_a_wrong_gradient(monkeypatch):
    evaluate = ReducedCost.evaluate

    def wrong(*arguments):
        point = evaluate(*arguments)
        return replace(point, gradient=1.05 * point.gradient)

    monkeypatch.setattr(ReducedCost, "evaluate", wrong)
    assert sdc.taylor_test(problem()).rates[-1] < 1.3


@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("viscosity", [1e-6, 1e5])
def test_viscosity_only_scales_force_and_pressure(viscosity, element):
    domain = square()
    unit, scaled = (
        sdc.solve(problem(domain, viscosity=nu, force=(f"{nu}*y", f"{nu}*sin(x)"), element=element))
        for nu in (1.0, viscosity)
    )
    factors = {
        "velocity": 1,
        "pressure": viscosity,
        "adjoint_velocity": 1 / viscosity,
        "adjoint_pressure": 1,
    }
    for name, factor in factors.items():
        np.testing.assert_allclose(
            getattr(scaled, name).x.array / factor, getattr(unit, name).x.array, atol=1e-9
        )
    for part in ("state", "adjoint", "control"):
        assert getattr(sdc.estimate(scaled), part) == pytest.approx(
            getattr(sdc.estimate(unit), part), rel=1e-9
        )


@pytest.mark.quick
@pytest.mark.parametrize("element", ELEMENTS)
def test_linear_flow_is_reproduced_with_no_estimated_error(element):
    flow = ("1 + 2*x - y", "3*x - 2*y")
    solution = sdc.solve(
        problem(
            sides=dict.fromkeys(SIDES, sdc.Control()),
            objective=sdc.Tracking(flow),
            regularization=sdc.Energy(1e-2, reference=flow),
            element=element,
        )
    )
    for field in (solution.velocity, solution.control):
        assert largest_gap(field, lambda x, y: (1 + 2 * x - y, 3 * x - 2 * y)) < 1e-7
    assert solution.objective < 1e-15
    assert sdc.estimate(solution).total < 1e-6


@pytest.mark.mpi
@pytest.mark.quick
def test_poiseuille_flow_has_its_exact_fluxes_and_forces():
    sides = {"left": sdc.Velocity(("4*y*(1 - y)", 0)), "top": sdc.Control()}
    flow = sdc.solve(problem(sides=sides, viscosity=0.5, element="taylor-hood")).uncontrolled
    assert largest_gap(flow.velocity, lambda x, y: (4 * y * (1 - y), 0)) < 1e-12
    assert largest_gap(flow.pressure, lambda x, y: (4 * (1 - x),)) < 1e-11
    assert flow.flux == pytest.approx({"left": -2 / 3, "right": 2 / 3, "top": 0, "bottom": 0})
    forces = {"left": (-4, 0), "right": (0, 0), "top": (2, 2), "bottom": (2, -2)}
    for name, force in forces.items():
        assert flow.force[name] == pytest.approx(force, abs=1e-10)


def test_a_rigid_rotation_exerts_no_force():
    rigid = problem(sides=dict.fromkeys(SIDES, sdc.Control(lower=("-y", "x"), upper=("-y", "x"))))
    np.testing.assert_allclose(list(sdc.solve(rigid).force.values()), 0, atol=1e-11)


@pytest.mark.mpi
@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("direction", ["normal", "tangential"])
def test_turning_the_problem_changes_nothing(direction, element):
    def solved(degrees, method):
        along, across = rotation(degrees).T
        sides = {
            "left": sdc.Velocity(along),
            "bottom": sdc.Slip(),
            "top": sdc.Control(direction=direction, lower=-0.2, upper=0.1),
        }
        objective = sdc.Tracking(2 * along + across) + sdc.Vorticity(weight=0.01)
        turned = problem(square(4, degrees), sides=sides, objective=objective, element=element)
        return sdc.solve(turned, method=method)

    straight = solved(0, "direct")
    assert straight.active_lower + straight.active_upper > 0
    for method in ("direct", "iterative", "reference"):
        turned = solved(30, method)
        assert turned.objective == pytest.approx(straight.objective, rel=1e-10)
        assert sdc.estimate(turned).total == pytest.approx(sdc.estimate(straight).total, rel=1e-6)
        assert abs(turned.flux["bottom"]) < 1e-12


@pytest.mark.mpi
@pytest.mark.parametrize("element", ELEMENTS)
def test_curved_slip_wall_and_tangential_control_are_tight(element):
    ring = sdc.Problem(
        annulus(),
        boundaries={
            "inner": sdc.Control(
                direction="tangential", lower=-0.5, upper=0.5, curve="x^2 + y^2 - 1"
            ),
            "outer": sdc.Slip(curve="x^2 + y^2 - 4"),
        },
        objective=sdc.Tracking(("-y*(1 + x)", "x")),
        regularization=sdc.L2(0.1),
        element=element,
    )
    for level in sdc.adapt(ring, max_levels=4):
        assert level.solution.flux == pytest.approx({"inner": 0, "outer": 0}, abs=1e-13)
        assert level.solution.active_lower > 0
    assert level.objective < 0.9 * level.solution.uncontrolled.objective


@pytest.mark.parametrize("element", ELEMENTS)
def test_own_term_agrees_with_the_built_in_terms(element):
    def density(u, grad_u, x):
        gap = u - ufl.as_vector([ufl.sin(3 * x[1]), x[0] ** 3])
        return ufl.dot(gap, gap) / 2 + 0.05 * (grad_u[1, 0] - grad_u[0, 1]) ** 2

    terms = [
        sdc.Tracking(("sin(3*y)", "x^3"), region="east"),
        sdc.Vorticity(region="east", weight=0.1),
    ]
    built_in = problem(objective=terms, element=element)
    own = replace(built_in, objective=sdc.Quadratic(density, region="east"))
    first, second = sdc.solve(built_in), sdc.solve(own)
    assert second.objective == pytest.approx(first.objective, rel=1e-11)
    assert sdc.estimate(second).total == pytest.approx(sdc.estimate(first).total, rel=1e-7)


def test_own_term_may_be_linear():
    outflow = problem(objective=sdc.Quadratic(lambda u, grad_u, x: -u[0]))
    solution = sdc.solve(outflow)
    assert solution.terms["quadratic"] < -0.5
    assert sdc.estimate(solution).adjoint > 0


@pytest.mark.mpi
@pytest.mark.parametrize("penalty", [sdc.L2, sdc.H1])
def test_methods_agree_on_boundary_penalties(penalty):
    case = problem(regularization=penalty(1e-3), element="taylor-hood")
    direct, *others = (sdc.solve(case, method=m) for m in ("direct", "iterative", "reference"))
    for other in others:
        np.testing.assert_allclose(
            other.control_nodes.control, direct.control_nodes.control, atol=1e-7
        )
    assert sum(direct.terms.values()) == direct.objective


def test_boundary_penalties_have_their_stated_values():
    fixed = sdc.Control(lower=("2*y", 0), upper=("2*y", 0))
    sides = {"left": fixed, "top": fixed, "right": fixed, "bottom": fixed}
    for penalty, integral in ((sdc.L2, 4 + 8 / 3), (sdc.H1, 8), (sdc.Energy, 4)):
        solution = sdc.solve(problem(sides=sides, regularization=penalty(3.0)))
        assert solution.terms["regularization"] == pytest.approx(1.5 * integral)


def test_overshoot_is_that_of_the_quadratic_between_nodes():
    assert sdc.solve(problem(element="two-grid")).overshoot == 0
    solution = sdc.solve(problem(element="taylor-hood", sides={"top": sdc.Wall()}))
    values = np.r_[np.zeros((1, 2)), solution.control_nodes.control, np.zeros((1, 2))]
    edges = np.hstack([values[start : start + 3] for start in range(0, 8, 2)])
    between = np.vander(np.linspace(0, 1, 1001), 3) @ np.polyfit([0, 0.5, 1], edges, 2)
    assert solution.overshoot == pytest.approx(
        max(between.max() - 0.6, -0.5 - between.min()), rel=1e-2
    )
    assert solution.overshoot > 1e-3


@pytest.mark.parametrize("method", ["direct", "iterative", "reference"])
def test_a_linear_cost_needs_no_objective(method):
    """y = −g/ρ, but for its ends."""
    sides = {"top": sdc.Wall(), "left": sdc.Control(linear_cost=("-y*(1 - y)", 0))}
    case = problem(sides=sides, objective=(), regularization=sdc.L2(0.5), element="taylor-hood")
    solution = sdc.solve(case, method=method)
    assert solution.flux["right"] == pytest.approx(1 / 3)
    assert solution.objective == pytest.approx(-1 / 30)


def test_a_linear_cost_alone_has_an_error_bar():
    sides = {"top": sdc.Wall(), "left": sdc.Control(linear_cost=("-sin(pi*y)", 0))}
    case = problem(sides=sides, objective=(), regularization=sdc.L2(0.5))
    *_, last = sdc.adapt(case, accuracy=1e-5)
    assert last.stopped == "accuracy"
    assert abs(last.objective + 0.5) < last.solution.objective_error
