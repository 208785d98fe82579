"""The bar on the objective covers its true error, and is not much larger."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from helpers import INPUTS, annulus, cube, duct, needs_gmsh, problem, square
from known_optima import ELEMENTS, EXACT, assert_honest, channel, demo, ratios
from mpi4py import MPI

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import examples
from stokes_dirichlet_control.cli.level_table import LevelTable
from stokes_dirichlet_control.support.display import with_bar


@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("name", ["smooth", "corner", "contact"])
def test_exact_examples(name, element):
    case = getattr(examples, name)(element=element)
    assert_honest(ratios(case, EXACT[name], theta=1, max_levels=3), median=10)


def test_exact_example_in_space():
    assert_honest(ratios(examples.contact_3d(), EXACT["contact_3d"], max_levels=3))


@pytest.mark.quick
@pytest.mark.parametrize("inlet", [sdc.Velocity(("6*y*(1 - y)", 0)), sdc.Velocity(inflow=1)])
def test_an_interpolated_inflow(inlet):
    case = channel("two-grid", inlet, objective=sdc.Dissipation())
    assert_honest(ratios(case, 6, theta=1, max_levels=3))


def test_a_flow_that_the_element_holds_has_a_bar_of_rounding():
    solution = sdc.solve(
        channel("taylor-hood", sdc.Velocity(inflow=1), objective=sdc.Dissipation())
    )
    assert abs(solution.objective - 6) <= solution.objective_error < 1e-10


def test_no_objective_has_no_error():
    assert sdc.solve(channel("two-grid", sdc.Pressure(1))).objective_error == 0


@pytest.mark.quick
def test_a_flux_that_a_pressure_drives():
    case = channel("two-grid", sdc.Pressure(12), objective=sdc.Flux("right", 3))
    assert_honest(ratios(case, 2, theta=1, max_levels=3))


@pytest.mark.mpi
@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("spin", [("-y", "x"), ("-y*(x^2 + y^2)^2", "x*(x^2 + y^2)^2")])
def test_curved_walls_whatever_their_data_are_beside_them(spin, element):
    """Couette flow has the speed (4/r − r)/3."""
    sides = {"inner": sdc.Velocity(spin, curve="auto"), "outer": sdc.Wall(curve="x^2 + y^2 - 4")}
    case = sdc.Problem(annulus(), boundaries=sides, objective=sdc.Dissipation(), element=element)
    assert_honest(ratios(case, 5 * np.pi / 3, theta=1, max_levels=2), median=12)


@pytest.mark.mpi
def test_a_target_that_jumps_inside_cells():
    def step(x):
        return ufl.as_vector([ufl.conditional(x[0] + 0.3 * x[1] > 0.61, 1.0, 0.0), 0])

    case = channel("taylor-hood", sdc.Wall(), objective=sdc.Tracking(step))
    assert ratios(case, 0.54 / 2, theta=1, max_levels=3).min() >= 1


PENALTIES = {"energy": sdc.Energy(1e-2), "l2": sdc.L2(1e-2), "h1": sdc.H1(1e-3, reference=(0, "x"))}
VARIANTS = {
    **{name: {"regularization": own} for name, own in PENALTIES.items()},
    "closed": {"sides": {"right": sdc.Slip()}},
    "normal": {"sides": {"top": sdc.Control(direction="normal", upper="0.1*x*x", flux=-0.1)}},
    "pump": {"sides": {"left": sdc.Control(profile=("sin(pi*y)", 0))}},
    "force": {"force": ("y*y", "x*y"), "viscosity": 0.01},
    "own": {"objective": sdc.Quadratic(lambda u, g, x: (u[0] - 1) ** 2 + x[1] * g[0, 1] ** 2 / 99)},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS)
def test_against_a_far_finer_solve(name):
    case = problem(**VARIANTS[name])
    *_, fine = sdc.adapt(replace(case, element="taylor-hood"), accuracy=1e-5)
    assert_honest(ratios(case, fine.objective, theta=1, max_levels=3), median=13)


@pytest.mark.mpi
@pytest.mark.parametrize("make", [problem, duct], ids=["plane", "space"])
def test_the_bar_does_not_depend_on_the_ranks(make):
    domains = [
        (square if make is problem else cube)(comm=c) for c in (MPI.COMM_WORLD, MPI.COMM_SELF)
    ]
    shared, alone = (sdc.solve(make(own, sides={"top": sdc.Slip()})) for own in domains)
    assert shared.objective_error == pytest.approx(alone.objective_error, rel=1e-6)


@pytest.mark.mpi
def test_the_bar_is_stored(folder):
    solution = sdc.run(problem(), folder, max_levels=2, plots=False)
    assert sdc.load(folder).objective_error == solution.objective_error > 0
    assert "objective_error" in (folder / "history.csv").read_text().splitlines()[0].split(",")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (0.0358184549, 1.7e-4, "0.03582 ± 1.7e-04"),
        (2.20796e-15, 3e-18, "2.2080e-15 ± 3.0e-18"),
        (-56.3, 64, "-56.3 ± 6.4e+01"),
        (1234.5, 9e5, "1.23e+03 ± 9.0e+05"),
        (0.5, None, "0.500"),
    ],
)
def test_a_value_has_three_digits_or_those_that_its_bar_supports(value, error, text):
    assert with_bar(value, error) == text


def test_the_table_shows_the_bar_and_no_rate_over_a_few_dofs():
    table, levels = LevelTable(), list(sdc.adapt(demo("two-grid"), max_levels=5))
    titles, *rows = "\n".join(map(table.lines, levels)).splitlines()
    assert titles.split()[2:6] == ["objective", "±", "estimator", "rate"]
    assert [row.split()[2:4] for row in rows] == [
        with_bar(own.objective, own.solution.objective_error).split(" ± ") for own in levels
    ]
    assert [len(row.split()) for row in rows] == [9, 9, 9, 9, 10]


def test_an_inflow_that_the_mesh_falls_short_of_gets_a_notice(caplog):
    inlet = sdc.Velocity(("6*y*(1 - y)", 0))
    sdc.solve(channel("taylor-hood", inlet))
    sdc.solve(channel("two-grid", inlet))
    assert caplog.text == ""
    sdc.solve(replace(channel("two-grid", inlet), domain=square(2)))
    assert "carries 6.2% less flow" in caplog.text or MPI.COMM_WORLD.rank > 0


@needs_gmsh
def test_measurements_hold_back_what_a_weak_penalty_lets_the_control_gain():
    case = sdc.read_problem(INPUTS / "piv-square" / "small-rho.toml")
    coarse, fine = sdc.solve(case), sdc.solve(sdc.refine(sdc.refine(case)))
    error = abs(coarse.objective - fine.objective)
    assert error < coarse.objective_error < 20 * error
