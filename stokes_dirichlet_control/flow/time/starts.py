"""The state at t = 0."""

from collections.abc import Mapping
from contextlib import ExitStack

import numpy as np
import ufl
from dolfinx import fem

from ...fem.assembly import assemble
from ...fem.compiler import assemble_owned
from ...fem.linear import LinearSolver
from ...problem.fields import Field
from ...support import parallel
from ...support.arrays import Floats, largest
from ..discretization.data import interpolate, project
from ..discretization.spaces import owned
from .stepper import Stepper

_ABRUPT = 0.05  # A start that misses the given velocity by this share of its speed jumps to it.


def steady_start(stepper: Stepper) -> Floats:
    """The steady flow of the data at t = 0."""
    rest = np.zeros(stepper.size)
    flow = stepper.step(0.0, 0.0, rest, rest, None)
    assert flow is not None
    return flow


def given_start(
    stepper: Stepper, velocity: Field, pressures: Mapping[str, float], step: float
) -> Floats:
    """The state nearest to a velocity that conserves mass, and the Windkessels' `pressures`.

    A first `step` would otherwise have to remove the mesh's own divergence, by a blow. A velocity
    that does not fit the data at t = 0 stays as it is, since that blow is real.
    """
    spaces, boundary = stepper.discrete.spaces, stepper.discrete.boundary
    stepper.discrete.set_time(0.0)
    projected = _continuous(stepper, project(spaces, velocity, spaces.cells).function)
    flow, rate = stepper.starting(projected, pressures), 1e3 / step
    if not stepper.mass:
        return flow
    settled = stepper.step(0.0, rate, -rate * flow, flow, None)
    assert settled is not None
    stepper.pressure(settled)[:] = 0
    before, after = owned(interpolate(spaces, velocity)), stepper.vectors.velocity(settled)
    misses = boundary.take(after - before)[boundary.nodes[~boundary.is_open, : boundary.dim]]
    speed = parallel.maximum(stepper.comm, np.r_[before, after])
    return flow if largest(misses) > _ABRUPT * speed else settled


def _continuous(stepper: Stepper, broken: fem.Function) -> Floats:
    """The L² projection onto the velocities, by owned node."""
    spaces = stepper.discrete.spaces
    u, v = ufl.TrialFunction(spaces.velocity), ufl.TestFunction(spaces.velocity)
    mass, load = (spaces.geometry.integral(ufl.dot(w, v), spaces.dx(0)) for w in (u, broken))
    with ExitStack() as stack:
        options = {"ksp_type": "cg", "pc_type": "jacobi"}
        solver = LinearSolver("start", assemble(spaces.mesh, mass, stack), options)
        return solver.solve(assemble_owned(spaces.mesh, load))
