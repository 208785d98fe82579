"""The whole reduced Hessian of a Stokes problem, for when its model turns out to be poor."""

import numpy as np

from ...support import parallel
from ...support.arrays import Floats, Mask
from .. import active_set
from ..feasible import FeasibleSet
from ..reduced import ReducedCost
from .symbol import dense_inverse

_COLUMNS = 64  # Solved for at once.
_COLUMNS_A_STEP = 12  # A step reads the factors twice, and a block of columns only once.
_MOST_NUMBERS = 2e8  # That a rank keeps for it.
_STIFFENINGS = 10 ** -np.arange(1, 9, 1.5)
_TRUST = 100  # A curvature that is further from the known one is rounding.


def cost_in_steps(cost: ReducedCost) -> float | None:
    """What the whole Hessian costs in steps, with the few that follow. None if it is too large."""
    count = len(cost.discrete.unknowns)
    seen = cost.comm.allreduce(np.count_nonzero(cost.hessian.diagonal()))
    if cost.method != "direct" or count * max(seen / cost.comm.size, 3 * count) > _MOST_NUMBERS:
        return None
    return count / _COLUMNS_A_STEP + 4


def whole_hessian(cost: ReducedCost) -> Floats:
    """The dense reduced Hessian, on all ranks.

    It is formed as UᵀHU for the responses U, so its small eigenvalues are accurate too.
    """
    unknowns, hessian = cost.discrete.unknowns, cost.hessian
    count, seen = len(unknowns), np.flatnonzero(hessian.diagonal())
    responses, upper = np.empty((len(seen), count), order="F"), np.zeros((count, count))
    for start in range(0, count, _COLUMNS):
        end = min(start + _COLUMNS, count)
        velocities = cost.solver.linearised_columns(
            unknowns.expand(np.eye(count, end - start, -start))
        )
        responses[:, start:end] = velocities[seen]
        upper[:end, start:end] = responses[:, :end].T @ hessian.times_columns(velocities)[seen]
    upper, known = (
        np.triu(parallel.total(cost.comm, upper)),
        cost.composed.gauss_newton_rows(cost.rest),
    )
    return upper + np.triu(upper, 1).T + known.T @ known + cost.rho * cost.penalty.dense()


class DenseModel:
    """A quadratic whose Hessian is known in full. It stands in for a `Surrogate`."""

    accuracy = 0.0

    def __init__(self, hessian: Floats) -> None:
        self.metric = np.diag(hessian).copy()
        # Rounding must not make it indefinite.
        self._hessian = hessian + np.diag(np.full(len(hessian), 1e-14) * self.metric)
        self._centre = self._gradient = np.zeros(len(hessian))

    def centre_at(self, x: Floats, gradient: Floats) -> None:
        """Make the gradient at x the true one."""
        self._centre, self._gradient = x, gradient

    def __matmul__(self, x: Floats) -> Floats:
        return self._hessian @ x

    def gradient(self, x: Floats) -> Floats:
        """The model's gradient."""
        return self._gradient + self @ (x - self._centre)

    def solve_free(self, free: Mask, columns: Floats) -> Floats:
        """Solve with the Hessian's free rows and columns."""
        solved = np.zeros_like(columns)
        solved[free] = dense_inverse(self._hessian[free][:, free])(columns[free])
        return solved

    def minimiser(self, feasible: FeasibleSet, x: Floats) -> Floats:
        """The minimiser, from a feasible x. A nearly singular Hessian has very many faces to try.

        So if the plain method fails, a stiffer Hessian comes first, and is softened by stages.
        """
        goal, is_least = active_set.improve(self, feasible, x)
        if is_least:
            return goal
        for share in _STIFFENINGS:
            stiffer = DenseModel(self._hessian + share * self.metric.max() * np.eye(len(x)))
            stiffer.centre_at(self._centre, self._gradient)
            goal = active_set.improve(stiffer, feasible, goal)[0]
        return active_set.minimize(self, feasible, goal)

    def learn(self, step: Floats, product: Floats) -> None:
        """A BFGS update, for the little that the Hessian's solves have missed."""
        predicted = self @ step
        curvature, expected = step @ product, step @ predicted
        if expected / _TRUST < curvature < _TRUST * expected:
            self._hessian += np.outer(product, product / curvature)
            self._hessian -= np.outer(predicted, predicted / expected)
