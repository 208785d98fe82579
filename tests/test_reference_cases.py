"""Five problems with answers from an independent scikit-fem solver."""

import json

import numpy as np
import pytest
from helpers import CASES

import stokes_dirichlet_control as sdc


@pytest.mark.parametrize("method", ["direct", "iterative", "reference"])
@pytest.mark.parametrize("name", ["all-control", "channel", "closed", "small-rho", "tight"])
def test_case_matches(name, method):
    expected = json.loads((CASES / name / "expected.json").read_text())
    solution = sdc.solve(sdc.read_problem(CASES / name / "case.toml"), method=method)
    estimator = sdc.estimate(solution)

    assert solution.domain.cells == expected["cells"]
    for count in ("dofs", "active_lower", "active_upper"):
        assert getattr(solution, count) == expected[count]
    assert solution.objective == pytest.approx(expected["objective"], rel=1e-7)
    for part, value in expected["estimator"].items():
        assert getattr(estimator, part) == pytest.approx(value, rel=1e-5)
    rows, nodes = np.array(expected["control"]), solution.control_nodes
    nearest = np.linalg.norm(rows[:, None, :2] - nodes.points, axis=2).argmin(axis=1)
    assert sorted(nearest) == list(range(len(nodes.points)))
    np.testing.assert_allclose(np.c_[nodes.points, nodes.control][nearest], rows, atol=1e-6, rtol=0)
    assert solution.optimality <= 1e-9
