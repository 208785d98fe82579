"""Every functional has the derivatives of its value, and can be an objective."""

from contextlib import ExitStack

import numpy as np
import pytest
from helpers import COMM, TARGET, problem

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.discrete_problem import problem as discrete_problem
from stokes_dirichlet_control.flow.equations import LinearEquations
from stokes_dirichlet_control.functionals.force import Force
from stokes_dirichlet_control.functionals.functional import Sum
from stokes_dirichlet_control.functionals.terms import Term

pytestmark = pytest.mark.mpi

POINTS = np.random.default_rng(0).random((30, 2))
TERMS = [
    sdc.Tracking(TARGET, region="east"),
    sdc.Vorticity(),
    sdc.Measurements(POINTS, POINTS**2),
    sdc.Flux("right", 1),
]


def drag(discrete):
    return Force(discrete.facets_of(discrete.statement.parts[2].group), np.array([1, 0.5]))


@pytest.mark.quick
@pytest.mark.parametrize("density", [0, 3])
def test_two_derivatives_give_the_change_of_each_value(density):
    case = problem(objective=TERMS, density=density, viscosity=0.3, force=("y", 0))
    discrete = discrete_problem.discretize(case)
    functionals = [drag(discrete), *(term.functional for term in discrete.terms)]
    with ExitStack() as stack:
        equations = LinearEquations(discrete, stack)
        flow, step = np.random.default_rng(COMM.rank).normal(size=(2, equations.size))
        before, after, change = *map(equations.state, (flow, flow + step)), equations.velocity(step)
        for functional in [*functionals, Sum(discrete.boundary, list(enumerate(functionals, -2)))]:
            rise = equations.load_of(functional.slope(before)) @ step
            if hessian := functional.hessian(before, stack):
                rise += np.vdot(change, hessian @ change) / 2
            expected = functional.value(after) - functional.value(before)
            assert COMM.allreduce(rise) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("target", [None, 1.0])
def test_the_optimiser_takes_a_functional_that_it_has_never_met(target, monkeypatch):
    def term(discrete, _):
        return Term("drag", 2.0, drag(discrete), target)

    monkeypatch.setattr(discrete_problem, "discretize_term", term)
    case = problem(viscosity=0.3, density=3)
    np.testing.assert_allclose(sdc.taylor_test(case).rates[-2:], 2, atol=0.05)
    flow = sdc.simulate(case, ("y*(1 - y)", 0))
    force = np.dot(flow.force["bottom"], [1, 0.5])
    assert flow.terms["drag"] == pytest.approx(2 * force if target is None else (force - 1) ** 2)
