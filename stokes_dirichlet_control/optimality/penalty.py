"""The penalty for ρ = 1, as a function of the control's boundary values."""

from contextlib import ExitStack
from functools import partial

import numpy as np

from ..assembly.function_spaces import Space
from ..assembly.matrices import assemble
from ..discrete_problem.problem import DiscreteProblem
from ..discretization.spaces import owned
from ..flow.equations import LinearEquations
from ..flow.multigrid import laplace_solver
from ..forms import control
from ..solvers.correction import Solved, correct
from ..solvers.linear import LinearSolver, cholesky
from ..solvers.matrices import Matrix
from ..solvers.subspaces import Subspace
from ..support.arrays import Floats, Indices

# For an extension that is not exact. It is cheap beside a flow, and on a fine mesh a rougher one
# spoils what the model learns.
_REDUCTION = 1e-4


def penalty_matrix(discrete: DiscreteProblem, space: Space, stack: ExitStack) -> Matrix:
    """The second derivative, for the velocity's space or for that of one component."""
    boundary, norm = discrete.boundary, discrete.statement.penalty.norm
    form = partial(
        control.penalty, norm, space, discrete.spaces.dx(2), *discrete.ds(boundary.is_control)
    )
    matrix = assemble(discrete.mesh, form, stack)
    if discrete.rippling.any():
        matrix += boundary.embedded(discrete.ripple_matrix, stack, space.dofmap.bs)
    return matrix


class AssembledPenalty:
    """A control here is y in the whole domain, with a row for each owned node.

    Under the energy penalty, y is the extension of its boundary values that costs least.
    The other penalties do not see the inside, where y stays zero.
    """

    def __init__(
        self,
        discrete: DiscreteProblem,
        equations: LinearEquations,
        iterative: bool,
        stack: ExitStack,
    ) -> None:
        spaces, penalty = discrete.spaces, discrete.statement.penalty
        self._boundary, self._reference = discrete.boundary, owned(discrete.reference)
        self._unit, self._matrix = equations.unit, penalty_matrix(discrete, spaces.component, stack)
        self._matrix.petsc.scale(1 / self._unit)
        self._at_boundary = self._matrix.rows(self._boundary.own_rows)
        self._inside = 1 - self._boundary.spread(np.ones((self._boundary.size, 1)))
        self._solver = None
        if penalty.norm.fills_domain:
            inside = Subspace(discrete.comm, stack, self._inside[:, 0])
            interior = inside.restrict(self._matrix, stack)
            self._solver = (
                laplace_solver("control", spaces, interior, inside)
                if iterative
                else LinearSolver("control", interior, cholesky(spaces.dim))
            )

    def extend(self, values: Floats, near: Floats | None, exact: bool = True) -> Solved:
        """The control with these values at the boundary nodes."""
        return self._extend(values, near, self._reference, exact)

    def gradient(self, y: Floats) -> Floats:
        """The derivative at the boundary nodes, for a control from `extend`."""
        return self._stresses(y - self._reference)

    def product(self, values: Floats) -> Floats:
        """The second derivative times these values at the boundary nodes."""
        return self._stresses(self._extend(values, None, 0.0, True).x)

    def among(self, nodes: Indices) -> Floats:
        """The second derivative for one component at these boundary nodes, as a dense matrix."""
        boundary, blocks = self._boundary, []
        for chunk in np.split(nodes, range(64, len(nodes), 64)):
            units = np.zeros((boundary.size, len(chunk)))
            units[chunk, np.arange(len(chunk))] = 1
            y = boundary.spread(units)
            if self._solver:
                y -= self._inside * self._solver.solve_columns(
                    self._inside * self._matrix.times_columns(y)
                )
            blocks.append(self._stresses(y)[nodes])
        return np.hstack(blocks)

    def value(self, y: Floats) -> float:
        """½‖y − I y_d‖² for any control."""
        z = y - self._reference
        square = self._matrix.comm.allreduce(np.vdot(z, self._matrix.times_columns(z)))
        return float(self._unit / 2 * max(square, 0.0))

    def _stresses(self, z: Floats) -> Floats:
        return self._unit * self._boundary.gather(self._at_boundary.times_columns(z))

    def _extend(
        self, values: Floats, near: Floats | None, centre: Floats | float, exact: bool
    ) -> Solved:
        y = np.zeros_like(self._reference) if near is None else near.copy()
        y[self._boundary.own_rows] = values[self._boundary.own_nodes]
        if not (solver := self._solver):
            return Solved(y, np.zeros_like(y), 0.0)
        return correct(
            self._matrix.comm,
            y,
            lambda y: -self._inside * self._matrix.times_columns(y - centre),
            lambda defect, reduction: self._inside * solver.solve_columns(defect, reduction),
            solver.precision if exact else None,
            reduction=_REDUCTION,
        )
