"""A fit drops patches of vectors that are wrong alike, and takes back those that it explains."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import square

import stokes_dirichlet_control as sdc

pytestmark = pytest.mark.mpi

GRID = np.mgrid[0.02:0.98:30j, 0.02:0.98:30j].reshape(2, -1).T
SCATTERED = np.random.default_rng(1).random((900, 2))


def channel(points, values, **keys):
    sides = {"left": sdc.Control(), "right": sdc.Outflow(), "rest": sdc.Wall(where="otherwise")}
    term = sdc.Measurements(points, values, **keys)
    return sdc.Problem(square(8), boundaries=sides, objective=term, regularization=sdc.H1("auto"))


def measured(points, shape=lambda y: 4 * y * (1 - y), noise=0.03):
    random = np.random.default_rng(0).normal(size=points.shape)
    return np.outer(shape(points[:, 1]), [1, 0]) + noise * random


def with_glare(points, low=(0.4, 0.3), high=(0.7, 0.7), **keys):
    """Under a reflection, the vectors are noise about zero."""
    is_wild = ((points > low) & (points < high)).all(axis=1)
    values = np.where(is_wild[:, None], measured(points, np.zeros_like), measured(points))
    return channel(points, values, **keys), is_wild


@pytest.mark.parametrize(
    ("points", "low", "high"),
    [
        (GRID, (0.4, 0.3), (0.7, 0.7)),
        (GRID, (0.4, 0), (0.7, 0.5)),
        (GRID, (0.5, 0), (0.65, 1)),
        (GRID, (0.2, 0.5), (0.9, 0.53)),
        (SCATTERED, (0.4, 0.3), (0.7, 0.7)),
    ],
    ids=["inside", "at a wall", "across", "a line", "scattered"],
)
def test_a_patch_does_not_move_the_rate(points, low, high):
    case, is_wild = with_glare(points, low, high)
    solution = sdc.solve(case)
    dropped = solution.measurements.dropped
    assert solution.flux["right"] == pytest.approx(2 / 3, abs=0.005)
    assert dropped[is_wild].mean() > 0.75 and dropped[~is_wild].mean() < 0.01


def test_a_patch_can_be_kept():
    solution = sdc.solve(with_glare(GRID, outliers="keep")[0])
    assert solution.measurements.outliers == 0 and solution.flux["right"] < 0.6


def test_later_levels_a_resumed_run_and_a_sweep_drop_the_same(folder):
    case, is_wild = with_glare(GRID)
    first = sdc.run(case, folder, max_levels=1, plots=False).measurements.dropped
    later = sdc.run(case, folder, max_levels=2, plots=False, resume=True)
    (swept,) = sdc.sweep(case, [later.rho])
    assert first[is_wild].all()
    assert (later.measurements.dropped == first).all()
    assert (swept.measurements.dropped == first).all()


def test_the_residuals_of_a_wrong_model_stay():
    values = measured(GRID, lambda y: np.tanh(30 * y) * np.tanh(30 - 30 * y), noise=0.01)
    fit = sdc.solve(channel(GRID, values)).measurements
    assert fit.unexplained > 0.1 and fit.outliers < 0.01 * len(GRID)


def test_steep_vectors_without_noise_are_taken_back():
    points = np.mgrid[0.02:0.98:12j, 0.02:0.98:12j].reshape(2, -1).T
    case = channel(points, points)
    inlet = {"left": sdc.Velocity(("exp(-((y - 0.5)/0.15)^2)", 0))}
    true = sdc.solve(replace(case, boundaries=case.boundaries | inlet, regularization=None))
    case = channel(points, true.at(points))
    assert case.statement.measured_terms[0].samples.wild.any()
    assert sdc.solve(case).measurements.outliers == 0
