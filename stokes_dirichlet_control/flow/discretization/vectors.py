"""The arrays that solvers take and give: flow vectors, and the data that drive a flow."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl

from ...fem.compiler import assemble_owned, assembler
from ...forms import equations
from ...forms.state import Physics
from ...mesh.simplex import signed_volumes
from ...support.arrays import Floats
from .discrete_flow import DiscreteFlow
from .spaces import from_nodes
from .state import State


@dataclass(frozen=True)
class FlowData:
    """All that drives a flow. Solvers take it as an argument, and keep none of it."""

    load: Floats  # Of forces and given tractions, over the viscosity, at each owned node.
    boundary: Floats  # The velocity at all boundary nodes, as far as it is prescribed.

    @staticmethod
    def of(discrete: DiscreteFlow) -> "FlowData":
        """The data that a problem states, without its control."""
        return FlowData(load_assembler(discrete, discrete.physics)(), discrete.constraints.given)

    def with_control(self, control: Floats) -> "FlowData":
        """A copy of the data, with these velocities added at the boundary nodes."""
        return FlowData(self.load, self.boundary + control)


def load_assembler(discrete: DiscreteFlow, physics: Physics) -> Callable[[], Floats]:
    """What gives the `load` of the physics' forces and tractions."""
    spaces, physics = discrete.spaces, physics.uniform()
    return assembler(spaces.mesh, partial(equations.load, physics, spaces.velocity, spaces.dx(0)))


class FlowVectors:
    """The layout of a flow vector: a rank's velocities, and from `split` on its pressures.

    The pressures are stored as √(mass/unit) · p/ν, and matrices are divided by `unit`. That is the
    size of a cell to the power dim − 2, times its weight and its drag. So all rows have a size near
    1, on any mesh and for any viscosity. An adjoint's velocity times `unit` is a force at a node.
    In a step in time, ∂u/∂t has the term `rate`·u, whose inertia counts as drag.
    """

    def __init__(self, discrete: DiscreteFlow, rate: float = 0.0) -> None:
        self.discrete, spaces, domain = discrete, discrete.spaces, discrete.spaces.domain
        sizes = spaces.geometry.integral(ufl.TestFunction(spaces.pressure), spaces.dx(2))
        masses = assemble_owned(spaces.mesh, sizes)[:, 0]
        unweighted = spaces.comm.allreduce(np.abs(signed_volumes(domain.corners())).sum())
        size = (unweighted / domain.cells) ** (1 / spaces.dim)
        self.rate, inertia = rate, rate * discrete.statement.density / discrete.statement.viscosity
        self.drag = drag = 1 + (domain.body.drag + inertia) * (size / np.pi) ** 2
        self.unit: float = discrete.volume / unweighted * size ** (spaces.dim - 2) * drag
        self.pressure_scale = np.sqrt(masses / self.unit / drag)
        self.split = spaces.dim * spaces.nodes
        self.size = self.split + len(masses)
        self.scaling = np.r_[np.ones(self.split), 1 / self.pressure_scale] / np.sqrt(self.unit)

    def zeros(self) -> Floats:
        """The flow at rest."""
        return np.zeros(self.size)

    def from_velocity(self, velocity: Floats) -> Floats:
        """The flow vector with this velocity and no pressure."""
        return np.concatenate([velocity.ravel(), np.zeros(self.size - self.split)])

    def velocity(self, flow: Floats) -> Floats:
        """A view of a flow's velocity, with a row for each node."""
        return flow[: self.split].reshape(-1, self.discrete.spaces.dim)

    def pressure(self, flow: Floats) -> Floats:
        """A flow's dynamic pressure over the viscosity."""
        return flow[self.split :] / self.pressure_scale

    def state(self, flow: Floats) -> State:
        """A flow as finite element functions."""
        spaces, viscosity = self.discrete.spaces, self.discrete.statement.viscosity
        velocity = from_nodes(spaces.velocity, self.velocity(flow), "velocity")
        pressure = from_nodes(spaces.pressure, viscosity * self.pressure(flow))
        return State(self.discrete, velocity, pressure)

    def load_of(self, derivative: Floats) -> Floats:
        """The adjoint's load: a functional's `stacked` derivative, as that by a flow vector."""
        by_pressure = self.discrete.statement.viscosity * self.pressure(derivative)
        return np.concatenate([derivative[: self.split], by_pressure])
