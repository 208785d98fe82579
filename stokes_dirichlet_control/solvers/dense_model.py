"""A quadratic whose Hessian is known in full."""

import numpy as np

from ..support.arrays import Floats, Mask
from .symbol import dense_inverse

_TRUST = 100  # A curvature that is further from the known one is rounding.


class DenseModel:
    """It stands in for a `Surrogate`."""

    accuracy, solves = 0.0, 0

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

    def learn(self, step: Floats, product: Floats) -> None:
        """A BFGS update, for the little that the Hessian's solves have missed."""
        believed = self @ step
        curvature, expected = step @ product, step @ believed
        if expected / _TRUST < curvature < _TRUST * expected:
            self._hessian += np.outer(product, product / curvature)
            self._hessian -= np.outer(believed, believed / expected)
