"""A first model of the Hessian in time, measured from one of its products.

Waves along the boundary times waves in time make the penalty diagonal. They nearly do so for the
flow's terms too, as a flow answers alike at all times. So one product with a sum of all waves shows
the stiffness of each. The model affects the speed, never the result.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sparse
from scipy.linalg import eigh

from ...flow.discretization.discrete_flow import DiscreteFlow
from ...flow.discretization.surface_matrices import surface_mass, surface_stiffness
from ...support.arrays import Floats, Mask, distinct_rows, unit
from .penalty import MeanPenalty
from .space import ControlSpace


@dataclass(frozen=True)
class _Waves:
    """The eigenvectors of a stiffness, which are orthonormal in a mass; and the mass times them."""

    shapes: Floats
    loads: Floats

    @staticmethod
    def of(stiffness: Any, mass: Any) -> "_Waves":
        shapes = eigh(stiffness.toarray(), mass.toarray())[1]
        return _Waves(shapes, mass @ shapes)

    def energies(self, matrix: Any) -> Floats:
        return np.vecdot(self.shapes.T, (matrix @ self.shapes).T)

    def bands(self, to_an_octave: int) -> Floats:
        return np.round(to_an_octave * np.log2(1 + np.arange(len(self.shapes))))


class WaveMatrix:
    """A matrix on a `ControlSpace` with a `stiffness` for each product of two waves.

    At first, it is that of the penalty for ρ = 1. Similar waves form a band, and are measured
    together.
    """

    def __init__(self, discrete: DiscreteFlow, space: ControlSpace, penalty: MeanPenalty) -> None:
        boundary, timeline, form = discrete.boundary, space.timeline, discrete.unknowns.form
        mass, across = form(surface_mass(boundary, boundary.is_control)), _normal_mass(discrete)
        # This parts the waves across the wall, which reach far, from those along it.
        along = form(surface_stiffness(boundary, boundary.is_control)) + across / boundary.extent**2
        self._blocks, stiffness, bands = list[tuple[slice, _Waves, _Waves]](), [], []
        for number, (unknowns, basis, _, entries) in enumerate(space.blocks):
            changes, values, own = basis[1:] - basis[:-1], basis[1:], np.ix_(unknowns, unknowns)
            of_rates = changes.T @ (changes / timeline.lengths[:, None]) / timeline.length
            in_time = _Waves.of(of_rates, values.T @ (values * timeline.means[:, None]))
            in_space = _Waves.of(along.tocsr()[own], mass.tocsr()[own])
            self._blocks.append((entries, in_time, in_space))
            of_space = in_space.energies(penalty.matrix[own])
            of_space[of_space < 1e-12 * of_space.max()] = 0  # A uniform control may cost nothing.
            of_time = 1 + penalty.smoothing**2 * in_time.energies(of_rates)
            stiffness.append(np.outer(of_time, of_space).ravel())
            keys = (
                number,
                in_time.bands(2)[:, None],
                in_space.bands(1),
                in_space.energies(across[own]) > 0.5,
            )
            bands.append(np.reshape(np.broadcast_arrays(*keys), (len(keys), -1)).T)
        self.stiffness, self._bands = (
            np.concatenate(stiffness),
            distinct_rows(np.concatenate(bands).astype(int))[1],
        )

    def with_stiffness(self, stiffness: Floats) -> Self:
        """The matrix with other stiffnesses of the same waves."""
        other = copy.copy(self)
        other.stiffness = stiffness
        return other

    def _apply(self, vector: Floats, factor: Callable[[_Waves], Floats]) -> Floats:
        blocks = (
            factor(time) @ vector[entries].reshape(len(time.shapes), -1) @ factor(space).T
            for entries, time, space in self._blocks
        )
        return np.concatenate([block.ravel() for block in blocks])

    def _from_waves(self, amplitudes: Floats) -> Floats:
        return self._apply(amplitudes, lambda waves: waves.shapes)

    def on_waves(self, load: Floats) -> Floats:
        """The load on each wave."""
        return self._apply(load, lambda waves: waves.shapes.T)

    def __matmul__(self, x: Floats) -> Floats:
        amplitudes = self._apply(x, lambda waves: waves.loads.T)
        return self._apply(self.stiffness * amplitudes, lambda waves: waves.loads)

    def solve(self, load: Floats) -> Floats:
        """The inverse times a load. Waves with no stiffness are left out."""
        return self._from_waves(
            self.on_waves(load) / np.where(self.stiffness, self.stiffness, np.inf)
        )

    @property
    def diagonal(self) -> Floats:
        """The matrix's diagonal."""
        return self._apply(self.stiffness, lambda waves: waves.loads**2)

    def guess_on(self, free: Mask) -> Callable[[Floats], Floats]:
        """About the inverse of the free rows and columns."""
        return lambda residual: free * self.solve(free * residual)

    def probe(self) -> Floats:
        """A sum of all waves, each with a random sign and the same energy."""
        signs = np.random.default_rng(0).choice([-1, 1], len(self.stiffness))
        return self._from_waves(signs / np.sqrt(self.stiffness))

    def stiffened(self, product: Floats) -> Self:
        """The matrix whose bands are as stiff as a product with the `probe` shows, if more so."""
        squares = self.on_waves(product) ** 2 / self.stiffness
        factors = np.sqrt(np.bincount(self._bands, squares) / np.bincount(self._bands))
        return self.with_stiffness(self.stiffness * factors.clip(1)[self._bands])


def _normal_mass(discrete: DiscreteFlow) -> Any:
    """The lumped matrix of ∫(y·n)² for the unknowns."""
    boundary, unknowns = discrete.boundary, discrete.unknowns
    normals = boundary.lumped[:, :, None] * boundary.facets.normal[:, None]
    normals = unit(boundary.to_nodes(normals[boundary.is_control], boundary.is_control))
    entries = np.vecdot(unknowns.direction, normals[unknowns.node]), (unknowns.node, unknowns.index)
    across = sparse.csr_array(entries, (boundary.size, len(unknowns)))
    return sparse.csr_array(across.T @ (across * boundary.control_areas[:, None]))
