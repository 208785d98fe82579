"""Facts that the discrete solution must satisfy exactly."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from helpers import COMM, annulus, problem, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import squares, the_rest, with_groups
from stokes_dirichlet_control.mesh.triangulation import build_domain

ELEMENTS = ["two-grid", "taylor-hood"]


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


@pytest.mark.mpi
@pytest.mark.parametrize("viscosity", ["exp(3*x - 2*y)", "1/(1 + 100*shear_rate)^0.3"])
def test_the_two_grid_estimator_ignores_the_order_of_a_cells_vertices(viscosity):
    """Each edge inside a cell has its own viscosity."""

    def estimator(numbers):
        points, cells = squares(4)
        points = points[np.argsort(numbers)]
        groups = {"right": lambda x, y: x == 1, "rest": the_rest}
        cells = np.roll(numbers[cells], numbers[0], axis=1)
        domain = build_domain(COMM, lambda: with_groups(points, cells, groups))
        sides = {"right": sdc.Outflow(), "rest": sdc.Wall()}
        flow = {"viscosity": viscosity, "force": ("y", 0)}
        case = sdc.Problem(domain, boundaries=sides, element="two-grid", **flow)
        return sdc.estimate(sdc.solve(case)).total

    assert estimator(np.roll(np.arange(25), 3)) == pytest.approx(estimator(np.arange(25)), rel=1e-9)
