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

from ...fem.linear import Cholesky
from ...support.arrays import Floats, Mask, scaled

type Inverse = Callable[[Floats], Floats]  # Of the free rows of columns, for those rows.
_STALE = 0.1  # The share of unknowns that may change sides before a preconditioner is renewed.
_POLE_RATIO = 8.0  # The rational approximations are good to 4%.
_WEIGHT, _TAIL = 2 * np.log(_POLE_RATIO) / np.pi, 1 / (_POLE_RATIO - 1)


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
        """The wave number of each unknown's basis function."""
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
        scales = np.sqrt(symbol.masses)
        squares, waves = np.linalg.eigh(symbol.stiffness.toarray() / scales / scales[:, None])
        k = np.sqrt(squares.clip(0) + (symbol.lowest / 2) ** 2)
        self._matrix = symbol.local.toarray()
        for weights, values in ((symbol.rough, k), (symbol.smooth, 1 / k)):
            if weights.any():
                factor = (scales * np.sqrt(weights))[:, None] * waves * np.sqrt(values)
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
    """The Cholesky solve with a matrix that is definite but for rounding."""
    if len(matrix) == 0:
        return lambda columns: columns
    for shift in (0, 1e-12, 1e-9, 1e-6, 1e-3):
        shifted = matrix.copy()
        np.fill_diagonal(shifted, (1 + shift) * matrix.diagonal())
        with suppress(np.linalg.LinAlgError):
            factor = cho_factor(shifted.T, overwrite_a=True, check_finite=False)
            return partial(cho_solve, factor, check_finite=False)
    raise np.linalg.LinAlgError("the Hessian is not definite")


class RationalMatrix:
    """A symbol's matrix for many unknowns, as a rational function with geometric poles κ.

    |k| ≈ c Σ (κ − κ/(1 + k²/κ²)) and 1/|k| ≈ c Σ 1/κ/(1 + k²/κ²). Each fraction takes one solve.
    """

    def __init__(self, symbol: Symbol) -> None:
        self._symbol, rough, smooth = symbol, symbol.rough, symbol.smooth
        self._highest = 1.5 * symbol.wave_numbers.max(initial=symbol.lowest)
        # Beyond some wave number, the smooth term is lost beside the rough one.
        ratios = smooth / np.maximum(rough, smooth / self._highest**2 + 1e-300)
        top = self._highest / 5  # The poles ascend to this, from about the lowest wave number.
        count = np.round(np.log(max(top / symbol.lowest, 1)) / np.log(_POLE_RATIO) + 0.2)
        poles = max(top, symbol.lowest) * _POLE_RATIO ** np.arange(-count, 1)
        smooth_poles = poles[: np.searchsorted(poles, 3 * np.sqrt(ratios.max(initial=0))) + 1]
        smooth_tail = smooth if len(smooth_poles) == len(poles) else np.zeros_like(smooth)
        # The poles beyond both ends of the range sum to local terms.
        self._local = symbol.local + _WEIGHT * (
            _weighted(symbol.stiffness, _TAIL / poles[-1] * rough)
            + _weighted(symbol.mass, (poles.sum() + _TAIL * poles[0] + symbol.lowest / 4) * rough)
            + _weighted(symbol.mass, _TAIL / poles[-1] * smooth_tail)
        )
        # The fractions sum to linksᵀ·signs·shifted⁻¹·links, where `shifted` is block diagonal.
        none = Fraction(1, sparse.csr_array((0, len(rough))), sparse.csr_array((0, 0)))
        fractions = _fractions(symbol, poles, smooth_poles) or [none]
        self._links = sparse.vstack([fraction.link for fraction in fractions], "csr")
        self._shifted = sparse.block_diag([fraction.matrix for fraction in fractions], "csr")
        self._signs = np.concatenate([np.full(f.link.shape[0], f.sign, float) for f in fractions])
        self._links_back, self._factor = self._links.T, Cholesky(self._shifted)
        self._guess: tuple[Mask, Cholesky] | None = None

    def __matmul__(self, x: Floats) -> Floats:
        hidden = self._signs * self._factor.solve(self._links @ x)
        return self._local @ x + self._links_back @ hidden

    def inverse_on(self, free: Mask) -> Inverse:
        """The inverse of the free rows and columns."""
        whole = self._with_hidden_copies
        kept = np.r_[np.flatnonzero(free), len(free) : whole.shape[0]]
        # A quasi-definite matrix needs no pivoting, and one this thin has no use for supernodes.
        settings = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 1}
        matrix = sparse.csc_array(whole[:, kept][kept])
        factor = splu(matrix, "MMD_AT_PLUS_A", options={"SymmetricMode": True}, **settings)

        def solve(columns: Floats) -> Floats:
            padded = np.zeros((len(kept), columns.shape[1]), order="F")
            padded[: len(columns)] = columns
            return factor.solve(padded)[: len(columns)]

        return solve

    @cached_property
    def _with_hidden_copies(self) -> Any:
        """A quasi-definite matrix with a copy of the unknowns for each fraction, to eliminate."""
        hidden = scaled(self._shifted, -self._signs, np.ones(len(self._signs)))
        return sparse.block_array(
            [[self._local, self._links_back], [self._links, hidden]], format="csc"
        )

    def guess_on(self, free: Mask) -> Callable[[Floats], Floats]:
        """About the inverse of the free rows and columns."""
        if self._guess is None or np.mean(free != self._guess[0]) > _STALE:
            self._guess = free, Cholesky(self._sparse_guess()[:, free][free])
        factored, factor = self._guess

        def guess(residual: Floats) -> Floats:
            step = residual / self._symbol.diagonal
            step[factored] = factor.solve(residual[factored])
            return free * step

        return guess

    def _sparse_guess(self) -> Any:
        """A matrix that is within the square root of the range of wave numbers."""
        symbol = self._symbol
        rough, smooth = symbol.rough, symbol.smooth
        middle = np.sqrt(symbol.lowest * symbol.wave_numbers)
        return sparse.csc_array(
            symbol.local
            + _weighted(symbol.stiffness, rough / symbol.wave_numbers)
            + _weighted(symbol.mass, rough * middle + smooth / middle)
        )


def _fractions(symbol: Symbol, rough_poles: Floats, smooth_poles: Floats) -> list[Fraction]:
    """The partial fractions. One that passes only long waves needs only the coarse space."""
    up, fine = symbol.coarse(), (symbol.mass, symbol.mass, symbol.stiffness)
    down, long = sparse.csr_array(up.T), symbol.wave_numbers.min(initial=np.inf) / 2
    coarse = down @ symbol.mass, down @ symbol.mass @ up, down @ symbol.stiffness @ up

    def fraction(sign: float, pole: float, weights: Floats) -> Fraction:
        load, mass, stiffness = coarse if pole < long and up.nnz else fine
        link = scaled(load, np.ones(load.shape[0]), np.sqrt(weights))
        return Fraction(sign, link, stiffness / pole**2 + mass)

    found = []
    if symbol.rough.any():
        found += [fraction(-1, k, _WEIGHT * k * symbol.rough) for k in rough_poles]
    if symbol.smooth.any():
        found += [fraction(1, k, _WEIGHT / k * symbol.smooth) for k in smooth_poles]
    return found + symbol.fractions


def _weighted(matrix: Any, weights: Floats) -> Any:
    return scaled(matrix, np.sqrt(weights), np.sqrt(weights))
