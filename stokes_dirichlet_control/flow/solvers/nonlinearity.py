"""What the flow equations have beyond `LinearEquations`, such as inertia, in the same scaling."""

from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import ufl
from dolfinx import fem

from ...fem.assembly import assemble_each, joined
from ...fem.compiler import assemble_owned
from ...fem.operators import Operator
from ...forms import equations, preconditioners
from ...forms.notation import Blocks
from ...forms.state import Physics
from ...support.arrays import Floats
from ..discretization.spaces import from_nodes
from .equations import LinearEquations
from .primal_dual import Stresses


class Nonlinearity:
    """It takes flow vectors, and gives loads and matrices for them."""

    def __init__(self, linear: LinearEquations) -> None:
        discrete = linear.discrete
        self.linear, self._spaces, self._dx = linear, discrete.spaces, discrete.dx
        self._physics = linear.physics.unloaded()
        self._test = ufl.TestFunction(discrete.spaces.velocity)

    def load(self, flow: Floats) -> Floats:
        """The terms themselves."""
        u = self._velocity(flow)
        return self._vector(partial(equations.nonlinear, self._physics, u, self._test, self._dx))

    def derivative(self, flow: Floats, other: Floats, transposed: bool) -> Floats:
        """Their derivative at `flow`, or the transpose of that, times another flow."""
        u, w = self._velocity(flow), self._velocity(other)
        pair = (self._test, w) if transposed else (w, self._test)
        form = partial(equations.nonlinear_derivative, self._physics, u, *pair, self._dx)
        return self._vector(form)

    def jacobian(
        self, flow: Floats, stack: ExitStack, stresses: Stresses | None = None
    ) -> Operator:
        """The matrix of the whole equations: Newton's, or that for the tangents of `stresses`."""
        spaces, u = self._spaces, self._velocity(flow)
        blocks = equations.jacobian(self._physics, u, spaces.velocity, spaces.pressure, self._dx)
        return self._operator(blocks, stack, stresses)

    def oseen(self, flow: Floats, stack: ExitStack) -> Operator:
        """A likeness of that matrix, for preconditioners."""
        u, pressures = self._velocity(flow), self._spaces.pressure
        return self._operator(preconditioners.oseen(self._physics, u, pressures, self._dx), stack)

    def frozen(self, flow: Floats, stack: ExitStack) -> tuple[Physics, Operator]:
        """The physics with the viscosity of this flow, and its matrix at rest."""
        physics, spaces = self._physics.frozen(self._velocity(flow)), self._spaces
        blocks = equations.jacobian(physics, None, spaces.velocity, spaces.pressure, self._dx)
        return physics, self._operator(blocks, stack)

    def _velocity(self, flow: Floats) -> fem.Function:
        return from_nodes(self._spaces.velocity, self.linear.vectors.velocity(flow))

    def _vector(self, form: partial[ufl.Form]) -> Floats:
        return self.linear.vectors.from_velocity(assemble_owned(self._spaces.mesh, form))

    def _operator(
        self, blocks: Blocks, stack: ExitStack, stresses: Stresses | None = None
    ) -> Operator:
        with ExitStack() as scratch:
            matrices = assemble_each(self._spaces.mesh, blocks, scratch)
            if stresses:
                stresses.add_to(matrices[0][0])
            matrix = joined(matrices, stack)
        matrix.scale(self.linear.vectors.scaling)
        return replace(self.linear.operator, matrix=matrix)
