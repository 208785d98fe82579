"""Units, positions and shapes far from the unit square."""

import numpy as np
import pytest
from helpers import COMM, SIDES, cube, duct, problem, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import boxes, squares, the_rest, with_groups
from stokes_dirichlet_control.mesh.triangulation import build_domain

METHODS = ["direct", "iterative", "reference"]


def mapped(n, change):
    mesh = with_groups(*squares(n), SIDES)
    mesh.points[:] = change(mesh.points)
    return build_domain(COMM, lambda: mesh)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("length", "speed", "origin"), [(1e-6, 1e-5, 0), (1e4, 1e3, 0), (1, 1, 1e5)]
)
def test_units_do_not_matter(length, speed, origin, method):
    def control(length, speed, origin):
        x, y = (f"(({name} - {origin})/{length})" for name in "xy")
        bounded = sdc.Control(lower=(-0.5 * speed,) * 2, upper=(0.6 * speed,) * 2)
        case = problem(
            mapped(4, lambda points: origin + length * points),
            sides={"left": bounded, "top": bounded, "right": sdc.Wall()},
            objective=sdc.Tracking((f"{speed}*(1 + {y})", f"{speed}*(4*{x}*{y} - 1)")),
            regularization=sdc.Energy(1e-3 * length**2),
        )
        *_, last = sdc.adapt(case, theta=1, max_levels=2, method=method)
        return last.solution.control_nodes.control / speed

    np.testing.assert_allclose(control(length, speed, origin), control(1, 1, 0), atol=1e-7)


@pytest.mark.parametrize("element", ["two-grid", "taylor-hood"])
def test_long_channel_with_stretched_cells(element):
    sides = {"left": sdc.Velocity(("4*y*(1 - y)", 0)), "top": sdc.Control(lower=(-1, -1e-3))}
    domain = mapped(6, lambda points: points * (1000, 1))
    case = problem(domain, sides=sides, objective=sdc.Tracking((1, 0)), element=element)
    direct, reference = sdc.solve(case), sdc.solve(case, method="reference")
    assert direct.objective == pytest.approx(reference.objective, rel=1e-9)
    assert sum(direct.flux.values()) == pytest.approx(0, abs=1e-10)


@pytest.mark.mpi
@pytest.mark.parametrize("method", METHODS)
def test_fewer_cells_than_ranks(method):
    points, triangles = np.array([[0.0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]])
    groups = {"left": SIDES["left"], "bottom": SIDES["bottom"], "slope": the_rest}
    domain = build_domain(COMM, lambda: with_groups(points, triangles, groups))
    boundaries = {
        "left": sdc.Control(upper=(0.6, 0.6)),
        "bottom": sdc.Wall(),
        "slope": sdc.Outflow(),
    }
    case = problem(domain, boundaries=boundaries, element="two-grid")
    first, *_, last = sdc.adapt(case, max_levels=4, method=method)
    assert first.dofs == 8
    assert last.objective < 0.95 * last.solution.uncontrolled.objective


def test_noise_in_the_products_does_not_stall_the_iteration():
    """The vorticity misses potential flows, so this takes more steps than stay conjugate."""
    sides = {"left": sdc.Velocity(("4*y*(1 - y)", 0)), "top": sdc.Control()}
    case = problem(square(12), sides=sides, objective=sdc.Vorticity(), regularization=sdc.L2(1e-4))
    solution = sdc.solve(case)
    assert solution.objective == pytest.approx(sdc.solve(case, method="reference").objective)
    assert solution.optimality <= 1e-9
    assert solution.iterations < 100


def test_small_rho_with_a_distant_region():
    case = problem(
        square(12),
        sides={"top": sdc.Wall(), "left": sdc.Control(lower=(-30, -30), upper=(30, 30))},
        objective=sdc.Tracking(("sin(6*y)", "x"), region="east"),
        regularization=sdc.Energy(1e-8),
    )
    direct, reference = sdc.solve(case), sdc.solve(case, method="reference")
    assert (
        direct.active_lower + direct.active_upper
        == reference.active_lower + reference.active_upper
        > 0
    )
    np.testing.assert_allclose(
        direct.control_nodes.control, reference.control_nodes.control, atol=1e-6
    )


@pytest.mark.parametrize("element", ["two-grid", "taylor-hood"])
def test_krylov_iterations_stay_few_in_a_long_channel_of_stretched_cells(element):
    groups = {"left": SIDES["left"], "right": lambda x, y: x == 100, "rest": the_rest}
    mesh = with_groups(*boxes([np.linspace(0, 100, 129), np.linspace(0, 1, 9)]), groups)
    sides = {"left": sdc.Velocity(("4*y*(1 - y)", 0)), "right": sdc.Outflow(), "rest": sdc.Wall()}
    case = sdc.Problem(build_domain(COMM, lambda: mesh), boundaries=sides, element=element)
    solution = sdc.solve(case, method="iterative")
    assert solution.linear_iterations <= 60
    assert solution.force["rest"] == pytest.approx(sdc.solve(case).force["rest"], abs=1e-6)


def test_a_long_duct_with_a_saturated_control_takes_few_steps():
    case = duct(cube((24, 3, 3), lambda points: points * (70, 1, 1)))
    solution = sdc.solve(case)
    assert solution.iterations <= 45
    assert solution.objective == pytest.approx(sdc.solve(case, method="direct").objective, rel=1e-9)
