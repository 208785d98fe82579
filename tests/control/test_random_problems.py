"""The optimality conditions, as an independent solver sees them.

RANDOM_PROBLEMS=500 runs the full set.
"""

import os

import numpy as np
import pytest
from oracle import Oracle
from random_problems import Spec

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.support.environment import one_blas_thread

COUNT = int(os.environ.get("RANDOM_PROBLEMS", 36))
# Limits met by rounding dust, a projection at a kink, and a control far smaller than the flow.
HARD = [50, 95, 155, 245, 449]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "method"),
    [(seed, "direct") for seed in sorted({*range(COUNT), *HARD})]
    + [(seed, "reference") for seed in (*range(6), 378)]
    + [(seed, "iterative") for seed in range(6)],
)
def test_optimum_is_that_of_the_dense_programme(seed, method):
    spec = Spec(seed)
    solution = sdc.solve(spec.problem(), method=method)
    with one_blas_thread():  # The oracle's threads would take the cores of the other ranks.
        oracle = Oracle(spec)
        x = oracle.unknowns(solution)
        assert oracle.residual(x) <= 1e-8
        assert solution.objective == pytest.approx(oracle.objective(x), rel=1e-8, abs=1e-11)
        assert np.abs(x - oracle.minimiser()).max() <= 1e-6 * max(np.abs(x).max(), 1e-3)


def test_the_oracle_notices_a_wrong_control():
    spec = Spec(1)
    oracle = Oracle(spec)
    x = oracle.minimiser()
    assert oracle.residual(x) < 1e-10
    assert oracle.residual(x * (1 - 1e-5)) > 1e-8
