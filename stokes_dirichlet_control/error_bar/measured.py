"""The share of measurements in the error of the objective."""

import numpy as np
from dolfinx import fem

from ..assembly.function_spaces import Space
from ..discrete_problem.problem import DiscreteProblem
from ..discretization.spaces import by_cell, nodal
from ..functionals.misfit import summed
from ..mesh.simplex import signed_volumes
from ..support.arrays import Floats


class PointErrors:
    """For weights in this space of bubbles, whose first rows are for the state and the adjoint."""

    def __init__(self, discrete: DiscreteProblem, space: Space) -> None:
        self._discrete, self._space, self._dim = discrete, space, discrete.spaces.dim
        self._terms = [(own, own.sampling(space)) for own in discrete.probes]

    def loads(self, velocity: fem.Function) -> Floats | float:
        """The point forces in the adjoint's residual."""
        if not self._terms:
            return 0.0
        local = np.zeros((self._terms[0][1].shape[1], self._space.dofmap.bs))
        for probes, sampling in self._terms:
            forces = probes.weight * probes.misfits(velocity)
            local[:, self._dim : 2 * self._dim] += sampling.T @ forces
        return summed(self._space, local)

    def curvature(self, weights: fem.Function) -> Floats:
        """½J″(w, w) in each owned cell."""
        sums = np.zeros(len(self._discrete.spaces.cells))
        for probes, sampling in self._terms:
            squares = (sampling @ nodal(weights)[:, : self._dim]) ** 2 @ probes.measured
            sums += probes.weight / 2 * np.bincount(probes.held.cells, squares, len(sums))
        return sums

    def evened(self, shares: Floats, weights: fem.Function) -> Floats:
        """The cells' shares, pooled around each point and divided as the state's error lies."""
        if self._terms:
            volumes = np.abs(signed_volumes(self._discrete.spaces.domain.corners()))
            claims = volumes * np.linalg.norm(by_cell(weights)[..., : self._dim], axis=(1, 2))
        for probes, _ in self._terms:
            shares = probes.coverage.pooled(shares, claims)
        return shares
