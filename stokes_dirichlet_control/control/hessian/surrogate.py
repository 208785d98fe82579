"""A cheap model of the Hessian: a first guess, corrected by what products have shown."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ...support.arrays import Floats, Mask
from .symbol import Inverse, RationalMatrix, SpectralMatrix, Symbol

type Secants = Sequence[tuple[Floats, Floats]]  # Steps, and what a guess missed of their products.

_NOISE = 1e-2  # Past this relative error, the earlier steps are no longer kept exact.
_FEW = 300  # Unknowns, up to which dense matrices are the faster.


class Surrogate:
    """A quadratic whose Hessian is a first guess plus BFGS updates, and exact along all steps."""

    accuracy = 0.0

    def __init__(self, base: Any, diagonal: Floats, known: Floats) -> None:
        """Each row w of `known` adds wwᵀ to the guess `base`, which has about this diagonal."""
        self._base, self._known, size = base, known, len(diagonal)
        self.metric = diagonal + np.square(known).sum(axis=0)
        # The Hessian is base + updatesᵀ · diag(signs) · updates.
        self._updates, self._signs = known, np.ones(len(known))
        self._steps, self._products = np.zeros((0, size)), np.zeros((0, size))
        self._centre = self._gradient = np.zeros(size)

    def centre_at(self, x: Floats, gradient: Floats) -> None:
        """Make the gradient at x the true one."""
        self._centre, self._gradient = x, gradient

    def __matmul__(self, x: Floats) -> Floats:
        return self._base @ x + (self._signs * (self._updates @ x)) @ self._updates

    def gradient(self, x: Floats) -> Floats:
        """The model's gradient."""
        step = x - self._centre
        return self._gradient + self @ step if step.any() else self._gradient

    def solve_free(self, free: Mask, columns: Floats) -> Floats:
        """Solve with the Hessian's free rows and columns."""
        raise NotImplementedError

    def learn(self, step: Floats, product: Floats) -> None:
        """Take in product = Hessian · step, without forgetting the earlier steps."""
        new_step, new_product = step, product
        for _ in range(2):  # Gram–Schmidt in the Hessian's inner product.
            shares = self._products @ new_step
            new_step = new_step - shares @ self._steps
            new_product = new_product - shares @ self._products
        # This vanishes for exact products. Their noise grows with each step that is hardly new.
        noise = self._steps @ new_product
        new_product = new_product - noise @ self._products
        if new_step @ new_product <= noise @ noise / _NOISE**2 + 1e-12 * abs(step @ product):
            self._steps, self._products = self._steps[:0], self._products[:0]
            new_step, new_product = step, product
        curvature, predicted = new_step @ new_product, self @ new_step
        if min(curvature, new_step @ predicted) <= 0:
            return
        gain = new_product / np.sqrt(curvature)
        self._updates = np.vstack([self._updates, gain, predicted / np.sqrt(new_step @ predicted)])
        self._signs = np.r_[self._signs, 1.0, -1.0]
        self._steps = np.vstack([self._steps, new_step / np.sqrt(curvature)])
        self._products = np.vstack([self._products, gain])

    def secants(self) -> Secants:
        """The steps so far, each with the part of its product that the first guess missed."""
        return [
            (step, product - self._base @ step - self._known @ step @ self._known)
            for step, product in zip(self._steps, self._products)
        ]

    def adopt(self, secants: Secants) -> None:
        """Learn from the `secants` of a similar problem, without holding them to be exact."""
        for step, product in [(step, self @ step + missed) for step, missed in secants]:
            self.learn(step, product)
        self._steps, self._products = self._steps[:0], self._products[:0]


class IterativeSurrogate(Surrogate):
    """A surrogate that solves by conjugate gradients, which on a surface are far the cheaper."""

    accuracy = 0.1  # More would be lost beside the error of the model itself.

    def stiffer(self, rows: Floats) -> Self:
        """A copy with these known rows more."""
        other = copy.copy(self)
        other._known, other._updates = np.r_[self._known, rows], np.r_[self._updates, rows]
        other._signs = np.r_[self._signs, np.ones(len(rows))]
        other.metric = self.metric + np.square(rows).sum(axis=0)
        return other

    def preconditioner(self, free: Mask) -> Callable[[Floats], Floats]:
        """About the inverse of the free rows and columns: the base's, with the known rows."""
        guess = self._base.guess_on(free)
        responses = np.reshape([guess(free * row) for row in self._known], self._known.shape)
        capacitance = np.eye(len(responses)) + responses @ self._known.T

        def precondition(residual: Floats) -> Floats:
            return guess(residual) - np.linalg.solve(capacitance, responses @ residual) @ responses

        return precondition

    def solve_free(self, free: Mask, columns: Floats) -> Floats:
        shape, precondition = (len(free), len(free)), self.preconditioner(free)
        matrix = LinearOperator(shape, lambda x: free * (self @ x), dtype=float)
        options = {"M": LinearOperator(shape, precondition, dtype=float), "maxiter": 500}
        solved = [cg(matrix, free * c, rtol=self.accuracy, **options)[0] for c in columns.T]
        return np.column_stack(solved)


class FactoredSurrogate(Surrogate):
    """A surrogate that solves exactly by a factorisation, which is cheap on a curve."""

    def __init__(self, symbol: Symbol, known: Floats) -> None:
        kind = SpectralMatrix if len(symbol.rough) <= _FEW else RationalMatrix
        self._face: tuple[Mask, Inverse] | None = None
        super().__init__(kind(symbol), symbol.diagonal, known)

    def solve_free(self, free: Mask, columns: Floats) -> Floats:
        """Solve on the free entries by Woodbury's formula, with work kept while they stay."""
        if self._face is None or not np.array_equal(free, self._face[0]):
            self._face = (free, self._base.inverse_on(free))
            self._solved_updates = self._updates[:0]
        both = np.hstack([columns, self._updates[len(self._solved_updates) :].T])
        both[free], both[~free] = self._face[1](both[free]), 0
        solved, solved_new = both[:, : columns.shape[1]], both[:, columns.shape[1] :]
        self._solved_updates = np.vstack([self._solved_updates, solved_new.T])
        capacitance = np.diag(self._signs) + self._updates @ self._solved_updates.T
        shares = np.linalg.solve(capacitance, self._updates @ solved)
        return solved - self._solved_updates.T @ shares
