"""The penalty for ρ = 1, as a function of the control's boundary values."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from itertools import cycle

import numpy as np
import scipy.sparse as sparse

from ..fem.assembly import assemble
from ..fem.correction import Solved, correct
from ..fem.function_spaces import Space
from ..fem.linear import LinearSolver, cholesky
from ..fem.matrices import Matrix
from ..fem.subspaces import Subspace
from ..flow.discretization.multigrid import laplace_solver
from ..flow.discretization.spaces import owned
from ..forms import control
from ..support import parallel
from ..support.arrays import Floats, Indices
from .discrete.problem import DiscreteProblem

# For an extension that is not exact. It is cheap beside a flow, and on a fine mesh a rougher one
# spoils what the model learns.
_REDUCTION = 1e-4


def penalty_matrix(discrete: DiscreteProblem, space: Space, axis: int, stack: ExitStack) -> Matrix:
    """The second derivative, for the velocity's space or for that of the component `axis`."""
    boundary, norm, spaces = discrete.boundary, discrete.statement.penalty.norm, discrete.spaces
    measures = spaces.dx(2), *discrete.ds(boundary.is_control)
    form = partial(control.penalty, norm, spaces.geometry, space, axis, *measures)
    matrix = assemble(discrete.mesh, form, stack)
    if discrete.rippling.any():
        matrix += boundary.embedded(discrete.ripple_matrix, stack, space.dofmap.bs)
    return matrix


class _Component:
    """The matrix for one component over `unit`, and under the energy penalty its inner solver."""

    def __init__(
        self, discrete: DiscreteProblem, axis: int, unit: float, iterative: bool, stack: ExitStack
    ) -> None:
        spaces, boundary = discrete.spaces, discrete.boundary
        self.matrix = penalty_matrix(discrete, spaces.component, axis, stack)
        self.matrix.petsc.scale(1 / unit)
        self.at_boundary = self.matrix.rows(boundary.own_rows)
        self.inside = 1 - boundary.spread(1 - boundary.along_axis[:, axis, None])
        if discrete.statement.penalty.norm.fills_domain:
            inside = Subspace(discrete.comm, stack, self.inside[:, 0])
            interior = inside.restrict(self.matrix, stack)
            self.solver = (
                laplace_solver("control", spaces, interior, inside)
                if iterative
                else LinearSolver("control", interior, cholesky(spaces.dim))
            )


class AssembledPenalty:
    """The penalty ½‖y − y_d‖², for controls y in the whole domain with a row for each owned node.

    Under the energy penalty, y is the extension of its boundary values that costs least.
    The other penalties do not see the inside, where y stays zero. All components share one matrix,
    except about an axis.
    """

    def __init__(
        self, discrete: DiscreteProblem, unit: float, iterative: bool, stack: ExitStack
    ) -> None:
        self._boundary, self._reference = discrete.boundary, owned(discrete.reference)
        self._comm, self._unit, self._unknowns = discrete.comm, unit, discrete.unknowns
        self._is_extended = discrete.statement.penalty.norm.fills_domain
        axes = range(2 if discrete.spaces.geometry.is_revolved else 1)
        self._components = [_Component(discrete, k, self._unit, iterative, stack) for k in axes]
        self._inside = np.hstack([component.inside for component in self._components])

    def extend(self, values: Floats, near: Floats | None, exact: bool = True) -> Solved:
        """The control with these values at the boundary nodes."""
        is_driven = parallel.any_rank(self._comm, values.any() or self._reference.any())
        return self._extend(values, near if is_driven else None, self._reference, exact)

    def gradient(self, y: Floats) -> Floats:
        """The derivative at the boundary nodes, for a control from `extend`."""
        return self._stresses(y - self._reference)

    def product(self, values: Floats) -> Floats:
        """The second derivative times these values at the boundary nodes."""
        return self._stresses(self._extend(values, None, 0.0, True).x)

    def dense(self) -> Floats:
        """The second derivative by the unknowns, as a dense matrix."""
        basis, dim = sparse.csr_array(self._unknowns.basis), self._boundary.dim
        nodes = np.unique(basis.nonzero()[0] // dim)
        matrices = [self._among(component, nodes) for component in self._components]
        by_axis = (basis[dim * nodes + axis] for axis in range(dim))
        return np.sum([rows.T @ own @ rows for rows, own in zip(by_axis, cycle(matrices))], axis=0)

    def value(self, y: Floats) -> float:
        """½‖y − I y_d‖² for any control."""
        z = y - self._reference
        square = self._comm.allreduce(np.vdot(z, self._times(z)))
        return float(self._unit / 2 * max(square, 0.0))

    def _among(self, own: _Component, nodes: Indices) -> Floats:
        boundary, blocks = self._boundary, []
        for chunk in np.split(nodes, range(64, len(nodes), 64)):
            units = np.zeros((boundary.size, len(chunk)))
            units[chunk, np.arange(len(chunk))] = 1
            y = boundary.spread(units)
            if self._is_extended:
                y -= own.inside * own.solver.solve_columns(own.inside * own.matrix.times_columns(y))
            blocks.append(self._unit * boundary.gather(own.at_boundary.times_columns(y))[nodes])
        return np.hstack(blocks)

    def _each(self, operation: Callable[[_Component, Floats], Floats], columns: Floats) -> Floats:
        pairs = zip(self._components, np.hsplit(columns, len(self._components)))
        return np.hstack([operation(*pair) for pair in pairs])

    def _times(self, z: Floats) -> Floats:
        return self._each(lambda own, columns: own.matrix.times_columns(columns), z)

    def _stresses(self, z: Floats) -> Floats:
        rows = self._each(lambda own, columns: own.at_boundary.times_columns(columns), z)
        return self._unit * self._boundary.gather(rows)

    def _extend(
        self, values: Floats, near: Floats | None, centre: Floats | float, exact: bool
    ) -> Solved:
        y = self._boundary.spread(values) + (0 if near is None else self._inside * near)
        if not self._is_extended:
            return Solved(y, lambda: 0 * y, 0.0)

        def solve(defect: Floats, reduction: float) -> Floats:
            steps = self._each(lambda own, part: own.solver.solve_columns(part, reduction), defect)
            return self._inside * steps

        return correct(
            self._comm,
            y,
            lambda y: -self._inside * self._times(y - centre),
            solve,
            self._components[0].solver.precision if exact else None,
            reduction=_REDUCTION,
        )
