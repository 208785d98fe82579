"""Which vectors are wild."""

import numpy as np
import pytest

from stokes_dirichlet_control.problem.outliers import find_wild

GRID = np.mgrid[0:1.5:60j, 0:1:40j].reshape(2, -1).T
RANDOM = np.random.default_rng(1)
LAYOUTS = {
    "grid": GRID,
    "scattered": RANDOM.random((2400, 2)),
    "sheet": np.c_[GRID, np.full(len(GRID), 0.3)],
    "volume": np.mgrid[0:1:14j, 0:1:14j, 0:1:14j].reshape(3, -1).T,
    "repeated": np.tile(GRID[::3], (3, 1)),
}


def noisy(points, noise=0.05):
    x, y = points.T[:2]
    smooth = np.c_[4 * y * (1 - y), 0.3 * np.sin(4 * x) * np.sin(np.pi * y)]
    return smooth + noise * np.random.default_rng(0).normal(size=smooth.shape)


@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_clean_vectors_stay(layout, noise):
    assert find_wild(LAYOUTS[layout], noisy(LAYOUTS[layout], noise)).mean() < 0.002


@pytest.mark.parametrize("share", [0.03, 0.1])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_wild_vectors_go_in_any_units(layout, share):
    points, random = LAYOUTS[layout], np.random.default_rng(2)
    values, is_wild = noisy(points), random.random(len(points)) < share
    values[is_wild] = random.uniform(-2, 2, (is_wild.sum(), 2))
    found = find_wild(points, values)
    is_far = np.linalg.norm(values - noisy(points, 0), axis=1) > 0.5
    assert found[is_far].mean() > 1 - share / 2 and found[~is_wild].mean() < 0.003
    assert (find_wild(points / 1024, values * 4096) == found).mean() > 0.998


@pytest.mark.parametrize("degrees", [0, 10, 30, 45])
@pytest.mark.parametrize("width", [0.7, 1, 2, 4])
def test_a_thin_jet_stays(degrees, width):
    """Its width at half its speed is in spacings of the grid."""
    along = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])
    across = (GRID - GRID[1220]) @ [-along[1], along[0]] * 39 / width
    jet = np.outer(2 * 0.5 ** (4 * across**2), along)
    is_inner = (GRID[:, 0] > 0) & (abs(across) < 0.5)  # At its end, it has neighbours on one side.
    assert not find_wild(GRID, noisy(GRID) + jet)[is_inner].any()


def test_one_component_and_few_points():
    values = noisy(GRID)[:, :1]
    values[[0, 500]] += 1
    assert np.flatnonzero(find_wild(GRID, values)).tolist() == [0, 500]
    assert not find_wild(GRID[:12], values[:12]).any()
