"""Over many draws of a measurement's errors, the `noise` of a quantity is about its error."""

import numpy as np
import pytest
from helpers import COMM
from scipy.ndimage import uniform_filter

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control import quantity as q
from stokes_dirichlet_control.examples.meshing import boxes, with_groups
from stokes_dirichlet_control.flow.functionals.autocorrelation import summed_correlation
from stokes_dirichlet_control.mesh.triangulation import build_domain

TRUE = {"rate": 2 / 3, "push": 24}
GRID = np.mgrid[0.025:2:0.05, 0.025:1:0.05].reshape(2, -1).T


@pytest.fixture(scope="module")
def channel():
    mesh = boxes([np.linspace(0, 3, 19), np.linspace(0, 1, 7)])
    return build_domain(COMM, lambda: with_groups(*mesh, {}))


def windows(seed, width, shape=(40, 20)):
    """Errors of unit size, from windows that are `width` times as wide as they are apart."""
    pixels = np.random.default_rng(seed).normal(size=(2, *shape))
    means = [uniform_filter(component, width, mode="wrap").ravel() for component in pixels]
    return np.column_stack(means) * width ** (len(shape) / 2)


def poiseuille(domain, points, errors):
    values = errors + np.outer(4 * points[:, 1] * (1 - points[:, 1]), [1, 0])
    sides = {"inlet": sdc.Control(where="x < 1e-6"), "outlet": sdc.Outflow(where="x > 2.999")}
    case = sdc.Problem(
        domain,
        boundaries=sides | {"walls": sdc.Wall(where="otherwise")},
        objective=sdc.Measurements(points, values),
        regularization=sdc.H1("auto"),
        quantities={"rate": q.Flux("outlet"), "push": q.Pressure(boundary="inlet")},
    )
    return sdc.solve(case)


def errors_and_noises(fits, name):
    readings = [fit.quantity[name] for fit in fits]
    return np.array([(own.value - TRUE[name], own.noise) for own in readings]).T


def test_windows_that_overlap_by_three_quarters(channel):
    fits = [poiseuille(channel, GRID, 0.05 * windows(seed, 4)) for seed in range(30)]
    for name in TRUE:
        errors, noises = errors_and_noises(fits, name)
        assert (abs(errors) < 2 * noises).sum() >= 25
        assert np.median(noises) < 4 * errors.std()


@pytest.mark.mpi
def test_overlapping_windows_give_the_rho_of_the_independent_ones_among_them(channel):
    errors, is_apart = 0.05 * windows(0, 4), (np.indices((40, 20)) % 4 == 1).all(axis=0).ravel()
    whole, apart = (poiseuille(channel, GRID[k], errors[k]) for k in (slice(None), is_apart))
    assert 1 / 4 < whole.rho / apart.rho < 4


def test_scattered_vectors_of_a_smooth_inflow(channel):
    randoms = map(np.random.default_rng, range(20))
    fits = [
        poiseuille(channel, own.uniform(0, (3, 1), (1000, 2)), own.normal(0, 0.05, (1000, 2)))
        for own in randoms
    ]
    for name in TRUE:
        errors, noises = errors_and_noises(fits, name)
        assert (abs(errors) < 2 * noises).sum() >= 17
        assert np.median(noises) < 4 * errors.std()


@pytest.mark.parametrize(
    ("shape", "width"),
    [((40, 20), 2), ((120, 120), 4), ((120, 120), 8), ((20, 20, 20), 2), ((3000,), 4)],
)
def test_the_residuals_show_how_many_vectors_are_worth_one(shape, width):
    """On a line, in a plane and in space; in any order and unit, and with gaps."""
    points = 1e-3 * np.indices(shape).reshape(len(shape), -1).T
    kept = np.random.default_rng(1).permutation(len(points))[: len(points) * 9 // 10]
    found = summed_correlation(points[kept], windows(0, width, shape)[kept], 0.0)
    assert found == pytest.approx(0.9 * width ** len(shape), rel=0.3)


def test_frames_that_share_their_points_are_each_correlated():
    frames = np.concatenate([windows(seed, 2) for seed in range(12)])
    assert summed_correlation(np.tile(GRID, (12, 1)), frames, 0.0) == pytest.approx(4, rel=0.3)


@pytest.mark.parametrize("count", [3, 40, 800])
def test_independent_errors_count_in_full(count):
    found = [summed_correlation(GRID[:count], windows(k, 1)[:count], 0.0) for k in range(40)]
    assert found.count(1) >= 39
