"""The misfit at measured points: its value, its optimum, the choice of ρ, and refinement."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from helpers import CASES, COMM, INPUTS, cube, duct, gathered, needs_gmsh, problem, square
from known_optima import ELEMENTS

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.cli import main
from stokes_dirichlet_control.control.discrete.problem import discretize
from stokes_dirichlet_control.control.rho import cross_validation
from stokes_dirichlet_control.error.bars.bubbles import bubble_element
from stokes_dirichlet_control.fem.function_spaces import shared_space
from stokes_dirichlet_control.flow.discretization.spaces import nodal
from stokes_dirichlet_control.mesh.holding import hold
from stokes_dirichlet_control.mesh.simplex import signed_volumes

SKEWED = "6.75*y^2*(1 - y)"
HEIGHTS = np.linspace(0, 1, 101)


def channel(inlet=None, **changes):
    case = sdc.read_problem(CASES / "measured-inlet" / "case.toml")
    return replace(case, boundaries=case.boundaries | {"inlet": inlet or sdc.Control()}, **changes)


def true_flow(**changes):
    plain = channel(sdc.Velocity((SKEWED, 0)), objective=(), regularization=None, **changes)
    return sdc.solve(sdc.refine(plain))


@pytest.fixture(scope="module")
def truth():
    return true_flow()


def noisy(flow, count, seed=0, noise=0.05, **keys):
    random = np.random.default_rng(seed)
    points = random.uniform(0, (2, 1), (count, 2))
    values = flow.at(points) + noise * random.normal(size=points.shape)
    values[random.random(count) < 0.15] = np.nan
    return sdc.Measurements(points, values, **keys)


def inflow_error(solution):
    exact = np.c_[6.75 * HEIGHTS**2 * (1 - HEIGHTS), 0 * HEIGHTS]
    return np.linalg.norm(solution.at(np.c_[0 * HEIGHTS, HEIGHTS]) - exact) / np.linalg.norm(exact)


@pytest.mark.mpi
@pytest.mark.parametrize("element", ELEMENTS)
def test_the_term_is_the_mean_over_the_valid_points_in_the_mesh(element):
    grid = np.stack(np.meshgrid(np.arange(-1, 9), np.arange(9)), axis=-1).reshape(-1, 2) / 8
    points = np.r_[grid, np.random.default_rng(0).random((20, 2))]
    values = np.cos(5 * points)
    values[-3:, 0] = np.nan
    term = sdc.Measurements(points, values, weight=3)
    solution = sdc.solve(problem(objective=term + sdc.Dissipation(weight=0.01), element=element))
    fit, misfits = solution.measurements, solution.at(points) - values
    misfits = misfits[np.isfinite(misfits).all(axis=1)]
    assert (fit.used, fit.invalid, fit.outside) == (98, 3, 9)
    assert solution.terms["measurements"] == pytest.approx(1.5 * np.sum(misfits**2) / 98, rel=1e-12)
    np.testing.assert_allclose(fit.residuals, -misfits, atol=1e-12)
    assert fit.rms == pytest.approx(np.sqrt(np.mean(misfits**2)))


@pytest.mark.mpi
@pytest.mark.parametrize("density", [0, 20])
def test_a_light_sheet_in_space_finds_the_rate_of_a_pump(density, folder):
    def case(inlet, **changes):
        return duct(
            cube((3, 3, 3)), sides={"left": inlet, "bottom": sdc.Wall()}, density=density, **changes
        )

    flow = sdc.solve(case(sdc.Velocity(inflow=0.4), objective=(), regularization=None))
    points = np.c_[np.random.default_rng(0).random((40, 2)), np.full(40, 0.4)]
    rows = np.c_[points[:, :2], flow.at(points)[:, :2]]
    if COMM.rank == 0:
        np.savetxt(folder / "sheet.txt", rows, header="x y u v")
    term = sdc.Measurements(file=folder / "sheet.txt", origin=(0, 0, 0.4))
    pump = sdc.Control(profile="developed")
    solution = sdc.solve(case(pump, objective=term, regularization=sdc.L2("auto")))
    assert solution.amplitude["left"] == pytest.approx(0.4, rel=1e-4)
    assert np.isnan(solution.measurements.residuals[:, 2]).all()
    assert solution.measurements.unexplained < 1e-4


def test_auto_recovers_a_skewed_inflow(truth):
    cases = (
        channel(objective=noisy(truth, 2000, seed), regularization=sdc.H1("auto"))
        for seed in range(20)
    )
    errors = [inflow_error(sdc.solve(case)) for case in cases]
    print(f"median {np.median(errors):.1%}, worst {max(errors):.1%}")
    assert np.median(errors) < 0.04 and max(errors) < 0.06


def test_auto_with_inertia_leaves_only_the_noise():
    term = noisy(true_flow(density=100), 2000)
    solution = sdc.solve(channel(objective=term, regularization=sdc.H1("auto"), density=100))
    assert inflow_error(solution) < 0.04
    assert solution.measurements.rms == pytest.approx(0.05, rel=0.03)


@pytest.mark.parametrize("penalty", [sdc.H1, sdc.Energy])
def test_auto_is_where_dense_cross_validation_is_least(truth, penalty):
    term = noisy(truth, 300)
    case = sdc.refine(channel(objective=term, regularization=penalty("auto")))
    fit = (solution := sdc.solve(case)).measurements
    with sdc.ReducedObjective(replace(case, regularization=penalty(1.0))) as objective:
        units = np.eye(objective.size)
        responses = np.array([objective.flow(x).at(fit.points).ravel() for x in units]).T
        whole = np.array([objective(x)[1] for x in units]) - objective(0 * units[0])[1]
    gram, data = responses.T @ responses, fit.measured.ravel()

    def score(rho):
        influence = responses @ np.linalg.solve(gram + rho * (fit.used * whole - gram), responses.T)
        return np.sum((data - influence @ data) ** 2) / (len(data) - 1.4 * np.trace(influence)) ** 2

    assert score(solution.rho) < min(score(solution.rho / 1.4), score(solution.rho * 1.4))


def test_units_change_nothing(truth):
    term = noisy(truth, 200)
    points = term.points / (2, 1)

    def run(length, speed):
        own = sdc.Measurements(points, term.values, scale=length, velocity_scale=speed)
        mesh = square()
        domain = sdc.wrap_mesh(_scaled(mesh.mesh, length))
        parts = {
            "in": sdc.Control(where=f"x < {0.001 * length}"),
            "out": sdc.Outflow(where=f"x > {0.999 * length}"),
            "walls": sdc.Wall(where="otherwise"),
        }
        case = sdc.Problem(
            domain,
            boundaries=parts,
            objective=own,
            regularization=sdc.H1("auto"),
            viscosity=length,
            element="taylor-hood",
        )
        *_, last = sdc.adapt(case, accuracy=1e-6, max_levels=2)
        solution = last.solution
        return (
            last.dofs,
            solution.rho / length,
            solution.objective / speed**2,
            solution.objective_error / speed**2,
        )

    assert run(2.0**-13, 1e-3) == pytest.approx(run(1, 1), rel=1e-5)


def _scaled(mesh, factor):
    mesh.geometry.x[:] *= factor
    return mesh


@pytest.mark.mpi
def test_bubbles_have_their_signs_at_the_points():
    points = np.random.default_rng(0).random((200, 3))
    discrete = discretize(sdc.refine(duct(objective=sdc.Measurements(points, points))))
    (probes,), space = (
        discrete.misfits,
        shared_space(discrete.mesh, bubble_element(discrete.spaces.pair)),
    )
    weights = space.function()
    nodal(weights)[:] = np.sin(np.arange(len(nodal(weights))))[:, None]
    expected = weights.eval(points[probes.held.index], probes.held.cells)
    np.testing.assert_allclose(probes.sampling(space) @ nodal(weights), expected, atol=1e-12)


@pytest.mark.parametrize("limits", [{"theta": 0.5}, {"accuracy": 1e-6}])
def test_cells_do_not_pile_on_the_points(truth, limits):
    """A great weight makes the adjoint, with its point forces, the largest part."""
    case = channel(objective=noisy(truth, 40, weight=1e6), regularization=sdc.H1(100))
    *_, last = sdc.adapt(case, max_dofs=40_000, **limits)
    domain, points = last.solution.domain, last.solution.measurements.points
    sizes = np.log(np.abs(signed_volumes(domain.corners()))) / 2
    at, beside = (
        gathered(sizes[hold(domain, points + shift).cells]).mean() for shift in (0, (0.04, 0))
    )
    assert np.exp(beside - at) < 1.3


def test_the_error_bar_against_a_far_finer_solve(truth):
    case = channel(objective=noisy(truth, 300), regularization=sdc.H1(5e-5))
    *_, fine = sdc.adapt(case, accuracy=3e-5)
    for element in ELEMENTS:
        for level in sdc.adapt(replace(case, element=element), theta=1, max_levels=2):
            assert (
                abs(level.objective - fine.objective)
                < level.solution.objective_error
                < 0.1 * fine.objective
            )


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("keys", "finding", "mended"),
    [
        (
            {"factor": 1000},
            "span 9.*times.* reach from .* mesh reaches from .*scale",
            {"scale": 1e-3},
        ),
        ({"factor": 1e-3}, "span 0.0009.* times", {"scale": 1e3}),
        ({"shift": 0.5}, "of the points lie beside the mesh.*origin", {"origin": (0, 0.5)}),
    ],
)
def test_extents_that_disagree(truth, keys, finding, mended):
    term = noisy(truth, 200)
    points = keys.get("factor", 1) * term.points - (0, keys.get("shift", 0))
    with pytest.raises(sdc.InputError, match=finding):
        sdc.solve(channel(objective=replace(term, points=points)))
    solution = sdc.solve(channel(objective=replace(term, points=points, **mended)))
    assert solution.objective == pytest.approx(sdc.solve(channel(objective=term)).objective)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"objective": sdc.Measurements()}, "file is missing"),
        ({"objective": sdc.Measurements([[0, 0]], [[0, 0, 0]])}, "a row of 2 numbers"),
        ({"objective": sdc.Measurements([[5, 5]], [[0, 0]], origin=(0, 0))}, "No point lies"),
        ({"objective": sdc.Measurements([[0, 0]], [[np.nan] * 2])}, "invalid or empty"),
        ({"regularization": sdc.H1("auto")}, "needs objective.measurements"),
    ],
)
def test_bad_input(changes, cause):
    with pytest.raises(sdc.InputError, match=cause):
        sdc.solve(problem(**changes))


@pytest.mark.mpi
def test_a_run_reports_stores_and_resumes(folder, capsys):
    def write(levels):
        text = (CASES / "measured-inlet" / "case.toml").read_text().replace("1e-5", '"auto"')
        if COMM.rank == 0:
            shutil.copytree(CASES / "measured-inlet", folder, dirs_exist_ok=True)
            (folder / "case.toml").write_text(
                f"{text}adapt.max_levels = {levels}\noutput.plots = false"
            )
        COMM.barrier()

    arguments = ["solve", str(folder / "case.toml"), "--out", str(folder), "--resume"]
    for levels in (1, 2):
        write(levels)
        assert main(arguments) == 0
    said = COMM.bcast(capsys.readouterr().out)
    assert (
        'u = "u", v = "v"): 150 points used, 0 invalid, 0 outside' in said and "unexplained" in said
    )
    first, second = json.loads((folder / "summary.json").read_text())["levels"]
    *_, whole = sdc.adapt(sdc.read_problem(folder / "case.toml"), max_levels=2)
    fit, loaded = whole.solution.measurements, sdc.load(folder).measurements
    assert first["rho"] == second["rho"] == pytest.approx(whole.solution.rho)
    assert (second["measurements"]["used"], second["measurements"]["rms"]) == (
        150,
        pytest.approx(fit.rms),
    )
    np.testing.assert_allclose(loaded.residuals, fit.residuals, atol=1e-7)
    table = np.genfromtxt(folder / "residuals.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["residual_y"], fit.residuals[:, 1], atol=1e-7)
    assert len(sdc.plot.measurements(folder).axes) == 6
    COMM.barrier()
    if COMM.rank == 0:
        (folder / "measured.csv").write_text(
            (folder / "measured.csv").read_text().replace("0.78", "0.79")
        )
    assert main(arguments) == 2
    assert "changed: objective.measurements" in COMM.bcast(capsys.readouterr().err)


@pytest.mark.mpi
def test_a_plain_flow_is_compared_with_points_in_one_corner():
    points = 0.1 * np.random.default_rng(0).random((12, 2))
    term = sdc.Measurements(points, np.c_[points[:, 1] * (1 - points[:, 1]), np.full(12, 0.01)])
    sides = {"left": sdc.Velocity(("y*(1 - y)", 0)), "top": sdc.Wall()}
    case = problem(sides=sides, objective=term, regularization=None, element="taylor-hood")
    (level,) = sdc.adapt(case, max_levels=1)
    assert level.objective == pytest.approx(0.01**2 / 2)
    assert level.estimator.total < 1e-10


@pytest.mark.mpi
def test_auto_in_a_closed_domain_with_a_component_held():
    def cavity(lid, **goal):
        walls = dict.fromkeys(["left", "right"], sdc.Wall())
        return problem(square(8), sides=walls | {"top": lid}, element="taylor-hood", **goal)

    flow = sdc.solve(cavity(sdc.Velocity(("sin(pi*x)^2", 0)), objective=(), regularization=None))
    random = np.random.default_rng(0)
    points = random.random((500, 2))
    term = sdc.Measurements(points, flow.at(points) + 0.01 * random.normal(size=(500, 2)))
    for lid in (sdc.Control(), sdc.Control(lower=(-9, 0), upper=(9, 0))):
        solution = sdc.solve(cavity(lid, objective=term, regularization=sdc.H1("auto")))
        assert solution.at((0.5, 1)) == pytest.approx([1, 0], abs=0.03)


@pytest.mark.slow
@needs_gmsh
def test_auto_reaches_a_small_rho_from_the_fit_before(caplog):
    case = sdc.read_problem(INPUTS / "piv-step" / "case.toml")
    auto = sdc.solve(case)
    assert auto.rho < 3e-6
    assert auto.flux["outlet"] == pytest.approx(1e-4, rel=0.02)
    assert "no steady fit" not in caplog.text


def test_auto_stops_at_the_last_rho_that_has_a_steady_fit(truth, monkeypatch, caplog):
    tried, search = [], cross_validation.search

    def only_once(cost, start):
        tried.append(cost.rho)
        if len(tried) > 1:
            raise sdc.SolveError("No steady flow was found.")
        return search(cost, start)

    monkeypatch.setattr(cross_validation, "search", only_once)
    auto = sdc.solve(channel(objective=noisy(truth, 300), regularization=sdc.H1("auto"), density=1))
    assert auto.rho == tried[0] != tried[1] and "no steady fit" in caplog.text
