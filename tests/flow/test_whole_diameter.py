"""Vectors that were measured on both sides of an axis."""

import numpy as np
import pytest
from bodies import pipe
from helpers import problem

import stokes_dirichlet_control as sdc

pytestmark = pytest.mark.mpi


@pytest.mark.parametrize("sides", [(1, -1), (-1,)], ids=["both halves", "far half"])
def test_vectors_beyond_the_axis_are_mirrored_into_the_section(sides):
    def case(inlet, **changes):
        parts = {"left": inlet, "right": sdc.Outflow(), "rest": sdc.Wall(where="otherwise")}
        return sdc.Problem(pipe(4), boundaries=parts, **changes)

    true = sdc.solve(case(sdc.Velocity(("1 - y^2", "y*(1 - y)"))))
    points = np.mgrid[0.02:0.5:8j, 0.05:0.95:10j].reshape(2, -1).T
    term = sdc.Measurements(
        *(np.vstack([each * [1, side] for side in sides]) for each in (points, true.at(points))),
    )
    found = sdc.solve(case(sdc.Control(), objective=term, regularization=sdc.H1(1e-9)))
    assert (found.measurements.used, found.measurements.outside) == (80 * len(sides), 0)
    assert found.at([0, 0.5]) == pytest.approx([0.75, 0.25], abs=1e-3)


def test_a_plane_mesh_mirrors_nothing():
    term = sdc.Measurements([[0.5, 0.5], [0.5, 0.6], [0.5, -0.05]], [[1, 1]] * 3)
    assert sdc.solve(problem(objective=term)).measurements.outside == 1
