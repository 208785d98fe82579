"""Flows whose stability is known."""

import numpy as np
from helpers import COMM

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import (
    arc,
    boxes,
    polyline,
    the_rest,
    unstructured,
    with_groups,
)
from stokes_dirichlet_control.mesh.triangulation import build_domain

STILL_BOX = -52.34469117  # The least Stokes eigenvalue of the unit square (Bjørstad and Tjøstheim).
Growth = sdc.quantity.Growth


def wake(peak, size=0.05, comm=COMM, cylinder=None, **changes):
    """Schäfer and Turek's channel, at a Reynolds number of 66.7 times the peak speed."""
    example = sdc.examples.schaefer_turek(size, comm=comm)
    boundaries = example.boundaries | {
        "inlet": sdc.Velocity((f"4*{peak}*y*(0.41 - y)/0.41^2", 0)),
        "cylinder": cylinder or sdc.Wall(curve="auto"),
    }
    arguments = {"viscosity": 1e-3, "density": 1, "element": "taylor-hood"} | changes
    return sdc.Problem(example.domain, boundaries=boundaries, **arguments)


def confined_cylinder(reynolds, **changes):
    """Sahin and Owens's, of diameter 1 in a channel of 5, for a peak speed of 1."""
    lines = [
        polyline([(-8, -2.5), (16, -2.5), (16, 2.5), (-8, 2.5), (-8, -2.5)], 0.5),
        arc((0, 0), 0.5, (0, 2 * np.pi), 0.2),
    ]
    groups = {
        "inlet": lambda x, y: x == -8,
        "outlet": lambda x, y: x == 16,
        "cylinder": lambda x, y: np.hypot(x, y) < 0.6,
        "walls": the_rest,
    }
    mesh = unstructured(lines, lambda x, y: np.hypot(x, y) > 0.5, 0.5)
    boundaries = {
        "inlet": sdc.Velocity(("1 - (y/2.5)^2", 0)),
        "outlet": sdc.Outflow(),
        "cylinder": sdc.Wall(curve="auto"),
        "walls": sdc.Wall(),
    }
    domain = build_domain(COMM, lambda: with_groups(*mesh, groups))
    fluid = {"viscosity": 1 / reynolds, "density": 1, "element": "taylor-hood"}
    return sdc.Problem(domain, boundaries=boundaries, **fluid, **changes)


def expansion(reynolds, **changes):
    """From a height of 1 to 3, for a peak speed of 1. The mesh is symmetric."""
    along = np.r_[np.linspace(-2, 0, 9)[:-1], 30 * np.linspace(0, 1, 41) ** 1.5]
    points, cells = boxes([along, np.linspace(0, 1.5, 10)], lambda x, y: (x > 0) | (y < 0.5))
    both, numbers = np.unique(np.r_[points, points * [1, -1]] + 0.0, axis=0, return_inverse=True)
    groups = {"inlet": lambda x, y: x == -2, "outlet": lambda x, y: x == 30, "walls": the_rest}
    mesh = with_groups(both, numbers[np.r_[cells, cells + len(points)]], groups)
    inlet = sdc.Velocity(("1 - 4*y^2", 0))
    boundaries = {"inlet": inlet, "outlet": sdc.Outflow(), "walls": sdc.Wall()}
    fluid = {"viscosity": 1 / reynolds, "density": 1, "element": "taylor-hood"}
    return sdc.Problem(build_domain(COMM, lambda: mesh), boundaries=boundaries, **fluid, **changes)


def disc(spin=0.0, size=0.3, **changes):
    """Of radius 1, with a wall that turns at this rate."""
    mesh = unstructured([arc((0, 0), 1, (0, 2 * np.pi), size)], lambda x, y: x < 2, size)
    domain = build_domain(COMM, lambda: with_groups(*mesh, {"rim": the_rest}))
    rim = sdc.Velocity((f"-{spin}*y", f"{spin}*x"), curve="auto")
    arguments = {"boundaries": {"rim": rim}, "density": 1, "element": "taylor-hood"} | changes
    return sdc.Problem(domain, **arguments)
