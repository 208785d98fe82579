"""All that the control knows of the flow's solvers. Steady flow is its case of one instant."""

from contextlib import AbstractContextManager, ExitStack
from dataclasses import replace
from typing import Protocol

from ..fem.compiler import Parameter
from ..fem.correction import Solved
from ..support.arrays import Floats
from ..support.stages import stage, timed
from .discretization.discrete_flow import DiscreteFlow
from .discretization.vectors import FlowData, FlowVectors
from .solvers.equations import LinearEquations
from .solvers.newton_solver import NewtonSolver
from .solvers.stokes_solver import StokesSolver


class FlowSolver(Protocol):
    """Flows, their linearisations and their adjoints, as the flow vectors of `vectors`.

    All ranks must make each call. A solve that is not `exact` only reduces the error of its guess
    `near` by a factor, so that the error vanishes as an outer iteration converges.
    """

    vectors: FlowVectors

    @property
    def most_iterations(self) -> int:
        """The most iterations that any linear solve has taken."""

    def solve(self, data: FlowData, near: Floats | None = None, exact: bool = True) -> Solved:
        """The flow for these data."""

    def solve_near(self, data: FlowData, near: Floats, exact: bool) -> Solved | None:
        """The flow for these data, or None if none is found close to the guess."""

    def linearised(self, flow: Floats, change: Floats, exact: bool = True) -> Floats:
        """The first-order change of a flow, for a change of the velocity at the boundary nodes."""

    def linearised_columns(self, changes: Floats) -> Floats:
        """The changes of a linear flow's velocity, for boundary changes. Each is a column."""

    def adjoint(
        self, flow: Floats, load: Floats, near: Floats | None = None, exact: bool = True
    ) -> Solved:
        """The adjoint of a flow for a load. It is at rest wherever the velocity is prescribed."""

    def adjoints(self, flow: Floats, loads: Floats, near: Floats, precision: float) -> Floats:
        """The adjoints for the rows of `loads`, to a relative precision, from guesses of them."""

    def gradient(self, flow: Floats, adjoint: Floats, load: Floats) -> Floats:
        """The derivative of load·flow by the velocity at each boundary node, from its adjoint."""

    def sharpen(self) -> None:
        """Make the solves that are not exact more accurate from now on."""

    def reducing_by(self, reduction: float) -> AbstractContextManager[None]:
        """Let solves that are not exact reduce their errors by this factor, within a block."""


def flow_solver(
    discrete: DiscreteFlow, iterative: bool, stack: ExitStack, rate: float = 0.0
) -> FlowSolver:
    """The solver that suits the problem's physics. Its PETSc objects live as long as `stack`.

    For a step in time, ∂u/∂t has the term `rate`·u, and the rest of it belongs to the load.
    """
    physics = discrete.physics
    if rate and discrete.statement.density:
        physics = replace(physics, rate=Parameter(discrete.mesh, rate))
    with timed("assemble"):
        equations = LinearEquations(FlowVectors(discrete, rate), physics, stack)
    with stage(discrete.comm, "set up multigrid" if iterative else "factorise"):
        kind = StokesSolver if discrete.physics.is_linear else NewtonSolver
        return kind(equations, iterative, stack)
