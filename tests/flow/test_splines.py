"""Interpolation between rows, and its uncertainty, against the profiles that the rows came from."""

import numpy as np
import pytest

from stokes_dirichlet_control.flow.discretization.scattered import Scattered

SMOOTH = {
    "sine": lambda y: np.sin(np.pi * y),
    "skewed": lambda y: 6.75 * y**2 * (1 - y),
    "blunt": lambda y: 1 - (2 * y - 1) ** 4,
}
ROUGH = {
    "plug": lambda y: 1.0 * (y > 0) * (y < 1),
    "turbulent": lambda y: (2 * np.minimum(y, 1 - y)) ** (1 / 7),
    "tent": lambda y: np.minimum(y / 0.47, (1 - y) / 0.53),
    "trapezium": lambda y: np.minimum(1, np.minimum(y, 1 - y) / 0.23),
    "step": lambda y: 1.0 * (y > 0.41) * (y < 1),
}
LINE = np.linspace(0, 1, 1001)[:, None]
PLANE = np.random.default_rng(0).random((500, 2))


def interpolated(shape, rows, places):
    """The values, their errors and their uncertainties, on a part in x = 0."""
    along = np.eye(rows.shape[1] + 1)[0]
    (at, normals), *wanted = (
        (np.c_[0 * each[:, 0], each], np.tile(along, (len(each), 1))) for each in (rows, places)
    )
    table = Scattered(at, normals, np.outer(shape(*rows.T), along), 1.0)
    found = table.at(*wanted[0])[:, 0]
    return found, found - shape(*places.T), table.uncertainty(*wanted[0])[:, 0]


def grid(*counts):
    return np.stack(np.meshgrid(*(np.linspace(0, 1, n) for n in counts)), -1).reshape(
        -1, len(counts)
    )


@pytest.mark.parametrize("count", [3, 4, 6, 11, 20, 50])
@pytest.mark.parametrize("name", SMOOTH | ROUGH)
def test_the_uncertainty_covers_the_error_of_the_rate(name, count):
    _, errors, uncertainties = interpolated((SMOOTH | ROUGH)[name], grid(count), LINE)
    assert abs(errors.mean()) < uncertainties.mean()


@pytest.mark.parametrize("name", SMOOTH)
def test_twenty_rows_of_a_smooth_profile_leave_little_uncertainty(name):
    found, errors, uncertainties = interpolated(SMOOTH[name], grid(20), LINE)
    assert np.abs(errors).mean() < uncertainties.mean() < 1e-3
    assert found.max() == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("count", [8, 11, 20])
@pytest.mark.parametrize("name", ROUGH)
def test_a_rough_profile_does_not_ring(name, count):
    found, *_ = interpolated(ROUGH[name], grid(count), LINE)
    assert found.min() > -0.02 and found.max() < 1.02


@pytest.mark.parametrize("first", [1e-4, 0.01, 0.05])
def test_a_plug_with_rows_close_to_its_walls_stays_flat(first):
    rows = np.r_[0, np.linspace(first, 1 - first, 8), 1][:, None]
    found, *_ = interpolated(ROUGH["plug"], rows, np.linspace(rows[1], rows[-2], 200))
    assert found == pytest.approx(1)


@pytest.mark.parametrize("counts", [(6, 6), (6, 60), (60, 6), (6, 600)])
def test_a_ridge_between_two_lines_of_rows_stays(counts):
    _, errors, uncertainties = interpolated(lambda y, z: 4 * y * (1 - y), grid(*counts), PLANE)
    assert np.abs(errors).mean() < 1e-4 and uncertainties.mean() < 1e-4


@pytest.mark.parametrize("shape", [SMOOTH["sine"], ROUGH["plug"], ROUGH["turbulent"]])
def test_a_duct(shape):
    found, errors, uncertainties = interpolated(
        lambda y, z: shape(y) * shape(z), grid(12, 12), PLANE
    )
    assert found.max() < 1.02 and abs(errors.mean()) < uncertainties.mean()
