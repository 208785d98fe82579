"""Generalised cross-validation, from few products.

A fit minimises misfit(s) + ρ·penalty(s), both quadratic with the Hessians H and P. Of m data it
uses up tr (H + ρP)⁻¹H, and the best ρ makes misfit/(m − trace)² least. One subspace serves all ρ.
Its converged eigenvalues count in the trace exactly, and random data show what the others add.

If the data's errors are correlated, so that τ of them are worth one, the fit follows τ times as
much of them. The residuals of the first choice show τ, and the choice is then made again.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import eigh

from ...fem.eigenvalue import Products
from ...support import parallel
from ...support.arrays import Floats, Mask
from ...support.errors import SolveError

_RANGE = 10 ** np.arange(-10, 2.01, 0.02)  # Of the scale of ρ.
_CAUTION = 1.4  # A factor on the trace, against the rare fit that follows noise.
_MOST_ROUNDS = 60
_SETTLED = 0.03  # The change of the trace in a round, for the best ρ and a third of it.


@dataclass(frozen=True)
class Quadratics:
    """The misfit and both gradients at s = 0. `noises` are gradients for data of unit noise.

    `redundancy` gives τ for a fit s and its trace. All ranks call it.
    """

    misfit: float
    gradient: Floats
    penalty_gradient: Floats
    noises: Floats
    data: int
    products: Products
    precondition: Callable[[Floats], Floats]
    redundancy: Callable[[Floats, float], float]


def cross_validate(comm: parallel.Comm, fit: Quadratics, scale: float) -> float:
    """The best ρ from 1e-10 to 100 times the scale. The first rank decides."""
    if not len((subspace := _subspace(comm, fit, scale))[0]):
        return scale

    def chosen(redundancy: float) -> tuple[float, Floats, float]:
        return parallel.on_root(comm, lambda: _Modes(fit, *subspace, scale).chosen(redundancy))

    rho, step, trace = chosen(1.0)
    redundancy = fit.redundancy(step, trace)
    return chosen(redundancy)[0] if redundancy > 1 else rho


def _subspace(comm: parallel.Comm, fit: Quadratics, scale: float) -> tuple[Floats, Floats, Floats]:
    """A basis in which the fits near the best ρ lie, and its products with both Hessians."""
    basis = of_h = of_p = np.zeros((0, len(fit.gradient)))
    loads, traces = np.vstack([fit.gradient, fit.noises]), [np.inf]

    def unsolved() -> tuple[float, Floats]:
        return _Modes(fit, basis, of_h, of_p, scale).unsolved()

    for _ in range(_MOST_ROUNDS):
        steps = parallel.on_root(comm, partial(_new_steps, basis, map(fit.precondition, loads)))
        if len(steps) == 0:
            return basis, of_h, of_p
        h, p = np.stack([fit.products(step) for step in steps], axis=1)
        basis, of_h, of_p = np.r_[basis, steps], np.r_[of_h, h], np.r_[of_p, p]
        trace, loads = parallel.on_root(comm, unsolved)
        traces.append(trace)
        if np.ptp(traces[-3:]) <= _SETTLED * trace:
            return basis, of_h, of_p
    raise SolveError("regularization.rho: cross-validation did not settle. Give rho or relative.")


def _new_steps(basis: Floats, candidates: Iterable[Floats]) -> Floats:
    """The candidates, made orthonormal and orthogonal to the basis."""
    known = basis
    for step in candidates:
        length = np.linalg.norm(step)
        for _ in range(2):
            step = step - (known @ step) @ known
        if np.linalg.norm(step) > 1e-7 * length:
            known = np.vstack([known, step / np.linalg.norm(step)])
    return known[len(basis) :]


class _Modes:
    """The basis of the subspace in which both Hessians are diagonal, and the fit for each ρ."""

    def __init__(
        self, fit: Quadratics, basis: Floats, of_h: Floats, of_p: Floats, scale: float
    ) -> None:
        self._fit, self._rhos = fit, scale * _RANGE
        h, p = basis @ of_h.T, basis @ of_p.T
        transform = eigh(h, h + 1e-4 * scale * p)[1].T
        modes, self._of_h, self._of_p = transform @ basis, transform @ of_h, transform @ of_p
        self._h, self._p = (np.vecdot(modes, images).clip(0) for images in (self._of_h, self._of_p))
        self._modes, self._gradient, self._noises = (
            modes,
            modes @ fit.gradient,
            fit.noises @ modes.T,
        )
        rhos, self._of_noise = self._rhos[:, None], np.mean(self._noises**2, axis=0)
        self._stiffness = self._h + rhos * self._p
        self._steps = -(self._gradient + rhos * (modes @ fit.penalty_gradient)) / self._stiffness
        counted = np.where(self._converged(), self._h, self._of_noise)
        self._traces = (counted / self._stiffness).sum(axis=1)

    def chosen(self, redundancy: float) -> tuple[float, Floats, float]:
        """The best ρ, with its fit and its trace."""
        best = self._best(redundancy)
        return float(self._rhos[best]), self._steps[best] @ self._modes, float(self._traces[best])

    def unsolved(self) -> tuple[float, Floats]:
        """For a third of the best ρ so far, the trace and what the fits leave unsolved."""
        fit, lower = self._fit, max(self._best(1.0) - 24, 0)
        rho, stiffness = self._rhos[lower], self._stiffness[lower]
        solutions = np.vstack([-self._steps[lower], self._noises / stiffness])
        loads = np.vstack([fit.gradient + rho * fit.penalty_gradient, fit.noises])
        trace = float(self._of_noise @ (1 / stiffness))
        return trace, loads - solutions @ (self._of_h + rho * self._of_p)

    def _best(self, redundancy: float) -> int:
        fit, steps, spent = self._fit, self._steps, _CAUTION * self._traces
        misfits = np.maximum(
            fit.misfit + steps @ self._gradient + steps**2 @ self._h / 2, 1e-13 * fit.misfit
        )
        # To first order this is τ times the trace. Residuals that are all model error have a huge
        # τ, and in the denominator that would forbid fitting data which have no noise at all.
        misfits *= 1 + 2 * (redundancy - 1) * spent / fit.data
        freedom = fit.data - spent
        scores = np.where(freedom > 0.5, misfits / freedom.clip(0.5) ** 2, np.inf)
        return len(scores) - 1 - int(scores[::-1].argmin())

    def _converged(self) -> Mask:
        # A mode v with the Rayleigh quotients h and p has the residual pHv − hPv.
        left, right = self._p[:, None] * self._of_h, self._h[:, None] * self._of_p
        errors, sizes = (
            np.array([row @ self._fit.precondition(row) for row in rows])
            for rows in (left - right, right)
        )
        return errors <= 0.1 * sizes
