"""The flow equations on one mesh, for a uniform fluid at rest, with no constraint applied yet."""

from contextlib import ExitStack
from functools import cached_property, partial

import numpy as np
import ufl

from ...fem.assembly import assemble_blocks, assemble_saddle
from ...fem.compiler import assemble_owned
from ...fem.matrices import Matrix
from ...fem.operators import Operator
from ...forms import equations
from ...mesh.simplex import signed_volumes
from ...support.arrays import Floats
from ..discretization.discrete_flow import DiscreteFlow
from ..discretization.spaces import from_nodes
from ..discretization.state import State


class LinearEquations:
    """The matrices live as long as `stack`. Loads are laid out as flow vectors are.

    A flow vector holds a rank's velocities and then its pressures. The pressures are stored as
    √(mass/unit) · p/ν, and the matrix is divided by `unit`, which is the size of a cell to the
    power dim − 2, times its weight and its drag. That gives all rows a size near 1, on any mesh and
    for any viscosity.
    """

    def __init__(self, discrete: DiscreteFlow, stack: ExitStack) -> None:
        mesh, spaces, physics = discrete.mesh, discrete.spaces, discrete.physics
        sizes = physics.integral(ufl.TestFunction(spaces.pressure), spaces.dx(2))
        masses = assemble_owned(mesh, sizes)[:, 0]
        self.volume = mesh.comm.allreduce(masses.sum())
        plain = mesh.comm.allreduce(np.abs(signed_volumes(spaces.domain.corners())).sum())
        size = (plain / spaces.domain.cells) ** (1 / spaces.dim)
        drag = 1 + spaces.domain.body.drag * (size / np.pi) ** 2
        self.unit = self.volume / plain * size ** (spaces.dim - 2) * drag
        self.pressure_scale = np.sqrt(masses / self.unit / drag)
        self._dim, self.split = spaces.dim, spaces.dim * spaces.nodes
        self.size = self.split + len(masses)
        self.scaling = np.r_[np.ones(self.split), 1 / self.pressure_scale] / np.sqrt(self.unit)
        matrix = _matrix_at_rest(discrete, stack)
        matrix.scale(self.scaling)
        self.operator = discrete.with_outlets(matrix, self.unit)
        self.discrete, self._boundary = discrete, discrete.boundary
        self._at_boundary = self.operator.rows(discrete.boundary.own_entries.ravel())
        load = partial(equations.load, physics.uniform(), spaces.velocity, spaces.dx(0))
        self.load = self.vector(assemble_owned(mesh, load))

    def velocity(self, flow: Floats) -> Floats:
        """A view of the velocity, a row for each node."""
        return flow[: self.split].reshape(-1, self._dim)

    def pressure(self, flow: Floats) -> Floats:
        """The dynamic pressure over the viscosity."""
        return flow[self.split :] / self.pressure_scale

    def state(self, flow: Floats) -> State:
        """The flow as functions."""
        spaces, viscosity = self.discrete.spaces, self.discrete.statement.viscosity
        velocity = from_nodes(spaces.velocity, self.velocity(flow), "velocity")
        pressure = from_nodes(spaces.pressure, viscosity * self.pressure(flow))
        return State(self.discrete, velocity, pressure)

    def load_of(self, slope: Floats) -> Floats:
        """A functional's slope as the derivative by a flow vector, which loads its adjoint."""
        by_pressure = self.discrete.statement.viscosity * self.pressure(slope)
        return np.concatenate([slope[: self.split], by_pressure])

    def vector(self, velocity: Floats) -> Floats:
        """The flow vector with this velocity and no pressure."""
        return np.concatenate([velocity.ravel(), np.zeros(self.size - self.split)])

    def defect(self, flow: Floats, load: Floats) -> Floats:
        """What the scaled equations lack."""
        return load / self.unit - self.operator @ flow

    def reaction(self, flow: Floats, load: Floats) -> Floats:
        """What the momentum equation lacks at each boundary node: zero where it is free."""
        stresses = (self._at_boundary @ flow).reshape(-1, self._dim)
        return self._boundary.gather(load[self._boundary.own_entries] - self.unit * stresses)

    def boundary_products(self, values: Floats) -> Floats:
        """The matrix times flows that vanish but for these values at the owned boundary nodes."""
        return self._from_boundary @ values.reshape(-1, values.shape[-1])

    @cached_property
    def _from_boundary(self) -> Operator:
        return self._at_boundary.transposed(self.operator.matrix.stack)  # It is symmetric.


def _matrix_at_rest(discrete: DiscreteFlow, stack: ExitStack) -> Matrix:
    mesh, spaces, physics = discrete.mesh, discrete.spaces, discrete.physics.unloaded().uniform()
    pair, dx = (spaces.velocity, spaces.pressure), spaces.dx(0)
    if not physics.is_componentwise:
        return assemble_blocks(mesh, equations.jacobian(physics, None, *pair, dx), stack)
    component = partial(equations.component, physics, spaces.component, dx)
    continuity = partial(equations.continuity, physics, *pair, dx)
    return assemble_saddle(mesh, component, continuity, stack)
