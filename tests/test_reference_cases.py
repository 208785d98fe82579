"""Problems with answers from independent scikit-fem solvers."""

import json

import numpy as np
import pytest
from helpers import CASES

import stokes_dirichlet_control as sdc

pytestmark = pytest.mark.mpi

IN_SPACE = ["3d-closed", "3d-duct", "3d-suction"]
DRIVEN = ["pumps", "split", "zero-net", "measured-inlet"]


@pytest.mark.quick
@pytest.mark.parametrize("method", ["direct", "iterative", "reference"])
@pytest.mark.parametrize(
    "name", ["all-control", "channel", "closed", "small-rho", "tight", *IN_SPACE, *DRIVEN]
)
def test_case_matches(name, method):
    expected = json.loads((CASES / name / "expected.json").read_text())
    solution = sdc.solve(sdc.read_problem(CASES / name / "case.toml"), method=method)
    estimator = sdc.estimate(solution)

    assert solution.domain.cells == expected["cells"]
    for count in {"dofs", "active_lower", "active_upper"} & set(expected):
        assert getattr(solution, count) == expected[count]
    assert solution.objective == pytest.approx(expected["objective"], rel=1e-7)
    if "flux" in expected:
        without = solution.uncontrolled.objective
        assert without == pytest.approx(expected["uncontrolled_objective"], rel=1e-7)
        assert solution.flux == pytest.approx(expected["flux"], abs=1e-6)
    for part, value in expected.get("estimator", {}).items():
        assert getattr(estimator, part) == pytest.approx(value, rel=1e-5)
    rows, nodes, dim = np.array(expected["control"]), solution.control_nodes, solution.domain.dim
    nearest = np.linalg.norm(rows[:, None, :dim] - nodes.points, axis=2).argmin(axis=1)
    assert sorted(nearest) == list(range(len(nodes.points)))
    np.testing.assert_allclose(np.c_[nodes.points, nodes.control][nearest], rows, atol=1e-6, rtol=0)
    assert solution.optimality <= 1e-9


@pytest.mark.parametrize("method", ["direct", "iterative"])
@pytest.mark.parametrize("name", ["inertia-step", "inertia-cavity", "inertia-3d"])
def test_case_with_inertia_matches(name, method):
    test_case_matches(name, method)
