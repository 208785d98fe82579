"""Steady Navier–Stokes flow, against published values and exact solutions."""

import json
from dataclasses import replace

import numpy as np
import pytest
import ufl
from dolfinx.mesh import DiagonalType, create_unit_square
from helpers import COMM, VARIANTS, cube, duct, largest_gap, problem, rate, square, variant
from known_optima import ELEMENTS, assert_honest, ratios

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import examples
from stokes_dirichlet_control.examples.meshing import boxes, the_rest, with_groups
from stokes_dirichlet_control.flow.solvers import newton_solver
from stokes_dirichlet_control.mesh.triangulation import build_domain

WALLS = sdc.Wall(where="otherwise")


@pytest.mark.slow
def test_schaefer_and_tureks_cylinder():
    case = examples.schaefer_turek(0.1)
    sides = case.boundaries | {"cylinder": sdc.Wall(curve="auto")}
    plain = replace(case, boundaries=sides, objective=(), regularization=None)
    *_, last = sdc.adapt(plain, theta=0.6, max_dofs=150_000)
    drag, lift = 500 * np.array(last.solution.force["cylinder"])
    front, back = last.solution.at([(0.15, 0.2), (0.25, 0.2)], "pressure")
    assert drag == pytest.approx(5.57953523, rel=1e-4)
    assert lift == pytest.approx(0.0106189, rel=1e-2)
    assert front - back == pytest.approx(0.11752017, rel=1e-3)


def cavity(reynolds, n, **changes):
    ticks = (1 - np.cos(np.linspace(0, np.pi, n + 1))) / 2
    groups = {"lid": lambda x, y: y == 1, "walls": the_rest}
    domain = build_domain(COMM, lambda: with_groups(*boxes([ticks, ticks]), groups))
    sides = {"lid": sdc.Velocity((1, 0)), "walls": sdc.Wall()}
    arguments = {"boundaries": sides, "density": reynolds, "element": "taylor-hood"}
    return sdc.Problem(domain, **(arguments | changes))


def test_the_cavity_at_1000_from_rest():
    solution = sdc.solve(cavity(1000, 48))
    heights = np.linspace(0, 0.7, 1401)
    speeds = solution.at(np.c_[np.full(len(heights), 0.5308), heights])[:, 0]
    stream = np.cumsum((speeds[1:] + speeds[:-1]) / 2 * np.diff(heights))
    assert stream.min() == pytest.approx(-0.1189366, rel=5e-3)
    assert solution.reynolds == pytest.approx(1000)


def kovasznay(element, reynolds=20):
    decay, wave = reynolds / 2 - np.sqrt(reynolds**2 / 4 + 4 * np.pi**2), 2 * np.pi

    def velocity(x):
        size = ufl.exp(decay * x[0])
        return 1 - size * ufl.cos(wave * x[1]), decay / wave * size * ufl.sin(wave * x[1])

    return sdc.Problem(
        square(8),
        boundaries={"all": sdc.Velocity(velocity, where="otherwise")},
        viscosity=1 / reynolds,
        density=1,
        element=element,
        exact=sdc.Exact(velocity=velocity, pressure=lambda x: -ufl.exp(2 * decay * x[0]) / 2),
    )


@pytest.mark.parametrize(
    ("element", "best", "error"), [("two-grid", 0.5, 0.15), ("taylor-hood", 1, 0.006)]
)
def test_kovasznays_flow_at_the_best_rate(element, best, error):
    levels = list(sdc.adapt(kovasznay(element), theta=1, max_levels=3))
    dofs, errors = [own.dofs for own in levels], [own.error["total"] for own in levels]
    assert rate(dofs, errors) == pytest.approx(best, abs=0.07)
    assert errors[-1] < error
    effectivity = [own.estimator.total / own.error["total"] for own in levels]
    assert max(effectivity) < 1.5 * min(effectivity)


CHANNEL = {"left": sdc.Velocity(("4*y*(1 - y)", 0))}


@pytest.mark.slow
@pytest.mark.parametrize("name", VARIANTS)
def test_the_error_bar_against_a_far_finer_solve(name):
    *_, fine = sdc.adapt(variant(name, element="taylor-hood"), accuracy=3e-5)
    for element in ELEMENTS:
        found = ratios(variant(name, element=element), fine.objective, theta=1, max_levels=3)
        assert_honest(found, median=20)


def test_a_slight_density_gives_the_stokes_optimum():
    stokes, slight = (sdc.solve(problem(density=own)) for own in (0, 1e-9))
    assert slight.objective == pytest.approx(stokes.objective, rel=1e-8)
    assert sdc.estimate(slight).total == pytest.approx(sdc.estimate(stokes).total, rel=1e-6)
    assert (stokes.reynolds, 0 < slight.reynolds < 1e-8) == (0, True)


def test_water_in_a_millimetre_is_the_same_flow():
    """Lengths of 1e-3 and speeds of 0.02 have the Reynolds number 20."""
    length, speed = 1e-3, 0.02

    def make(size, peak, **flow):
        inlet = (f"{16 * peak / size**4}*y*({size} - y)*z*({size} - z)", 0, 0)
        sides = {"left": sdc.Velocity(inlet), "bottom": sdc.Control(upper=(0.2 * peak,) * 3)}
        goal = {"objective": sdc.Tracking((peak, 0, 0)), "regularization": sdc.L2(relative=1e-2)}
        return sdc.solve(duct(cube(change=lambda x: size * x), sides=sides, **goal, **flow))

    plain, water = make(1, 1, density=20), make(length, speed, density=1000, viscosity=1e-3)
    unit = speed**2 * length**3
    assert water.reynolds == pytest.approx(plain.reynolds, rel=1e-7)
    assert water.objective / unit == pytest.approx(plain.objective, rel=1e-7)
    assert water.objective_error / unit == pytest.approx(plain.objective_error, rel=1e-4)
    assert water.force["walls"][0] / (1e-3 * speed * length) == pytest.approx(
        plain.force["walls"][0]
    )


@pytest.mark.mpi
@pytest.mark.quick
def test_the_forces_balance_the_momentum_that_the_flow_carries():
    """The stagnation flow (x, −y) has the pressure −density·(x² + y²)/2."""
    sides = {name: sdc.Velocity(("x", "-y")) for name in ("left", "right", "top", "bottom")}
    solution = sdc.solve(
        sdc.Problem(square(16), boundaries=sides, density=6, element="taylor-hood")
    )
    assert largest_gap(solution.velocity, lambda x, y: (x, -y)) < 1e-4
    assert np.sum(list(solution.force.values()), axis=0) == pytest.approx([-3, -3], rel=1e-5)


def test_a_symmetric_start_does_not_end_at_the_saddle():
    """By symmetry the objective is even in the lid's speed. At rest it has a maximum."""
    lid = sdc.Control(profile=("4*x*(1 - x)", 0), lower=-1, upper=1, where="y > 0.999")
    mirrored = create_unit_square(COMM, 6, 6, diagonal=DiagonalType.crossed)
    case = sdc.Problem(
        sdc.wrap_mesh(mirrored),
        boundaries={"lid": lid, "walls": WALLS},
        objective=sdc.Tracking((0, "-10*cos(2*pi*x)*sin(pi*y)")),
        regularization=sdc.L2(1e-3),
        density=50,
        element="taylor-hood",
    )
    solution = sdc.solve(case)
    assert solution.objective < solution.uncontrolled.objective - 1e-3


@pytest.mark.mpi
def test_later_levels_start_from_the_last_flow(monkeypatch):
    levels = sdc.adapt(variant("tracking"), max_levels=3)
    next(levels)
    monkeypatch.setattr(newton_solver.NewtonSolver, "_from_rest", lambda *_: pytest.fail("rest"))
    assert len(list(levels)) == 2


@pytest.mark.mpi
def test_no_steady_flow_is_an_error_with_the_reynolds_number():
    with pytest.raises(sdc.SolveError, match=r"reached a Reynolds number of \d.*too coarse"):
        sdc.solve(cavity(1e6, 4))


def test_an_inflow_through_an_outflow_is_named_as_the_cause():
    sides = {"left": sdc.Outflow(), "top": sdc.Pressure(-3000), "walls": WALLS}
    with pytest.raises(sdc.SolveError, match=r"Fluid enters through boundary\.left"):
        sdc.solve(sdc.Problem(square(), boundaries=sides, density=100))


@pytest.mark.mpi
def test_a_failed_level_keeps_the_earlier_ones_and_resumes(folder, monkeypatch):
    case = variant("tracking")

    def fail_from_now_on(level):
        monkeypatch.setattr(newton_solver.NewtonSolver, "_attempt", lambda *_: None)

    with pytest.raises(sdc.SolveError, match="No steady flow"):
        sdc.run(case, folder, max_levels=3, plots=False, on_level=fail_from_now_on)
    (level,) = json.loads((folder / "summary.json").read_text())["levels"]
    assert level["reynolds"] == sdc.load(folder).reynolds > 20
    monkeypatch.undo()
    resumed = sdc.run(case, folder, max_levels=3, plots=False, resume=True)
    *_, whole = sdc.adapt(case, max_levels=3)
    assert (resumed.dofs, resumed.objective) == (whole.dofs, pytest.approx(whole.objective))
    with pytest.raises(sdc.InputError, match=r"flow\.density"):
        sdc.run(replace(case, density=0), folder, resume=True)


@pytest.mark.mpi
def test_coarse_cells_get_a_notice(caplog):
    sdc.solve(cavity(100, 8))
    assert "coarse" not in caplog.text
    sdc.solve(cavity(400, 8))
    assert "Cells are coarse" in caplog.text or COMM.rank > 0


def test_a_sweep_matches_single_solves():
    for solution in sdc.sweep(variant("tracking"), [0.1, 1e-3]):
        alone = sdc.solve(variant("tracking", regularization=sdc.Energy(solution.rho)))
        assert solution.objective == pytest.approx(alone.objective, rel=1e-9)


@pytest.mark.parametrize("density", [-1, "water", float("inf"), True])
def test_bad_densities(density):
    with pytest.raises(sdc.InputError, match=r"flow\.density"):
        problem(density=density)


def test_the_reference_path_is_for_stokes_flow():
    with pytest.raises(sdc.InputError, match="only Stokes flow"):
        sdc.solve(problem(density=1), method="reference")


def test_a_short_step_after_a_long_one_does_not_take_noise_for_curvature():
    groups = {
        "inlet": lambda x, y: x == 0,
        "outlet": lambda x, y: x == 5,
        "floor": lambda x, y: (x >= 1) & (x < 2) & (y < 0.5),
        "walls": the_rest,
    }
    grid = boxes([np.arange(81) / 16, np.arange(17) / 16], lambda x, y: (x > 1) | (y > 0.5))
    mesh = with_groups(*grid, groups, {"wake": lambda x, y: (x > 1.25) & (x < 3)})
    sides = {
        "inlet": sdc.Velocity(("16*(y - 0.5)*(1 - y)", 0)),
        "outlet": sdc.Outflow(),
        "floor": sdc.Control(direction="normal", lower=0, upper=0.3, flux=(0, 0.08)),
        "walls": sdc.Wall(),
    }
    case = replace(
        examples.suction(1),
        domain=build_domain(COMM, lambda: mesh),
        viscosity=0.01,
        boundaries=sides,
        objective=sdc.Tracking(("1.6*y*(1 - y)", 0), region="wake"),
    )
    solution = sdc.solve(case)
    assert solution.iterations < 60
    # SciPy's SLSQP finds this value on the same mesh, from `ReducedObjective`.
    assert solution.objective == pytest.approx(0.02832185967, rel=1e-8)


def test_krylov_iterations_stay_few_under_convection():
    coarse, fine = (sdc.solve(cavity(200, n), method="iterative") for n in (16, 32))
    assert max(coarse.linear_iterations, fine.linear_iterations) <= 45
    assert fine.force["lid"] == pytest.approx(sdc.solve(cavity(200, 32)).force["lid"], rel=1e-8)


def test_suction_removes_the_bubble():
    solution = sdc.solve(examples.suction())
    inside = [(x, y) for x in np.linspace(1.08, 2, 30) for y in np.linspace(0.02, 0.25, 8)]
    walls = [(x, y) for x in np.linspace(1.55, 3.9, 50) for y in (0.02, 0.98)]
    assert (
        solution.uncontrolled.at(inside)[:, 1].max() > 0.005 > 0 > solution.at(inside)[:, 1].max()
    )
    assert solution.uncontrolled.at(walls)[:, 0].min() < 0 < solution.at(walls)[:, 0].min()
    assert solution.flux["actuator"] == pytest.approx(0.5 / 6)


def test_jets_on_the_cylinder_save_a_seventh_of_the_dissipation():
    """The values are the limits of uniform refinement, taken to 1.9 million dofs."""
    *_, last = sdc.adapt(examples.schaefer_turek(0.06), accuracy=2e-3)
    assert last.objective == pytest.approx(2.5037, rel=2e-3)
    assert last.solution.uncontrolled.objective == pytest.approx(2.95, rel=1e-2)
    assert abs(last.solution.flux["cylinder"]) < 1e-12


def test_without_convection_a_steady_flow_ignores_its_density():
    stokes, heavy = (sdc.solve(problem(**fluid)) for fluid in ({}, {"density": 50}))
    without = sdc.solve(problem(density=50, convection=False))
    assert without.objective == pytest.approx(stokes.objective, rel=1e-10)
    assert without.reynolds == 0 and heavy.objective != pytest.approx(stokes.objective, rel=1e-3)
