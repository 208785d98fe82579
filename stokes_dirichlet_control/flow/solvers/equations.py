"""The flow equations on one mesh, for a uniform fluid at rest, with no constraint applied yet."""

from contextlib import ExitStack
from functools import cached_property, partial
from typing import Any

import ufl

from ...fem.assembly import assemble_blocks
from ...fem.operators import Operator
from ...forms import equations
from ...forms.notation import Blocks
from ...forms.state import Physics
from ...support.arrays import Floats
from ..discretization.vectors import FlowVectors


def jacobian_recipes(*arguments: Any) -> Blocks:
    """The blocks of `equations.jacobian` as recipes, since the steps in time need many."""
    viscous, gradient, divergence = (partial(_block, k, *arguments) for k in range(3))
    return [[viscous, gradient], [divergence, None]]


def _block(index: int, *arguments: Any) -> ufl.Form:
    return equations.jacobian(*arguments)[index // 2][index % 2]


class LinearEquations:
    """The scaled operator of a `physics`, on flow vectors. It lives as long as `stack`."""

    def __init__(self, vectors: FlowVectors, physics: Physics, stack: ExitStack) -> None:
        self.vectors, self.physics, self.discrete = vectors, physics, vectors.discrete
        self._boundary = self.discrete.boundary
        spaces, at_rest = self.discrete.spaces, physics.unloaded().uniform()
        blocks = jacobian_recipes(at_rest, None, spaces.velocity, spaces.pressure, spaces.dx(0))
        matrix = assemble_blocks(spaces.mesh, blocks, stack)
        matrix.scale(vectors.scaling)
        self.operator = self.discrete.with_outlets(matrix, vectors.unit, vectors.rate)
        self._at_boundary = self.operator.rows(self._boundary.own_entries.ravel())

    def defect(self, flow: Floats, load: Floats) -> Floats:
        """The residual load/unit − A·flow of the scaled equations."""
        return load / self.vectors.unit - self.operator @ flow

    def reaction(self, flow: Floats, load: Floats) -> Floats:
        """The momentum residual at each boundary node. It is zero where the velocity is free."""
        stresses = (self._at_boundary @ flow).reshape(-1, self._boundary.dim)
        own = load[self._boundary.own_entries] - self.vectors.unit * stresses
        return self._boundary.gather(own)

    def boundary_products(self, values: Floats) -> Floats:
        """The matrix times flows that vanish but for these values at the owned boundary nodes."""
        return self._from_boundary @ values.reshape(-1, values.shape[-1])

    @cached_property
    def _from_boundary(self) -> Operator:
        return self._at_boundary.transposed(self.operator.matrix.stack)  # It is symmetric.
