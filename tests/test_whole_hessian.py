"""Problems whose Hessian is far from its model."""

from contextlib import ExitStack

import numpy as np
import pytest
from helpers import CASES, problem, square

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.discretization.discretization import discretize
from stokes_dirichlet_control.optimality.reduced import ReducedCost
from stokes_dirichlet_control.optimality.whole_hessian import whole_hessian


@pytest.mark.parametrize(
    "name", ["channel", "closed", "pumps", "split", "measured-inlet", "3d-closed"]
)
def test_it_gives_the_change_of_the_gradient(name):
    discrete = discretize(sdc.read_problem(CASES / name / "case.toml"))
    step = np.sin(np.arange(len(discrete.unknowns)) + 1)
    with ExitStack() as stack:
        cost = ReducedCost(discrete, False, stack)
        change = cost.evaluate(step).gradient - cost.evaluate(0 * step).gradient
        np.testing.assert_allclose(
            whole_hessian(cost) @ step, change, atol=1e-5 * abs(change).max()
        )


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
