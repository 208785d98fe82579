"""A kernel serves every recipe of its structure, and no other."""

import gc
import weakref
from functools import partial

import numpy as np
import pytest
import ufl
from helpers import COMM, square
from mpi4py import MPI

from stokes_dirichlet_control.fem.compiler import Parameter, evaluate, integrate

pytestmark = pytest.mark.mpi

FOLLOWED = []


def moment(weight, shift, power, dx):
    FOLLOWED.append(power)
    return (weight * ufl.SpatialCoordinate(dx.ufl_domain())[0] ** power + shift) * dx


def value(mesh, weight, shift, power):
    numbers = Parameter(mesh, weight), Parameter(mesh, shift)
    return integrate(mesh, partial(moment, *numbers, power, ufl.dx(mesh)))


def test_a_recipe_is_followed_once_for_all_meshes_and_numbers():
    assert value(square(2).mesh, 3, 1, 2) == pytest.approx(2)
    FOLLOWED.clear()
    assert value(square(3).mesh, 6, 5, 2) == pytest.approx(7)
    assert FOLLOWED == []
    assert value(square(3).mesh, 6, 5, 5) == pytest.approx(6)


def test_forms_that_differ_only_in_indices_or_in_repeats_are_told_apart():
    mesh, (i, j) = square(2).mesh, ufl.indices(2)
    a, b = Parameter(mesh, [[1, 2], [3, 4]]), Parameter(mesh, [[0, 1], [0, 0]])
    products = a[i, j] * b[i, j], a[i, j] * b[j, i], a[i, j] * a[j, i], a[0, 1], a[1, 0]
    assert [integrate(mesh, own * ufl.dx) for own in products] == pytest.approx([2, 3, 29, 2, 3])


def test_expressions_depend_on_their_points():
    mesh = square(2).mesh
    x, cells = ufl.SpatialCoordinate(mesh), np.arange(1)
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][0], :2]
    for corner, point in enumerate([[0.0, 0], [1, 0], [0, 1]]):
        found = evaluate(mesh, x, np.array([point], dtype=float), cells)
        assert found[0, 0] == pytest.approx(corners[corner])


def test_a_kernel_keeps_no_mesh_alive():
    mesh = square(2).mesh
    value(mesh, 1, 1, 3)
    evaluate(mesh, 7 * ufl.SpatialCoordinate(mesh), np.zeros((1, 2)), np.arange(1))
    alive = weakref.ref(mesh.ufl_domain())
    del mesh
    gc.collect()
    assert alive() is None


def test_a_recipe_that_one_rank_has_met_alone():
    if COMM.rank == 0:
        value(square(2, comm=MPI.COMM_SELF).mesh, 1, 0, 7)
    assert value(square(2).mesh, 8, 0, 7) == pytest.approx(1)
