"""A cheap model of the Hessian: a sparse approximation, corrected by what products have shown."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from ..support.arrays import Floats, Mask

_POLE_RATIO = 8.0  # The rational approximations are good to 4%.
_NOISE = 1e-2  # Past this relative error, the earlier steps are no longer kept exact.
_NEGLIGIBLE = 0.01
_MOST_CORRECTIONS = 24


class SchurMatrix:
    """The Schur complement of a sparse quasi-definite matrix onto its first `size` unknowns."""

    def __init__(self, whole: Any, size: int) -> None:
        self.size, self._whole = size, sparse.csc_array(whole)
        self._local, self._coupling = self._whole[:size, :size], self._whole[size:, :size]
        self._hidden = _factor(self._whole[size:, size:])

    def __matmul__(self, x: Floats) -> Floats:
        return self._local @ x - self._coupling.T @ self._hidden.solve(self._coupling @ x)

    def inverse_on(self, free: Mask) -> "FreeInverse":
        """The inverse of the free rows and columns."""
        kept = np.r_[np.flatnonzero(free), self.size : self._whole.shape[0]]
        return FreeInverse(free, _factor(self._whole[:, kept][kept]))


@dataclass(frozen=True)
class FreeInverse:
    """Applies to columns of full length, and returns zero in the rows that are not free."""

    free: Mask
    factor: Any

    def __matmul__(self, columns: Floats) -> Floats:
        count = np.count_nonzero(self.free)
        padded = np.zeros((self.factor.shape[0], columns.shape[1]), order="F")
        padded[:count] = columns[self.free]
        result = np.zeros_like(columns)
        result[self.free] = self.factor.solve(padded)[:count]
        return result


def _factor(matrix: Any) -> Any:
    # A quasi-definite matrix needs no pivoting, and one this thin has no use for supernodes.
    settings = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 1}
    return splu(
        sparse.csc_array(matrix), "MMD_AT_PLUS_A", **settings, options={"SymmetricMode": True}
    )


def fractional_sum(
    mass: Floats, stiffness: Any, local: Any, rough: Floats, smooth: Floats, lowest: float
) -> SchurMatrix:
    """local + rough·|k| + smooth/|k| on a curve, for wave numbers k from about `lowest` up.

    Here k² stands for stiffness/mass, and `rough` and `smooth` are weights at the nodes. With
    poles κ in geometric progression, |k| ≈ c Σ κk²/(k² + κ²) and 1/|k| ≈ c Σ κ/(k² + κ²).
    Each term costs one hidden copy of the unknowns, so the size stays linear.
    """
    highest = max(np.sqrt(2 * (stiffness.diagonal() / mass).max()), lowest)
    # Beyond some wave number, the smooth term is lost beside the rough one.
    fades = 10 * np.sqrt((smooth / np.maximum(rough, smooth / highest**2 + 1e-300)).max())
    poles, smooth_poles = _poles(lowest, highest), _poles(lowest, np.clip(fades, lowest, highest))
    c, tail = 2 * np.log(_POLE_RATIO) / np.pi, 1 / (_POLE_RATIO - 1)
    diagonal = sparse.diags_array
    root = diagonal(np.sqrt(rough))
    # The poles beyond both ends of the range sum to local terms.
    local = local + c * tail / poles[-1] * (root @ stiffness @ root)
    local = local + diagonal(c * (poles.sum() + tail * lowest) * rough * mass)
    local = local + diagonal(c * tail / smooth_poles[-1] * smooth * mass * (fades >= highest))
    terms = [(1, rough, pole, c * pole) for pole in poles if rough.any()]
    terms += [(-1, smooth, pole, c / pole) for pole in smooth_poles if smooth.any() or not terms]
    hidden = sparse.block_diag(
        [sign * (stiffness / pole**2 + diagonal(mass)) for sign, _, pole, _ in terms]
    )
    coupling = sparse.vstack(
        [diagonal(np.sqrt(size * weight) * mass) for _, weight, _, size in terms]
    )
    return SchurMatrix(sparse.block_array([[local, coupling.T], [coupling, hidden]]), len(mass))


def _poles(lowest: float, highest: float) -> Floats:
    return lowest * _POLE_RATIO ** np.arange(
        np.ceil(np.log(highest / lowest) / np.log(_POLE_RATIO)) + 1
    )


class Surrogate:
    """A quadratic whose Hessian is `base` plus BFGS updates, and exact along all steps so far."""

    def __init__(self, base: SchurMatrix, metric: Floats) -> None:
        self.metric, self._base = metric, base
        # The Hessian is base + updatesᵀ · diag(signs) · updates.
        self._updates, self._signs = np.zeros((0, base.size)), np.zeros(0)
        self._steps, self._products = np.zeros((0, base.size)), np.zeros((0, base.size))
        self._centre = self._gradient = np.zeros(base.size)
        self._inverse: FreeInverse | None = None
        self._solved_updates = self._updates

    def centre_at(self, x: Floats, gradient: Floats) -> None:
        """Make the gradient at x the true one."""
        self._centre, self._gradient = x, gradient

    def __matmul__(self, x: Floats) -> Floats:
        return self._base @ x + (self._signs * (self._updates @ x)) @ self._updates

    def gradient(self, x: Floats) -> Floats:
        """The model's gradient."""
        return self._gradient + self @ (x - self._centre)

    def solve_free(self, free: Mask, columns: Floats) -> Floats:
        """Solve on the free entries by Woodbury's formula, with work kept while they stay."""
        if self._inverse is None or not np.array_equal(free, self._inverse.free):
            self._inverse, self._solved_updates = self._base.inverse_on(free), self._updates[:0]
        new = self._updates[len(self._solved_updates) :]
        solved, solved_new = np.hsplit(self._inverse @ np.c_[columns, new.T], [columns.shape[1]])
        self._solved_updates = np.r_[self._solved_updates, solved_new.T]
        capacitance = np.diag(self._signs) + self._updates @ self._solved_updates.T
        return solved - self._solved_updates.T @ np.linalg.solve(
            capacitance, self._updates @ solved
        )

    def corrections(self) -> tuple[Floats, Floats]:
        """The main ways in which this differs from its base: rows w and factors μ of Σ μ wwᵀ."""
        basis, _, shares = self._orthonormal(self._updates)
        factors, vectors = np.linalg.eigh(shares.T * self._signs @ shares)
        sizes = np.abs(np.log1p(factors.clip(-1 + 1e-8)))
        kept = np.argsort(-sizes)[: min(np.count_nonzero(sizes > _NEGLIGIBLE), _MOST_CORRECTIONS)]
        return vectors[:, kept].T @ basis, factors[kept].clip(-1 + 1e-8)

    def adopt(self, rows: Floats, factors: Floats) -> None:
        """Start from the corrections of a similar problem.

        Made orthonormal again, and with all factors above −1, they leave the Hessian definite.
        """
        basis, turn, _ = self._orthonormal(rows)
        factors, vectors = np.linalg.eigh(turn.T * factors @ turn)
        self._updates = np.sqrt(np.abs(factors))[:, None] * (vectors.T @ basis)
        self._signs = np.where(factors < 0, -1.0, 1.0)

    def _orthonormal(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """A basis of the rows' span that is orthonormal in the base's inverse.

        Then, in that basis, the orthonormal set nearest to the rows, and the rows themselves.
        """
        gram = rows @ (self._base.inverse_on(np.ones(self._base.size, dtype=bool)) @ rows.T)
        lengths = np.sqrt(np.diag(gram))[:, None]
        squares, turn = np.linalg.eigh(gram / lengths / lengths.T)
        turn, sizes = turn[:, squares > 1e-8], np.sqrt(squares[squares > 1e-8])
        return (turn / sizes).T @ (rows / lengths), turn, lengths * turn * sizes

    def learn(self, step: Floats, product: Floats) -> None:
        """Take in product = Hessian · step, without forgetting the earlier steps."""
        new_step, new_product = step, product
        for _ in range(2):  # Gram–Schmidt in the Hessian's inner product.
            shares = self._products @ new_step
            new_step, new_product = (
                new_step - shares @ self._steps,
                new_product - shares @ self._products,
            )
        # This vanishes for exact products. Their noise grows with each step that is hardly new.
        noise = self._steps @ new_product
        new_product = new_product - noise @ self._products
        if new_step @ new_product <= noise @ noise / _NOISE**2 + 1e-12 * abs(step @ product):
            self._steps, self._products = self._steps[:0], self._products[:0]
            new_step, new_product = step, product
        curvature, believed = new_step @ new_product, self @ new_step
        if min(curvature, new_step @ believed) <= 0:
            return
        gain = new_product / np.sqrt(curvature)
        self._updates = np.vstack([self._updates, gain, believed / np.sqrt(new_step @ believed)])
        self._signs = np.r_[self._signs, 1.0, -1.0]
        self._steps = np.vstack([self._steps, new_step / np.sqrt(curvature)])
        self._products = np.vstack([self._products, gain])
