"""Optima in time against an independent solver, and against SciPy on the same steps."""

from dataclasses import replace

import numpy as np
import pytest
from known_steering import DOUBT, KNOWN
from scipy.optimize import LinearConstraint, minimize
from steered import BELT, PERIOD, channel, probe

import stokes_dirichlet_control as sdc

# The figures of another independent solver, which check this one.
CHECKED = {"spin_up": 0.1264688, "waveform": 0.1343296, "least_effort": 1.375923}
MARKS = {"spin_up": pytest.mark.mpi, "si_units": (), "end_target": ()}


@pytest.mark.parametrize("name", CHECKED)
def test_the_independent_solver(name):
    assert KNOWN[name]().objective == pytest.approx(CHECKED[name], rel=DOUBT)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=MARKS.get(name, pytest.mark.slow)) for name in KNOWN]
)
def test_the_bars_cover_the_true_optimum(name):
    known = KNOWN[name]()
    # On the first mesh, the outer wall feels the inner one at once, which a last instant exploits.
    is_late = name in ("least_effort", "end_target")
    solution = sdc.solve(sdc.refine(known.problem) if is_late else known.problem)
    error = abs(solution.objective - known.objective)
    assert error < solution.objective_error < max(15 * error, 0.05 * known.objective)
    assert error < 0.11 * known.objective
    for key, value in known.quantities.items():
        reading = solution.quantity[key]
        assert abs(reading.value - value) < min(reading.error, 0.08 * abs(value))
    if "inner" in solution.series:
        true = np.interp(solution.series["t"], known.times, known.spin)
        assert np.abs(solution.series["inner"] - true).mean() < 0.05 * np.abs(true).max()


def test_a_run_for_an_accuracy_starts_each_level_from_the_last():
    known = KNOWN["spin_up"]()
    first, second = sdc.adapt(replace(known.problem, quantities={}), accuracy=0.06)
    solution = second.solution
    assert abs(solution.objective - known.objective) < solution.objective_error < 0.06 * 0.13
    assert solution.iterations < sdc.solve(solution.problem).iterations
    assert solution.dofs > first.dofs


LIMITED = {
    "flux": lambda: channel(sdc.Control(direction="normal", upper=0.1, flux=(-0.02, "0.05*t"))),
    "closed": lambda: channel(
        sdc.Control(direction="normal", lower=-0.1, upper=0.9), sides={"right": sdc.Wall()}
    ),
    "tones": lambda: channel(sdc.Control(profile=BELT, harmonics=2, lower=-0.3, upper=0.2), PERIOD),
    "tones and constant": lambda: channel(
        sdc.Control(direction="normal", harmonics=1),
        PERIOD,
        sides={"right": sdc.Control(profile="developed", constant=True, lower=0.05)},
        cells=2,
    ),
    "rms": lambda: channel(quantities={"p": probe(over="rms", upper=0.3)}),
}


@pytest.mark.parametrize("name", LIMITED)
def test_scipy_finds_the_same_optimum_within_the_limits(name):
    problem = LIMITED[name]()
    solution = sdc.solve(problem)
    with sdc.ReducedObjective(problem) as objective:
        limits, function = objective.constraints, objective
        if name != "rms":
            limits = [*map(_independent, limits)]
        if objective.size > 100:  # It is a quadratic, so its Hessian spares SciPy the flows.
            function = _quadratic(objective)
        options = {"ftol": 1e-13, "maxiter": 500}
        found = minimize(
            function,
            np.zeros(objective.size),
            jac=True,
            method="SLSQP",
            bounds=objective.bounds,
            constraints=limits,
            options=options,
        )
    assert solution.objective == pytest.approx(found.fun, rel=2e-5)
    assert solution.objective > sdc.solve(_unlimited(problem)).objective * (1 + 1e-3)


def _quadratic(objective):
    value, gradient = objective(np.zeros(objective.size))
    hessian = np.array([objective(x)[1] - gradient for x in np.eye(objective.size)])
    return lambda x: (value + x @ (gradient + hessian @ x / 2), gradient + hessian @ x)


def _independent(limit):
    """SciPy takes no equation twice."""
    rows = limit.A.toarray()
    if (limit.lb < limit.ub).any():
        return LinearConstraint(rows, limit.lb, limit.ub)
    basis = np.linalg.svd(rows)[0][:, : np.linalg.matrix_rank(rows)].T
    return LinearConstraint(basis @ rows, basis @ limit.lb, basis @ limit.lb)


def _unlimited(problem):
    free = {"lower": None, "upper": None, "flux": None}
    sides = problem.boundaries.items()
    boundaries = {n: replace(k, **free) if isinstance(k, sdc.Control) else k for n, k in sides}
    return replace(problem, boundaries=boundaries, quantities={})
