"""Problems whose Hessian is far from its model."""

from contextlib import ExitStack

import numpy as np
import pytest
from helpers import CASES, problem, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.control import active_set
from stokes_dirichlet_control.control.discrete.problem import discretize
from stokes_dirichlet_control.control.feasible import FeasibleSet
from stokes_dirichlet_control.control.hessian.whole import DenseModel, whole_hessian
from stokes_dirichlet_control.control.reduced import ReducedCost
from stokes_dirichlet_control.support.environment import one_blas_thread


@pytest.mark.mpi
@pytest.mark.parametrize(
    "name", ["channel", "closed", "pumps", "split", "measured-inlet", "3d-closed"]
)
def test_it_gives_the_change_of_the_gradient(name):
    discrete = discretize(sdc.read_problem(CASES / name / "case.toml"))
    step = np.sin(np.arange(len(discrete.unknowns)) + 1)
    with ExitStack() as stack:
        cost = ReducedCost(discrete, "direct", stack)
        change = cost.evaluate(step).gradient - cost.evaluate(0 * step).gradient
        np.testing.assert_allclose(
            whole_hessian(cost) @ step, change, atol=1e-5 * abs(change).max()
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    "goal",
    [
        {"objective": sdc.Vorticity(), "regularization": sdc.L2(1e-4)},
        {"objective": sdc.Tracking((1, "x"), region="east"), "regularization": sdc.Energy(1e-10)},
    ],
)
def test_hard_problems_take_few_steps(goal):
    sides = {
        "left": sdc.Velocity(("4*y*(1 - y)", 0)),
        "top": sdc.Control(lower=(-5, -5), upper=(5, 5)),
    }
    case = problem(square(16), sides=sides, element="taylor-hood", **goal)
    solution, slow = sdc.solve(case), sdc.solve(case, method="reference")
    assert solution.iterations <= 30
    assert solution.objective == pytest.approx(slow.objective, rel=1e-9)


@pytest.mark.parametrize("has_balance", [False, True])
def test_a_nearly_singular_hessian_takes_few_faces(has_balance, monkeypatch):
    x = np.linspace(0, 1, 300)
    hessian = np.exp(-(((x - x[:, None]) / 0.2) ** 2)) + 1e-9 * np.eye(len(x))
    model, feasible = DenseModel(hessian), FeasibleSet(0 * x - 1, 0 * x + 1)
    if has_balance:
        feasible = feasible.with_limit(np.ones(len(x)), 0, 0)
    model.centre_at(0 * x, -hessian @ (1.2 * np.sin(9 * x) + 0.5 * np.sin(31 * x)))
    faces, solve = [], DenseModel.solve_free
    monkeypatch.setattr(DenseModel, "solve_free", lambda *own: faces.append(1) or solve(*own))
    with one_blas_thread():
        least, staged = model.minimiser(feasible, 0 * x), len(faces)
        active_set.minimize(model, feasible, 0 * x)
    assert feasible.step(least, model.gradient(least), 1 + 0 * x) == pytest.approx(least, abs=1e-11)
    assert staged < (len(faces) - staged) / 2
