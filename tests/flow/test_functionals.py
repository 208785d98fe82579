"""Every functional has the derivatives of its value, and can be an objective."""

from contextlib import ExitStack

import numpy as np
import pytest
from helpers import COMM, TARGET, problem

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.control.discrete import problem as discrete_problem
from stokes_dirichlet_control.flow.discretization.vectors import FlowVectors
from stokes_dirichlet_control.flow.functionals.functional import Sum

pytestmark = pytest.mark.mpi

POINTS = np.random.default_rng(0).random((30, 2))
TERMS = [
    sdc.Tracking(TARGET, region="east"),
    sdc.Vorticity(),
    sdc.Measurements(POINTS, POINTS**2),
    sdc.Flux("right", 1),
]


@pytest.mark.quick
@pytest.mark.parametrize("density", [0, 3])
def test_two_derivatives_give_the_change_of_each_value(density):
    case = problem(objective=TERMS, density=density, viscosity=0.3, force=("y", 0))
    discrete = discrete_problem.discretize(case)
    functionals = [term.functional for term in discrete.terms]
    with ExitStack() as stack:
        vectors = FlowVectors(discrete)
        flow, step = np.random.default_rng(COMM.rank).normal(size=(2, vectors.size))
        before, after, change = *map(vectors.state, (flow, flow + step)), vectors.velocity(step)
        for functional in [*functionals, Sum(before, list(enumerate(functionals, -2)))]:
            rise = vectors.load_of(functional.derivative(before)) @ step
            if hessian := functional.hessian(before, stack):
                rise += np.vdot(change, hessian @ change) / 2
            expected = functional.value(after) - functional.value(before)
            assert COMM.allreduce(rise) == pytest.approx(expected, rel=1e-10)
