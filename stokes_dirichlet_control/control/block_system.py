"""The reference path: the paper's LU solve of the whole block system in each active-set step."""

from contextlib import ExitStack

import numpy as np
import scipy.sparse as sparse

from ..fem.assembly import assemble_each, joined
from ..fem.linear import LU, LinearSolver
from ..fem.matrices import Matrix
from ..fem.subspaces import Subspace
from ..flow.discretization.state import State
from ..forms.equations import jacobian
from ..forms.system import optimality_blocks
from ..support import parallel
from ..support.arrays import Floats, Mask
from ..support.constants import TOLERANCE
from . import active_set
from .discrete.problem import DiscreteProblem
from .penalty import penalty_matrix
from .reduced import Evaluation, ReducedCost
from .search.quasi_newton import stationarity


def minimize(cost: ReducedCost, metric: Floats, x: Floats) -> tuple[Evaluation, int]:
    """The minimiser from a feasible x, and the number of factorisations."""
    feasible = cost.feasible
    with ExitStack() as stack:
        system = _BlockSystem(cost, metric, stack)
        for _ in range(4):  # For tiny ρ the factors are inaccurate, and a rerun refines.
            x = active_set.minimize(system, feasible, x)
            point = cost.evaluate(x)
            if stationarity(point, feasible, metric) <= TOLERANCE / 100:
                break
        return point, system.factorisations


class _BlockSystem:
    """The reduced cost as a `Quadratic`, whose solves factorise the whole optimality system.

    Eliminating all but the control's boundary values from that leaves the reduced Hessian.
    """

    accuracy = 0.0

    def __init__(self, cost: ReducedCost, metric: Floats, stack: ExitStack) -> None:
        self._discrete = cost.discrete
        self._cost = cost
        self.metric = metric
        self.factorisations = 0
        vectors = cost.vectors
        # In small or large units of length, J must be scaled to the size of the Stokes blocks.
        self._matrix = _whole_matrix(cost, vectors.unit / metric.max(), stack)
        scaling = vectors.scaling
        self._matrix.scale(np.r_[scaling, scaling, scaling[: vectors.split]])
        self._free_flow = np.r_[np.ones(vectors.split), _unpinned(cost.discrete)]
        self._factors = stack.enter_context(ExitStack())
        self._solver: tuple[Mask, LinearSolver] | None = None

    def gradient(self, x: Floats) -> Floats:
        return self._cost.evaluate(x).gradient

    def solve_free(self, free: Mask, columns: Floats) -> Floats:
        # The terms with a target are in no block, so Woodbury adds them.
        rows = self._cost.composed.gauss_newton_rows(self._cost.rest).T
        solved, responses = np.hsplit(
            self._solve_blocks(free, np.c_[columns, rows]), [columns.shape[1]]
        )
        capacitance = np.eye(rows.shape[1]) + rows.T @ responses
        return solved - responses @ np.linalg.solve(capacitance, rows.T @ solved)

    def _solve_blocks(self, free: Mask, columns: Floats) -> Floats:
        boundary, unknowns = self._discrete.boundary, self._discrete.unknowns
        solver, flows = self._factorise(free), np.zeros(2 * len(self._free_flow))
        solved = []
        for column in columns.T:
            load = boundary.spread(unknowns.along(free * column))
            control = solver.solve(np.r_[flows, load.ravel()])[len(flows) :].reshape(load.shape)
            solved.append(free * unknowns.components(boundary.take(control)))
        return np.column_stack(solved) / self.metric.max()

    def _factorise(self, free: Mask) -> LinearSolver:
        if self._solver is None or not np.array_equal(free, self._solver[0]):
            self._factors.close()
            self.factorisations += 1
            parallel.log(self._cost.comm).info(
                f"step {self.factorisations}: {(~free).sum()} active"
            )
            matrix = self._subspace(free).restrict(self._matrix, self._factors)
            self._solver = free, LinearSolver("reference", matrix, LU)
        return self._solver[1]

    def _subspace(self, free: Mask) -> Subspace:
        discrete, size = self._discrete, len(self._free_flow)
        fills = float(discrete.statement.penalty.norm.fills_domain)
        inside = np.full(self._cost.vectors.split, fills)
        flow, control = discrete.constraints.flow, discrete.unknowns.projection(free)
        control += sparse.diags_array(fills * discrete.boundary.along_axis.ravel())
        return discrete.boundary.subspace(
            self._factors,
            np.r_[self._free_flow, self._free_flow, inside],
            [(0, flow), (size, flow), (2 * size, control)],
        )


def _whole_matrix(cost: ReducedCost, scale: float, stack: ExitStack) -> Matrix:
    discrete, spaces = cost.discrete, cost.discrete.spaces
    state = jacobian(discrete.physics, None, spaces.velocity, spaces.pressure, spaces.dx(0))
    with ExitStack() as scratch:
        matrices = assemble_each(discrete.mesh, state, scratch)
        matrices[0][0] = discrete.with_outlets(matrices[0][0], 1.0).assembled(scratch)
        blocks = optimality_blocks(
            matrices,
            scale * discrete.objective.hessian(State.at_rest(discrete), scratch),
            scale * cost.rho * penalty_matrix(discrete, spaces.velocity, 0, scratch),
        )
        return joined(blocks, stack)


def _unpinned(discrete: DiscreteProblem) -> Floats:
    """Zero for one pressure of each closed piece. The flux balance replaces its equation."""
    comm, pieces = discrete.comm, discrete.spaces.pieces_of(discrete.spaces.pressure)
    present, first = np.unique(pieces, return_index=True)
    on_lower_ranks = np.concatenate([present[:0], *comm.allgather(present)[: comm.rank]])
    pinned = discrete.boundary.closed[present] & ~np.isin(present, on_lower_ranks)
    return 1.0 - np.isin(np.arange(len(pieces)), first[pinned])
