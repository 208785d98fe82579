"""Mistakes are named, and failures are never results, on every rank alike."""

from dataclasses import replace

import dolfinx.mesh
import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import COMM, SIDES, annulus, problem, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.control.reduced import ReducedCost

pytestmark = pytest.mark.mpi

ALL_CONTROL = dict.fromkeys(SIDES, sdc.Control())
INFLOW = {"left": sdc.Velocity(("6*y*(1 - y)", 0)), "right": sdc.Wall()}
MISTAKES = [
    ({"viscosity": 0}, "flow.viscosity must be positive"),
    ({"viscosity": np.nan}, "flow.viscosity must be positive"),
    ({"regularization": sdc.Energy(-1)}, "regularization.rho must be positive"),
    ({"regularization": 0.1}, "regularization must be one of Energy, L2, H1"),
    ({"element": "taylor-hod"}, "Did you mean 'taylor-hood'"),
    ({"force": (1, 2, 3)}, "flow.force must be a list of two"),
    ({"force": (np.inf, 0)}, "flow.force is not finite"),
    ({"force": ("sqrt(x - 0.01)", 0)}, r"flow.force is not finite at \(0.00"),
    ({"force": lambda x: (np.sin(x[0]), 0)}, "flow.force: .* use ufl.sin"),
    ({"force": lambda x: x[0]}, r"flow.force must have shape \(2,\)"),
    ({"objective": []}, "at least one term"),
    ({"objective": sdc.Dissipation(region="eats")}, "region: .* Did you mean 'east'"),
    ({"objective": sdc.Dissipation(weight=-1)}, "objective.dissipation.weight"),
    ({"objective": sdc.Quadratic(lambda u, grad_u, x: u[0] ** 4)}, "not quadratic"),
    ({"objective": sdc.Quadratic(lambda u, grad_u, x: u[0] * u[1])}, "not convex"),
    ({"objective": sdc.Quadratic(lambda u, grad_u, x: ufl.div(u) ** 2)}, "argument grad_u"),
    ({"sides": {"tpo": sdc.Wall()}}, "boundary.tpo: .* Did you mean 'top'"),
    ({"sides": {"top": "wall"}}, "boundary.top must be a condition"),
    ({"regularization": None}, "regularization.rho is missing"),
    ({"boundaries": {"top": sdc.Control()}}, r"edge from \(0, 0\) to .* 'left', 'right', 'bottom'"),
    ({"sides": {3: sdc.Slip()}}, r"boundary.bottom and boundary.3 .* edge from \(0, 0\)"),
    ({"sides": {"top": sdc.Control(lower=(1, 0), upper=(0, 0))}}, r"lower \(1\) is above upper"),
    (
        {"sides": {"top": sdc.Control(lower=(0.7, 0))}},
        r"boundary.left and boundary.top: .*\(0, 1\)",
    ),
    ({"sides": {"top": sdc.Control(lower=(np.inf, 0))}}, "boundary.top.lower is not finite"),
    ({"sides": {"top": sdc.Control(direction="normal", lower=(0, 0))}}, "lower must be one number"),
    ({"sides": {"top": sdc.Control(direction="up")}}, "boundary.top.direction"),
    (
        {"sides": {"left": sdc.Velocity(("1/y", 0))}},
        r"boundary.left.value is not finite at \(0, 0\)",
    ),
    (
        {"sides": INFLOW | {"top": sdc.Control(lower=(0, -0.8), upper=(0, 0.8))}},
        "boundary.top: .* net flux of 1 .* only -0.733333 to 0.733333",
    ),
    (
        {"sides": INFLOW | {"top": sdc.Control(direction="tangential")}},
        "boundary.left: the given inflow of 1 and the given outflow of 0 do not balance",
    ),
    ({"sides": ALL_CONTROL, "objective": sdc.Dissipation()}, "no unique minimiser"),
    (
        {"sides": ALL_CONTROL, "objective": sdc.Vorticity(), "regularization": sdc.H1(1)},
        "no unique",
    ),
]


@pytest.mark.quick
@pytest.mark.parametrize(("changes", "message"), MISTAKES)
def test_mistake_is_named(changes, message):
    with pytest.raises(sdc.InputError, match=message):
        sdc.solve(problem(**changes))


def test_a_free_obstacle_in_open_space_needs_the_right_penalty():
    def obstacle(penalty):
        boundaries = {"inner": sdc.Control(linear_cost=(1, 0)), "outer": sdc.Outflow()}
        return problem(
            annulus(),
            boundaries=boundaries,
            objective=sdc.Dissipation(),
            regularization=penalty(1.0),
        )

    with pytest.raises(sdc.InputError, match="no unique minimiser"):
        sdc.solve(obstacle(sdc.H1))
    np.testing.assert_allclose(
        sdc.solve(obstacle(sdc.L2)).control_nodes.control - (-1, 0), 0, atol=1e-7
    )
    assert sdc.solve(obstacle(sdc.Energy)).objective < 0


def test_an_objective_without_curvature_leaves_a_loop_of_control_free():
    ring = {"inner": sdc.Control(), "outer": sdc.Wall()}
    linear = sdc.Quadratic(lambda u, grad_u, x: -u[0])
    with pytest.raises(sdc.InputError, match="no unique minimiser"):
        sdc.solve(problem(annulus(), boundaries=ring, objective=linear, regularization=sdc.H1(1)))


def test_inflow_that_only_the_control_can_drain():
    sides = INFLOW | {"top": sdc.Control(upper=(1, 1.125))}
    solution = sdc.solve(problem(sides=sides, element="two-grid"))
    assert solution.uncontrolled is None
    assert solution.flux["top"] == pytest.approx(-solution.flux["left"], rel=1e-13)
    assert solution.control_nodes.control[:, 1] == pytest.approx(1.125)


def test_bounds_that_exclude_zero_get_a_notice(caplog):
    solution = sdc.solve(problem(sides={"left": sdc.Control(lower=(0.1, -1))}))
    assert solution.control_nodes.control[solution.control_nodes.points[:, 0] == 0, 0].min() >= 0.1
    assert COMM.rank > 0 or "its bounds exclude zero" in caplog.text


def test_a_function_must_cover_its_region():
    half = dolfinx.mesh.create_rectangle(COMM, [(0.5, 0), (1, 1)], (8, 8))
    target = fem.Function(fem.functionspace(half, ("P", 1, (2,))))
    assert sdc.solve(problem(objective=sdc.Tracking(target, region="east"))).objective == 0
    with pytest.raises(sdc.InputError, match="target: the Function's mesh does not reach"):
        sdc.solve(problem(objective=sdc.Tracking(target)))


@pytest.mark.parametrize(
    "call",
    [
        lambda case: sdc.adapt(case, theta=0),
        lambda case: sdc.adapt(case, theta=1.5),
        lambda case: sdc.adapt(case, max_dofs=0.5),
        lambda case: sdc.solve(case, method="fast"),
        lambda case: sdc.solve(case.domain),
        lambda case: sdc.refine(case, [10**6] * (COMM.rank == COMM.size - 1)),
        lambda case: sdc.measure_error(sdc.solve(case)),
    ],
)
def test_bad_argument(call):
    with pytest.raises(sdc.InputError):
        call(problem())


def test_unconverged_krylov_solver(petsc_options):
    petsc_options(sdc_flow_ksp_max_it=2)
    with pytest.raises(sdc.SolveError, match="flow solver failed: DIVERGED"):
        sdc.solve(problem(), method="iterative")


@pytest.mark.parametrize("prefix", ["flow", "control", "flow_fieldsplit_velocity"])
def test_options_reach_each_solver(prefix, petsc_options):
    petsc_options(**{f"sdc_{prefix}_pc_type": "no_such_type"})
    with pytest.raises(sdc.SolveError, match="no_such_type"):
        sdc.solve(problem(), method="iterative")


@pytest.mark.quick
def test_useless_solver_gives_no_solution(petsc_options):
    petsc_options(sdc_flow_pc_type="jacobi")
    with pytest.raises(sdc.SolveError):
        sdc.solve(problem())


def test_failed_factorisation(petsc_options):
    petsc_options(sdc_flow_mat_mumps_icntl_23=1)  # One megabyte.
    with pytest.raises(sdc.SolveError, match="factorisation of the flow matrix failed"):
        sdc.solve(problem(square(48)))


def test_too_little_workspace_is_retried(petsc_options, monkeypatch):
    from stokes_dirichlet_control.fem import linear

    case = problem(square(12))
    expected = sdc.solve(case).objective
    petsc_options(sdc_reference_mat_mumps_icntl_14=-90)
    assert sdc.solve(case, method="reference").objective == pytest.approx(expected, rel=1e-10)
    monkeypatch.setattr(linear, "_WORKSPACES", (None,))
    with pytest.raises(sdc.SolveError, match=r"code -[89]"):
        sdc.solve(case, method="reference")


@pytest.mark.quick
def test_noisy_gradient_gives_no_solution(monkeypatch):
    evaluate, random = ReducedCost.evaluate, np.random.default_rng(0)

    def noisy(self, x, *arguments, **options):
        point = evaluate(self, x, *arguments, **options)
        return replace(point, gradient=point.gradient + 1e-5 * random.normal(size=len(x)))

    monkeypatch.setattr(ReducedCost, "evaluate", noisy)
    with pytest.raises(sdc.SolveError):
        sdc.solve(problem(square(2)))


@pytest.mark.quick
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_overflow_gives_no_solution():
    with pytest.raises(sdc.SolveError, match="not finite"):
        sdc.solve(problem(objective=sdc.Tracking((1e200, 0))))


def test_a_start_skips_no_refusal():
    start, off = sdc.solve(problem()), sdc.Wall(curve="y - 0.5")
    for attempt in (lambda case: sdc.solve(case, start=start), sdc.taylor_test):
        with pytest.raises(sdc.InputError, match="does not pass near"):
            attempt(problem(sides={"bottom": off}))
        tiny = sdc.Measurements(1e-3 * np.random.default_rng(0).random((30, 2)), np.ones((30, 2)))
        with pytest.raises(sdc.InputError, match="times the size of the mesh"):
            attempt(problem(objective=tiny))


def test_a_start_skips_no_notice(caplog):
    case = problem(sides={"left": sdc.Velocity((1, 0))}, regularization=sdc.L2(1e6))
    start, cold = sdc.solve(case), list(caplog.messages)
    sdc.solve(case, start=start)
    assert caplog.messages == 2 * cold
    assert COMM.rank > 0 or ("jumps" in caplog.text and "idle" in caplog.text)


def test_a_facet_in_two_parts_gets_a_notice(caplog):
    solution = sdc.solve(problem(sides={"patch": sdc.Wall(where="y < 0.01 and x < 0.5")}))
    assert solution.force["patch"] != (0, 0)
    assert COMM.rank > 0 or "boundary.bottom and boundary.patch share 2 edges" in caplog.text


def test_what_is_no_problem_or_estimator_is_refused():
    solution = sdc.solve(problem())
    with pytest.raises(sdc.InputError, match="refine needs a Problem, not a Solution"):
        sdc.refine(solution)
    with pytest.raises(sdc.InputError, match="mark needs an estimator"):
        sdc.mark(solution)


def test_bad_points_on_one_rank_are_refused_on_all():
    with pytest.raises(sdc.InputError, match="2 finite coordinates"):
        sdc.solve(problem()).at("here" if COMM.rank == 0 else [0.5, 0.5])


def test_a_mask_is_not_taken_for_the_cells_zero_and_one():
    mesh = dolfinx.mesh.create_unit_square(COMM, 4, 4)
    mask = np.arange(mesh.topology.index_map(2).size_local) > 5
    with pytest.raises(sdc.InputError, match="entity indices"):
        sdc.wrap_mesh(mesh, regions={"some": mask})


def test_a_problem_keeps_its_own_list_of_terms():
    case = problem(objective=(terms := [sdc.Dissipation()]))
    terms.append(sdc.Vorticity())
    assert len(sdc.refine(case).statement.terms) == 1
