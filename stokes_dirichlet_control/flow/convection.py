"""The convective term on one mesh, in the scaling of `StokesEquations`."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import ufl

from ..assembly.compiler import assemble_owned
from ..assembly.matrices import assemble
from ..discretization.discrete_flow import DiscreteFlow
from ..discretization.spaces import from_nodes
from ..forms import inertia
from ..solvers.matrices import Matrix
from ..support.arrays import Floats
from .equations import StokesEquations


class Convection:
    """It is divided by the viscosity. Velocities and loads have a row for each owned node."""

    def __init__(self, discrete: DiscreteFlow, equations: StokesEquations) -> None:
        self.equations = equations
        self._spaces = spaces = discrete.spaces
        self._factor = discrete.statement.density / discrete.statement.viscosity
        self._dx = spaces.dx(1 - spaces.pair.degree)  # Three velocities, and one derivative.
        self._test = ufl.TestFunction(spaces.velocity)

    def load(self, velocity: Floats) -> Floats:
        """The term itself."""
        u = from_nodes(self._spaces.velocity, velocity)
        return self._assembled(partial(inertia.convection, u, self._test, self._dx))

    def derivative(self, velocity: Floats, other: Floats, transposed: bool) -> Floats:
        """Its derivative at `velocity`, or the transpose of that, times another velocity."""
        u, w = (from_nodes(self._spaces.velocity, own) for own in (velocity, other))
        pair = (self._test, w) if transposed else (w, self._test)
        return self._assembled(partial(inertia.linearised, u, *pair, self._dx))

    def jacobian(self, velocity: Floats, share: float, stack: ExitStack) -> Matrix:
        """The matrix of the flow equations with this share of the term."""
        return self._matrix(inertia.jacobian_blocks, share * velocity, stack)

    def oseen(self, wind: Floats, stack: ExitStack) -> Matrix:
        """A likeness of that matrix, for preconditioners."""
        return self._matrix(inertia.oseen_blocks, wind, stack)

    def _matrix(self, blocks: Callable[..., Any], velocity: Floats, stack: ExitStack) -> Matrix:
        # The term is quadratic, so its derivative takes any factor from the velocity.
        spaces, u = self._spaces, from_nodes(self._spaces.velocity, self._factor * velocity)
        matrix = assemble(spaces.mesh, blocks(u, spaces.pressure, self._dx), stack)
        matrix.scale(self.equations.scaling)
        return matrix

    def _assembled(self, form: partial[ufl.Form]) -> Floats:
        return self._factor * assemble_owned(self._spaces.mesh, form)
