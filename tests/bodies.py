"""Meshes and flows about an axis."""

from dataclasses import replace

import numpy as np
from helpers import COMM, SIDES

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.examples.meshing import (
    arc,
    boxes,
    polyline,
    the_rest,
    unstructured,
    with_groups,
)
from stokes_dirichlet_control.mesh.axis import with_axis
from stokes_dirichlet_control.mesh.triangulation import build_domain


def pipe(n=4, change=lambda points: points, axis="x", grading=1.0, comm=COMM):
    """The unit square, whose side "bottom" is on the axis."""
    ticks = np.linspace(0, 1, n + 1)
    mesh = with_groups(*boxes([ticks, ticks**grading]), SIDES)
    return with_axis(build_domain(comm, lambda: replace(mesh, points=change(mesh.points))), axis)


def shell(size=0.4):
    """Between the spheres of radius 1 and 3."""
    lines = [
        arc((0, 0), 1, (0, np.pi), size / 2),
        arc((0, 0), 3, (0, np.pi), size),
        polyline([(-3, 0), (-1, 0)], size),
        polyline([(1, 0), (3, 0)], size),
    ]
    mesh = unstructured(lines, lambda x, y: (abs(np.hypot(x, y) - 2) < 1) & (y > 0), size)
    groups = {"inner": lambda x, y: np.hypot(x, y) < 1.01, "outer": the_rest}
    return with_axis(build_domain(COMM, lambda: with_groups(*mesh, groups)), "x")


def ball(inner=None, **changes):
    """At rest in a sphere that moves along the axis."""
    sides = {"inner": inner or sdc.Wall(curve="auto"), "outer": sdc.Velocity((1, 0), curve="auto")}
    return sdc.Problem(shell(), boundaries=sides, **{"element": "taylor-hood"} | changes)


def ball_stream(slip_length=0.0, outer=3.0):
    """Its stream function is sin²θ (a/r + br + cr² + dr⁴), and the drag is −8πb."""
    powers = np.array([-1, 1, 2, 4])
    shear = powers * (powers - 1) - 2 * powers
    rows = [np.ones(4), powers - slip_length * shear, outer**powers, powers * outer ** (powers - 1)]
    return np.linalg.solve(rows, [0, 0, outer**2 / 2, outer])
