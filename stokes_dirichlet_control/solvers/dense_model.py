"""A quadratic whose Hessian is known in full."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..support.arrays import Floats, Mask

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
        solved, block = np.zeros_like(columns), self._hessian[free][:, free]
        for shift in (1e-12, 1e-9, 1e-6, 1e-3):
            try:
                if free.any():
                    solved[free] = cho_solve(cho_factor(block, check_finite=False), columns[free])
                return solved
            except np.linalg.LinAlgError:
                block = block + np.diag(shift * self.metric[free])
        raise np.linalg.LinAlgError("the Hessian is not definite")

    def learn(self, step: Floats, product: Floats) -> None:
        """A BFGS update, for the little that the Hessian's solves have missed."""
        believed = self @ step
        curvature, expected = step @ product, step @ believed
        if expected / _TRUST < curvature < _TRUST * expected:
            self._hessian += np.outer(product, product / curvature)
            self._hessian -= np.outer(believed, believed / expected)
