"""The reference path: the paper's LU solve of the whole block system in each active-set step."""

from contextlib import ExitStack

import numpy as np

from ..assembly.compiler import Parameter
from ..discretization.operators import assemble, objective_hessian
from ..forms import control
from ..forms.system import optimality_blocks
from ..solvers import active_set
from ..solvers.linear import LU, LinearSolver
from ..solvers.matrices import Subspace
from ..solvers.quasi_newton import TOLERANCE, stationarity
from ..support import parallel
from ..support.arrays import Floats, Mask
from .reduced import ReducedCost


def minimize(cost: ReducedCost, metric: Floats, x: Floats) -> tuple[Floats, Floats, int]:
    """From a feasible x: the minimiser, the gradient there, and the number of factorisations."""
    with ExitStack() as stack:
        system = _BlockSystem(cost, metric, stack)
        for _ in range(4):  # For tiny ρ the factors are inaccurate, and a rerun refines.
            x = active_set.minimize(system, cost.feasible, x)
            gradient = cost.gradient(x)
            if stationarity(cost, cost.feasible, metric, x, gradient) <= TOLERANCE / 100:
                break
        return x, gradient, system.factorisations


class _BlockSystem:
    """Eliminating all but the control's boundary values from it leaves the reduced Hessian."""

    def __init__(self, cost: ReducedCost, metric: Floats, stack: ExitStack) -> None:
        self._cost, self.metric, self.factorisations = cost, metric, 0
        discrete, spaces = cost.discrete, cost.discrete.spaces
        v, q, dx = spaces.velocity, spaces.pressure, spaces.dx(2)
        (ds,) = discrete.ds(discrete.boundary.is_control)
        penalty = control.penalty(discrete.model.norm, v, dx, ds)
        # In small or large units of length, J must be scaled to the size of the Stokes blocks.
        self._scale = 1 / metric.max()
        scale = Parameter(discrete.mesh, self._scale)
        blocks = optimality_blocks(
            [v, q, v.clone(), q.clone(), v.clone()],
            scale * objective_hessian(discrete),
            penalty,
            scale * discrete.model.rho,
            dx,
        )
        self._matrix = assemble(discrete.mesh, blocks, stack)
        velocities = np.ones(2 * spaces.nodes)
        flow_scale = np.r_[velocities, 1 / cost.operators.pressure_scale]
        self._matrix.scale(np.r_[flow_scale, flow_scale, velocities])
        self._free_flow = np.r_[velocities, self._unpinned()]
        self._factors = stack.enter_context(ExitStack())
        self._solver: tuple[Mask, LinearSolver] | None = None

    def gradient(self, x: Floats) -> Floats:
        return self._cost.gradient(x)

    def solve_free(self, free: Mask, columns: Floats) -> Floats:
        boundary, unknowns = self._cost.discrete.boundary, self._cost.discrete.unknowns
        solver, flows = self._factorise(free), np.zeros(2 * self._cost.flow.size)
        solved = []
        for column in columns.T:
            load = np.r_[flows, boundary.spread(unknowns.along(free * column)).ravel()]
            control = solver.solve(load)[len(flows) :].reshape(-1, 2)
            solved.append(free * unknowns.components(boundary.take(control)))
        return self._scale * np.column_stack(solved)

    def _factorise(self, free: Mask) -> LinearSolver:
        if self._solver is None or not np.array_equal(free, self._solver[0]):
            self._factors.close()
            self.factorisations += 1
            parallel.log(self._cost.comm).info(
                f"step {self.factorisations}: {(~free).sum()} active"
            )
            matrix = self._matrix.restricted(self._subspace(free), self._factors)
            self._solver = free, LinearSolver("reference", matrix, LU)
        return self._solver[1]

    def _subspace(self, free: Mask) -> Subspace:
        discrete, size = self._cost.discrete, self._cost.flow.size
        inside = np.full(2 * discrete.spaces.nodes, float(discrete.model.norm == "energy"))
        flow, control = discrete.constraints.flow, discrete.unknowns.projection(free)
        return discrete.boundary.subspace(
            self._factors,
            np.r_[self._free_flow, self._free_flow, inside],
            {0: flow, size: flow, 2 * size: control},
        )

    def _unpinned(self) -> Floats:
        """Zero for one pressure of each closed piece. The flux balance replaces its equation."""
        comm, pieces = self._cost.comm, self._cost.flow.pressure_piece
        present, first = np.unique(pieces, return_index=True)
        on_lower_ranks = np.concatenate([present[:0], *comm.allgather(present)[: comm.rank]])
        pinned = self._cost.discrete.constraints.closed[present] & ~np.isin(present, on_lower_ranks)
        return 1.0 - np.isin(np.arange(len(pieces)), first[pinned])
