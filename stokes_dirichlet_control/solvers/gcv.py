"""Generalised cross-validation, from few products.

A fit minimises misfit(s) + ρ·penalty(s), both quadratic with the Hessians H and P. Of m data it
uses up tr (H + ρP)⁻¹H, and the best ρ makes misfit/(m − trace)² least. One subspace serves all ρ.
Its converged eigenvalues count in the trace exactly, and random data show what the others add.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import eigh

from ..errors import SolveError
from ..support import parallel
from ..support.arrays import Floats, Mask
from .eigenvalue import Products

_RANGE = 10 ** np.arange(-10, 2.01, 0.02)  # Of the scale of ρ.
_CAUTION = 1.4  # A factor on the trace, against the rare fit that follows noise.
_MOST_ROUNDS = 60
_SETTLED = 0.03  # The change of the trace in a round, for the best ρ and a third of it.


@dataclass(frozen=True)
class Quadratics:
    """The misfit and both slopes at s = 0. `noises` are slopes for data that have unit noise."""

    misfit: float
    slope: Floats
    penalty_slope: Floats
    noises: Floats
    data: int
    products: Products
    precondition: Callable[[Floats], Floats]


def cross_validate(comm: parallel.Comm, fit: Quadratics, scale: float) -> float:
    """The best ρ from 1e-10 to 100 times the scale. The first rank decides."""
    basis = of_h = of_p = np.zeros((0, len(fit.slope)))
    loads, rho, traces = np.vstack([fit.slope, fit.noises]), scale, [np.inf]
    for _ in range(_MOST_ROUNDS):
        steps = parallel.on_root(comm, partial(_new_steps, basis, map(fit.precondition, loads)))
        if len(steps) == 0:
            return rho
        h, p = np.stack([fit.products(step) for step in steps], axis=1)
        basis, of_h, of_p = np.r_[basis, steps], np.r_[of_h, h], np.r_[of_p, p]
        rho, trace, loads = parallel.on_root(comm, partial(_best, fit, basis, of_h, of_p, scale))
        traces.append(trace)
        if np.ptp(traces[-3:]) <= _SETTLED * trace:
            return rho
    raise SolveError("regularization.rho: cross-validation did not settle. Give rho or relative.")


def _new_steps(basis: Floats, candidates: Iterable[Floats]) -> Floats:
    """Orthonormal, and orthogonal to the basis."""
    known = basis
    for step in candidates:
        length = np.linalg.norm(step)
        for _ in range(2):
            step = step - (known @ step) @ known
        if np.linalg.norm(step) > 1e-7 * length:
            known = np.vstack([known, step / np.linalg.norm(step)])
    return known[len(basis) :]


def _best(
    fit: Quadratics, basis: Floats, of_h: Floats, of_p: Floats, scale: float
) -> tuple[float, float, Floats]:
    return _Modes(fit, basis, of_h, of_p, scale).best()


class _Modes:
    """The basis of the subspace in which both Hessians are diagonal."""

    def __init__(
        self, fit: Quadratics, basis: Floats, of_h: Floats, of_p: Floats, scale: float
    ) -> None:
        self._fit, self._rhos = fit, scale * _RANGE
        h, p = basis @ of_h.T, basis @ of_p.T
        turn = eigh(h, h + 1e-4 * scale * p)[1].T
        modes, self._of_h, self._of_p = turn @ basis, turn @ of_h, turn @ of_p
        self._h, self._p = (np.vecdot(modes, images).clip(0) for images in (self._of_h, self._of_p))
        self._slope, self._penalty_slope = modes @ fit.slope, modes @ fit.penalty_slope
        self._noises = fit.noises @ modes.T

    def best(self) -> tuple[float, float, Floats]:
        """The best ρ so far; and for a third of it, the trace and what the fits leave unsolved."""
        fit, rhos = self._fit, self._rhos[:, None]
        stiffness = self._h + rhos * self._p
        steps = -(self._slope + rhos * self._penalty_slope) / stiffness
        misfits = np.maximum(
            fit.misfit + steps @ self._slope + steps**2 @ self._h / 2, 1e-13 * fit.misfit
        )
        traces = (
            np.where(self._converged(), self._h, np.mean(self._noises**2, axis=0)) / stiffness
        ).sum(axis=1)
        freedom = fit.data - _CAUTION * traces
        scores = np.where(freedom > 0.5, misfits / freedom.clip(0.5) ** 2, np.inf)
        best = len(scores) - 1 - int(scores[::-1].argmin())
        lower = max(best - 24, 0)
        rho = self._rhos[lower]
        solutions = np.vstack([-steps[lower], self._noises / stiffness[lower]])
        loads = np.vstack([fit.slope + rho * fit.penalty_slope, fit.noises])
        trace = float(np.mean(self._noises**2, axis=0) @ (1 / stiffness[lower]))
        return float(self._rhos[best]), trace, loads - solutions @ (self._of_h + rho * self._of_p)

    def _converged(self) -> Mask:
        pulled, held = self._p[:, None] * self._of_h, self._h[:, None] * self._of_p
        errors, sizes = (
            np.array([row @ self._fit.precondition(row) for row in rows])
            for rows in (pulled - held, held)
        )
        return errors <= 0.1 * sizes
