"""A quadratic whose Hessian is known in full."""

import numpy as np

from ...support.arrays import Floats, Mask
from .. import active_set
from ..feasible import FeasibleSet
from .symbol import dense_inverse

_STIFFENINGS = 10 ** -np.arange(1, 9, 1.5)
_TRUST = 100  # A curvature that is further from the known one is rounding.


class DenseModel:
    """It stands in for a `Surrogate`."""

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
        """Solve on the free entries."""
        solved = np.zeros_like(columns)
        solved[free] = dense_inverse(self._hessian[free][:, free])(columns[free])
        return solved

    def minimiser(self, feasible: FeasibleSet, x: Floats) -> Floats:
        """From a feasible x. A Hessian that is nearly singular has very many faces to try.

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
        believed = self @ step
        curvature, expected = step @ product, step @ believed
        if expected / _TRUST < curvature < _TRUST * expected:
            self._hessian += np.outer(product, product / curvature)
            self._hessian -= np.outer(believed, believed / expected)
