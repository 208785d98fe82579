"""Controls and optimisers of the user's own, and values and integrals of a flow."""

from dataclasses import replace

import numpy as np
import pytest
import ufl
from dolfinx import fem
from helpers import COMM, cube, duct, problem
from scipy.optimize import minimize

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.fem.linear import LinearSolver
from stokes_dirichlet_control.support.environment import one_blas_thread

ELEMENTS = ["two-grid", "taylor-hood"]
PUMP = sdc.Control(profile="developed", upper=5)
CASES = {
    "two-grid": problem,
    "taylor-hood": lambda: problem(element="taylor-hood", regularization=sdc.L2(1e-2)),
    "pump": lambda: problem(sides={"left": PUMP, "top": sdc.Control(direction="normal", flux=0)}),
    "closed": lambda: problem(sides={"right": sdc.Wall()}),
    "space": duct,
}


def integral(form):
    return COMM.allreduce(fem.assemble_scalar(fem.form(form)))


@pytest.mark.parametrize("case", CASES)
def test_scipy_reaches_the_optimum(case):
    given = CASES[case]()
    with sdc.ReducedObjective(given) as objective, one_blas_thread():
        found = minimize(
            objective,
            np.zeros(objective.size),
            jac=True,
            method="SLSQP",
            bounds=objective.bounds,
            constraints=objective.constraints,
            options={"ftol": 1e-14, "maxiter": 500},
        )
        assert objective.flow(found.x).objective == pytest.approx(found.fun)
    assert found.fun == pytest.approx(sdc.solve(given).objective, rel=1e-8)


@pytest.mark.mpi
@pytest.mark.parametrize("case", CASES)
def test_simulating_the_optimal_control_gives_the_optimum(case):
    given = CASES[case]()
    solution = sdc.solve(given)
    flow = sdc.simulate(given, solution.control)
    assert flow.terms == pytest.approx(solution.terms, rel=1e-7)
    assert sdc.simulate(given).objective == pytest.approx(solution.uncontrolled.objective)


@pytest.mark.mpi
def test_a_control_is_given_by_part():
    given, jet = CASES["pump"](), "x*(1 - x)"
    flow = sdc.simulate(given, {"left": 0.25, "top": jet})
    same = {"left": sdc.Velocity(inflow=0.25), "top": sdc.Velocity((0, jet))}
    plain = replace(given, boundaries=dict(given.boundaries) | same, regularization=None)
    assert flow.terms["tracking"] == pytest.approx(sdc.solve(plain).objective)


def test_bad_controls_are_refused():
    with pytest.raises(sdc.InputError, match="'bottom' is no control"):
        sdc.simulate(problem(), {"bottom": (1, 0)})
    with pytest.raises(sdc.InputError, match="net flux must be 0"):
        sdc.simulate(CASES["closed"](), {"top": (0, 1)})
    objective = sdc.ReducedObjective(problem())
    with pytest.raises(sdc.InputError, match=f"{objective.size} finite numbers"):
        objective(np.zeros(3))
    objective.close()
    with pytest.raises(sdc.InputError, match="closed"):
        objective(np.zeros(objective.size))


def test_one_factorisation_serves_all_calls(monkeypatch):
    with sdc.ReducedObjective(problem()) as objective:
        monkeypatch.setattr(LinearSolver, "__init__", None)
        zero, one = (objective(np.full(objective.size, value)) for value in (0, 1))
    assert one[0] - zero[0] == pytest.approx((zero[1] + one[1]).sum() / 2)


@pytest.mark.parametrize("element", ELEMENTS)
@pytest.mark.parametrize("stored", [False, True])
def test_measures_give_the_figures(folder, element, stored):
    objective = sdc.Tracking((1, 0), region="east") + sdc.Dissipation(region="low")
    given = problem(element=element, objective=objective, regions={"low": "y < 0.5"})
    flow = sdc.run(given, folder, max_levels=2, plots=False)
    flow = sdc.load(folder) if stored else flow
    u, n = flow.velocity, ufl.FacetNormal(flow.domain.mesh)
    gap = u - ufl.as_vector((1, 0))
    both = ufl.inner(gap, gap) * flow.dx("east") + ufl.inner(ufl.grad(u), ufl.grad(u)) * flow.dx(
        "low"
    )
    assert integral(both) / 2 == pytest.approx(flow.terms["tracking"] + flow.terms["dissipation"])
    assert integral(ufl.dot(u, n) * flow.ds("top")) == pytest.approx(flow.flux["top"])
    assert (integral(1 * flow.dx()), integral(1 * flow.ds())) == pytest.approx((1, 4))
    with pytest.raises(sdc.InputError, match="'top'"):
        flow.ds("tpo")


@pytest.mark.mpi
def test_measures_in_space_know_parts_by_position():
    flow = sdc.solve(duct()).uncontrolled
    assert (integral(1 * flow.ds("walls")), integral(1 * flow.dx("east"))) == pytest.approx(
        (3, 0.5)
    )


@pytest.mark.mpi
@pytest.mark.parametrize("element", ELEMENTS)
def test_values_at_points(element):
    shear = sdc.Velocity(("2*y", "-x"), where="otherwise")
    flow = sdc.solve(sdc.Problem(problem().domain, boundaries={"all": shear}, element=element))
    points = np.r_[np.random.default_rng(COMM.rank).random((20, 2)), [(0, 0), (1, 0.3)]]
    assert flow.at(points) == pytest.approx(points[:, ::-1] * (2, -1), abs=1e-9)
    assert flow.at((0.5, 0.5), "pressure") == pytest.approx(0, abs=1e-8)
    assert np.isnan(flow.at([(1.001, 0.5), (7, 7)])).all()
    assert flow.at(np.zeros((0, 2))).shape == (0, 2)
    with pytest.raises(sdc.InputError, match="2 finite coordinates"):
        flow.at((0, 0, 0))


@pytest.mark.parametrize("density", [0, 1])
@pytest.mark.parametrize("term", [sdc.Tracking((1, 0, 0)), sdc.Dissipation()])
def test_a_flow_at_rest_is_found_after_another(density, term):
    sides = {"left": sdc.Control(), "bottom": sdc.Wall()}
    case = duct(cube((3, 3, 3)), sides=sides, density=density, objective=term)
    with sdc.ReducedObjective(case) as objective:
        at_rest, gradient = objective(np.zeros(objective.size))
        for x in np.eye(objective.size)[:12]:
            objective(x)
            value, again = objective(0 * x)
            assert value == pytest.approx(at_rest) and again == pytest.approx(gradient)
