"""Operators like |k| and 1/|k| on a curve or a surface, where k² is its Laplacian."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import splu

from ...support.arrays import Floats, Mask

type Inverse = Callable[[Floats], Floats]  # Of the free rows of columns, for those rows.


@dataclass(frozen=True)
class Fraction:
    """sign·linkᵀ·matrix⁻¹·link, for sparse matrices."""

    sign: float
    link: Any
    matrix: Any


@dataclass(frozen=True)
class Symbol:
    """local + rough·|k| + smooth/|k| + the fractions.

    Here k² stands for stiffness/masses, and each unknown has its own weights. Below the wave
    number `lowest`, the terms in |k| level off.
    """

    masses: Floats
    stiffness: Any
    local: Any
    rough: Floats
    smooth: Floats
    fractions: list[Fraction]
    lowest: float
    coarse: Callable[[], Any]  # A matrix whose columns span the waves much longer than a facet.

    @cached_property
    def mass(self) -> Any:
        """The masses as a matrix."""
        return sparse.diags_array(self.masses, format="csr")

    @cached_property
    def wave_numbers(self) -> Floats:
        """That of each unknown's own function."""
        return np.sqrt((self.stiffness.diagonal() / self.masses).clip(self.lowest**2))

    @cached_property
    def diagonal(self) -> Floats:
        """About the diagonal of the matrix."""
        k = self.wave_numbers
        symbol = self.rough * k + 2 * self.smooth / k
        return self.local.diagonal() + self.masses * symbol


class SpectralMatrix:
    """A symbol's matrix from the Laplacian's eigenvectors, which suits a few hundred unknowns."""

    def __init__(self, symbol: Symbol) -> None:
        roots = np.sqrt(symbol.masses)
        squares, waves = np.linalg.eigh(symbol.stiffness.toarray() / roots / roots[:, None])
        k = np.sqrt(squares.clip(0) + (symbol.lowest / 2) ** 2)
        self._matrix = symbol.local.toarray()
        for weights, values in ((symbol.rough, k), (symbol.smooth, 1 / k)):
            if weights.any():
                factor = (roots * np.sqrt(weights))[:, None] * waves * np.sqrt(values)
                self._matrix += factor @ factor.T
        for fraction in symbol.fractions:
            solved = splu(fraction.matrix.tocsc()).solve(fraction.link.toarray())
            self._matrix += fraction.sign * fraction.link.T @ solved

    def __matmul__(self, x: Floats) -> Floats:
        return self._matrix @ x

    def inverse_on(self, free: Mask) -> Inverse:
        """The inverse of the free rows and columns."""
        return dense_inverse(self._matrix[free][:, free])


def dense_inverse(matrix: Floats) -> Inverse:
    """Of a matrix that is definite, but for rounding."""
    if len(matrix) == 0:
        return lambda columns: columns
    for shift in (0, 1e-12, 1e-9, 1e-6, 1e-3):
        shifted = matrix.copy()
        np.fill_diagonal(shifted, (1 + shift) * matrix.diagonal())
        with suppress(np.linalg.LinAlgError):
            factor = cho_factor(shifted.T, overwrite_a=True, check_finite=False)
            return partial(cho_solve, factor, check_finite=False)
    raise np.linalg.LinAlgError("the Hessian is not definite")
