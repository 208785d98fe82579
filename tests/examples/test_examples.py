"""Published figures and rates of convergence."""

import numpy as np
import pytest
from helpers import rate

import stokes_dirichlet_control as sdc


def history(problem, least, **limits):
    levels = [level for level in sdc.adapt(problem, **limits) if level.dofs >= least]
    rows = [(level.dofs, level.error["total"], level.estimator.total) for level in levels]
    return *np.array(rows).T, levels[-1].solution


@pytest.mark.parametrize(
    ("name", "n", "dofs", "error", "estimator", "tolerance"),
    [
        ("smooth", 8, 1_700, 16.50, 16.22, 0.01),
        ("smooth", 16, 6_980, 4.899, 5.108, 0.01),
        ("smooth", 32, 28_292, 1.437, 1.956, 0.01),
        ("lshape", 16, 21_254, 7.41, 8.83, 0.05),
        ("corner", 16, 21_254, 1.08, 1.71, 0.05),
    ],
)
def test_uniform_figures_of_the_independent_solver(name, n, dofs, error, estimator, tolerance):
    solution = sdc.solve(getattr(sdc.examples, name)(n))
    assert solution.dofs == dofs
    assert sdc.measure_error(solution)["total"] == pytest.approx(error, rel=tolerance)
    assert sdc.estimate(solution).total == pytest.approx(estimator, rel=tolerance)


def test_corner_limits_the_uniform_rate():
    dofs, errors, _, _ = history(sdc.examples.corner(), 4_000, theta=1, max_dofs=80_000)
    assert dofs.tolist() == [5_254, 21_254, 85_510]
    assert 0.24 <= rate(dofs, errors) <= 0.34
    assert errors[-1] == pytest.approx(0.741, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "element", "least_rate", "most_error"),
    [
        ("corner", "two-grid", 0.47, 0.36),
        ("contact", "two-grid", 0.45, 0.11),
        ("smooth", "two-grid", 0.45, 1.5),
        ("corner", "taylor-hood", 0.9, 0.06),
        ("smooth", "taylor-hood", 0.9, 0.1),
    ],
)
def test_adaptive_rate(name, element, least_rate, most_error):
    problem = getattr(sdc.examples, name)(element=element)
    dofs, errors, estimators, last = history(problem, 4_000, theta=0.5, max_dofs=20_000)
    assert rate(dofs, errors) >= least_rate
    assert rate(dofs, estimators) >= least_rate
    assert errors[-1] <= most_error
    assert max(estimators / errors) <= 1.5 * min(estimators / errors)
    if name == "contact":
        assert last.active_lower > 0 < last.active_upper


def test_contact_zones_and_what_the_contact_terms_buy():
    solution = sdc.solve(sdc.examples.contact(32))
    x, states = solution.control_nodes.points[:, 0], solution.control_nodes.contact[:, 1]
    assert set(states[(x > 0.22) & (x < 0.34)]) == {"full-lower"}
    assert set(states[(x > 0.70) & (x < 0.80)]) == {"full-upper"}
    assert set(states[(x > 0.42) & (x < 0.62)]) == {"free"}
    assert {"semi-lower", "semi-upper"} <= set(states)
    assert sdc.estimate(solution, contact=False).control > 5 * sdc.estimate(solution).control


def test_bluff_body_meets_the_published_values():
    solution = sdc.solve(sdc.examples.bluff_body(0.025))
    assert solution.uncontrolled.objective == pytest.approx(2.9236194, rel=0.01)
    assert solution.objective == pytest.approx(1.71027397, rel=0.01)


def test_cylinder_converges_to_the_round_obstacle():
    *_, coarse, fine = sdc.adapt(sdc.examples.cylinder(2.0), theta=1, max_levels=4)
    assert fine.objective + (fine.objective - coarse.objective) / 3 == pytest.approx(
        19.981, abs=2e-3
    )
    radii = np.linalg.norm(fine.solution.control_nodes.points - (10, 5), axis=1)
    assert radii.max() == pytest.approx(2.5, abs=1e-13)


def test_inner_iterations_do_not_grow():
    coarse, fine = (sdc.solve(sdc.examples.smooth(n), method="iterative") for n in (12, 36))
    assert fine.linear_iterations <= 1.3 * coarse.linear_iterations <= 40
