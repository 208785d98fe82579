"""Problems whose true optimum is known, and how their error bars are judged."""

from dataclasses import replace

import numpy as np
from helpers import (
    COMM,
    ROOT,
    SIDES,
    square,
    with_groups,
)

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import squares, the_rest
from stokes_dirichlet_control.mesh.triangulation import build_domain

ELEMENTS = ["two-grid", "taylor-hood"]
# The exact solutions' objectives, by quadrature on meshes that follow their kinks.
EXACT = {
    "smooth": 151.6329895863,
    "corner": 0.04742995663514,
    "contact": -0.2307517163569,
    "contact_3d": -0.003783312173631,
}
DEMO = 0.03587086


def demo(element):
    return replace(sdc.read_problem(ROOT / "demos" / "channel.toml"), element=element)


def ratios(case, optimum, **plan):
    levels = sdc.adapt(case, **plan)
    return np.array([own.solution.objective_error / abs(own.objective - optimum) for own in levels])


def assert_honest(found, median=8):
    assert found.min() >= 1
    assert np.median(found) <= median


def channel(element, inlet, **changes):
    sides = {"left": inlet, "right": sdc.Outflow(), "top": sdc.Wall(), "bottom": sdc.Wall()}
    return sdc.Problem(square(), boundaries=sides, element=element, **changes)


def step(length=1.0, speed=1.0, worth=1.0, element="taylor-hood", comm=COMM):
    """Flow round a re-entrant corner. `worth` multiplies the objective."""
    groups = {"in": lambda x, y: x == -1, "out": SIDES["right"], "lid": SIDES["top"]}
    mesh = with_groups(*squares(2, -1, lambda x, y: (x < 0) | (y > 0)), groups | {"wall": the_rest})
    return sdc.Problem(
        build_domain(comm, lambda: replace(mesh, points=length * mesh.points)),
        boundaries={
            "in": sdc.Velocity((f"{speed}*(1 - (y/{length})^2)", 0)),
            "out": sdc.Outflow(),
            "lid": sdc.Control(upper=(speed, 0.2 * speed)),
            "wall": sdc.Wall(),
        },
        objective=sdc.Tracking((speed, 0), weight=worth / (speed * length) ** 2),
        regularization=sdc.Energy(0.01 * worth / speed**2),
        element=element,
    )
