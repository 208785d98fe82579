"""Which edges of a mesh lie on its axis."""

import numpy as np
import pytest
from bodies import pipe

import stokes_dirichlet_control as sdc


def pressure_drop(domain, radius):
    sides = {
        "left": sdc.Velocity(inflow=np.pi * radius**3),
        "right": sdc.Outflow(),
        "walls": sdc.Wall(where="otherwise"),
    }
    return sdc.solve(sdc.Problem(domain, boundaries=sides)).mean_pressure["left"]


@pytest.mark.mpi
@pytest.mark.parametrize("scale", [1, 1e-3])
@pytest.mark.parametrize("gap", [1e-4, -1e-6, 1e-8])
def test_an_axis_that_is_drawn_slightly_off_is_the_axis(gap, scale):
    def drawn(points):
        return scale * (points + [0, gap] * (points[:, 1:] == 0) * (1 - points[:, :1] / 2))

    assert pressure_drop(pipe(4, drawn), scale) == pytest.approx(8, rel=1e-9)


def test_a_wire_that_the_mesh_resolves_stays():
    wire = 1e-4
    domain = pipe(16, lambda points: np.c_[points[:, 0], wire ** (1 - points[:, 1])])
    annulus = 8 / (1 - wire**4 + (1 - wire**2) ** 2 / np.log(wire))
    assert pressure_drop(domain, 1) == pytest.approx(annulus, rel=1e-3)
