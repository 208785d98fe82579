"""Anderson's acceleration of the map over one period. For a linear map it is GMRES."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...support import parallel
from ...support.arrays import Complexes, Floats, Mask
from .journal import STATES
from .scheme import combined

_MEMORY = 24
_RANK = 1e-12  # Of the Gram matrix. Directions below it are rounding.


@dataclass
class Anderson:
    """The secants of maps that differ only by a constant. Arrays are (map, instant, entry)."""

    last: list[Floats] = field(default_factory=list, metadata=STATES)  # A residual and an image.
    residuals: list[Floats] = field(default_factory=list, metadata=STATES)
    images: list[Floats] = field(default_factory=list, metadata=STATES)

    def clear(self) -> None:
        """Forget the secants, as the map has changed."""
        self.last, self.residuals, self.images = [], [], []

    def learn(self, points: Floats, images: Floats, chosen: Mask) -> None:
        """Take the images of some points, and the secants of the `chosen` maps since the last."""
        if self.last:
            self.residuals = [*self.residuals, *(images - points - self.last[0])[chosen]][-_MEMORY:]
            self.images = [*self.images, *(images - self.last[1])[chosen]][-_MEMORY:]
        self.last = [images - points, images]

    def fixed_points(self, comm: parallel.Comm, weights: Floats) -> Floats:
        """The best guess of each map's fixed point, in the norm with these weights."""
        residuals, images = self.last
        if not self.residuals:
            return images
        shares = _fitted(comm, weights, self.residuals, list(residuals))
        return images - np.array([combined(own, self.images) for own in shares.T])

    def multipliers(self, comm: parallel.Comm, weights: Floats) -> Complexes:
        """Those eigenvalues of the map's derivative that the secants show clearly."""
        steps = [image - residual for image, residual in zip(self.images, self.residuals)]
        values, vectors = np.linalg.eig(_fitted(comm, weights, steps, self.images))
        gram = _products(comm, weights, steps + self.images, steps + self.images)
        misses, sizes = (
            np.einsum("ik,ij,jk->k", own.conj(), gram, own).real
            for own in (np.r_[-values * vectors, vectors], np.r_[vectors, 0 * vectors])
        )
        return values[misses < 0.01 * sizes]


def _fitted(
    comm: parallel.Comm, weights: Floats, basis: Sequence[Floats], targets: Sequence[Floats]
) -> Floats:
    """The basis's shares in each target, by least squares, as a column for each."""
    products = _products(comm, weights, basis, [*basis, *targets])
    sizes = np.sqrt(products.diagonal()).clip(np.finfo(float).tiny ** 0.5)[:, None]
    gram, loads = np.split(products / sizes, [len(basis)], axis=1)
    return comm.bcast(np.linalg.lstsq(gram / sizes.T, loads, _RANK)[0] / sizes)


def _products(
    comm: parallel.Comm, weights: Floats, firsts: Sequence[Floats], seconds: Sequence[Floats]
) -> Floats:
    rows = ([np.vdot(weighed, x) for x in seconds] for weighed in (weights**2 * x for x in firsts))
    return parallel.total(comm, np.array(list(rows)))
