"""The inverse of H + P, for a matrix H of low rank beside P, from few products.

Lanczos's method finds the directions V in which H matters. With Vᵀ(H + P)V = I, the inverse is VVᵀ
on them, and about that of P on all others.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..support import parallel
from ..support.arrays import Floats
from .eigenvalue import Products

# The search ends after so many directions in a row of which H holds less than this share. The
# variance of all others is then too large by at most that share.
_PATIENCE, _SHARE = 3, 0.15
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
        load, shares = start, list[float]()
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
        self.determined = float(sum(shares))  # The trace of (H + P)⁻¹H.

    def variances(self, loads: Floats) -> Floats:
        """gᵀ(H + P)⁻¹g for each row g."""
        return parallel.on_root(self._comm, partial(self._variances, loads))

    def _variances(self, loads: Floats) -> Floats:
        known = loads @ self._directions.T
        rest = loads - known @ self._images
        return np.vecdot(known, known) + np.vecdot(rest, self._prior(rest.T).T).clip(0)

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
