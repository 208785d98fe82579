"""The errors of a fit with the Hessian H + P, for data H of low rank beside the penalty P.

Lanczos's method finds the directions V in which H matters. With Vᵀ(H + P)V = I, the inverse is VVᵀ
on them, and about that of P on all others.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..fem.eigenvalue import Products
from ..support import parallel
from ..support.arrays import Floats

# The search ends after so many directions in a row of which H holds less than this share. The
# variance of all others is then too large by at most that share.
_PATIENCE, _SHARE = 3, 0.15
_UNLIKELY = 4  # A rise of −2 log likelihood by this much is one of two standard deviations.
_SPENT = 1e-9  # Of a step, once its known directions are gone.


class Posterior:
    """Only the first rank calls `prior`, which is P⁻¹ for columns. All ranks make each call."""

    def __init__(
        self,
        comm: parallel.Comm,
        products: Products,
        prior: Callable[[Floats], Floats],
        start: Floats,
    ) -> None:
        self._comm, self._prior = comm, prior
        self._directions = self._images = np.zeros((0, len(start)))
        load, shares, of_data = start, list[float](), list[Floats]()
        while (
            len(shares) < len(start)
            and max(shares[-_PATIENCE:] + [1] * (len(shares) < _PATIENCE)) >= _SHARE
        ):
            step = parallel.on_root(comm, partial(self._new_step, load, start))
            if not step.any():
                break
            load, of_prior = products(step)
            size, share = comm.bcast((step @ (load + of_prior), step @ load))
            self._directions = np.vstack([self._directions, step / np.sqrt(size)])
            self._images = np.vstack([self._images, (load + of_prior) / np.sqrt(size)])
            shares.append(share / size)
            of_data.append(load / np.sqrt(size))
        # The share that the data hold of each direction, once these are turned to be independent.
        gram = self._directions @ np.reshape(of_data, self._directions.shape).T
        values, turn = comm.bcast(np.linalg.eigh((gram + gram.T) / 2))
        self.shares = values.clip(0, 1)
        self._directions, self._images = turn.T @ self._directions, turn.T @ self._images

    def width(self, penalty: float, slope: Floats) -> float:
        """How many times wider than P⁻¹ the prior is taken, for a fit with this xᵀPx and Px.

        It is the width that makes the whole fit likely, unless the directions that the data hold
        least rule that out. A smooth truth has its size in the first few, which then say nothing of
        the rest. It is at least 1. As all variances here, the fit is in units of the data's noise.
        """
        shares, found = self.shares.clip(_SPENT, 1 - _SPENT), self._directions @ slope
        of_noise, of_truth = shares * (1 - shares), shares**2
        whole = (penalty - of_noise.sum()) / max(of_truth.sum(), 1)
        widths = np.geomspace(1, np.fmax(whole, 1), 100)[:, None]
        expected = (1 - shares) * (of_noise + widths * of_truth)
        # A column for the one, two, three ... least held directions.
        deviances = np.cumsum(np.log(expected) + found**2 / expected, axis=1)
        is_likely = (deviances - np.minimum.accumulate(deviances) <= _UNLIKELY).all(axis=1)
        return float(widths[is_likely].max(initial=1))

    def variances(self, loads: Floats, width: float, slope: Floats) -> Floats:
        """The mean square error of g·x for each row g, if the truth has the prior width·P⁻¹.

        Where the data hold most of a direction, the fit's Px shows how far the penalty has moved
        it, and that counts if it is more.
        """
        return parallel.on_root(self._comm, partial(self._variances, loads, width, slope))

    def _variances(self, loads: Floats, width: float, slope: Floats) -> Floats:
        known, shares = loads @ self._directions.T, self.shares
        shown = ((self._directions @ slope) ** 2 - shares * (1 - shares) ** 2) / shares.clip(
            0.5
        ) ** 2
        biases = np.maximum(width * (1 - shares), np.where(shares > 0.5, shown, 0))
        rest = loads - known @ self._images
        unseen = np.vecdot(rest, self._prior(rest.T).T).clip(0)
        return known**2 @ (shares + biases) + width * unseen

    def _new_step(self, load: Floats, start: Floats) -> Floats:
        """If the load brings nothing new, a random one may. Zero if nothing is left."""
        random = np.random.default_rng(len(self._directions)).normal(size=len(load))
        for candidate in (load, start * random):
            step = whole = self._prior(candidate[:, None])[:, 0]
            for _ in range(2):
                step = step - (self._images @ step) @ self._directions
            if (length := np.linalg.norm(step)) > _SPENT * np.linalg.norm(whole):
                return step / length
        return 0 * load
