"""The vector of control unknowns."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray

from ...support.arrays import Floats, Indices, Mask, for_each_component, outer, sum_by, unit


@dataclass(frozen=True)
class Unknowns:
    """The control's unknowns: components of y along directions at nodes, and then amplitudes.

    `index`, `node`, `slot` and `direction` list which unknown does what at which node. A node has
    a slot for each axis, and a last one for a scalar or an amplitude. Sparse matrices here act on
    the vectors at all boundary nodes, laid end to end.
    """

    index: Indices
    node: Indices
    slot: Indices
    direction: Floats
    lower: Floats
    upper: Floats
    sealing: Any
    # The last unknowns are amplitudes times the greatest speeds of their profiles, by part.
    speeds: Mapping[int, float]

    def __len__(self) -> int:
        return len(self.lower)

    @property
    def is_movable(self) -> Mask:
        """Which unknowns have bounds that let them move."""
        return self.lower < self.upper

    @property
    def is_amplitude(self) -> Mask:
        """Which unknowns are amplitudes."""
        return np.arange(len(self)) >= len(self) - len(self.speeds)

    @property
    def pumps(self) -> dict[int, int]:
        """The index of each amplitude among the unknowns, by that of its part."""
        return dict(zip(self.speeds, range(len(self) - len(self.speeds), len(self))))

    @property
    def scales(self) -> Floats:
        """The factors from the values that users see to the unknowns."""
        return np.r_[np.ones(len(self) - len(self.speeds)), list(self.speeds.values())]

    def sums(self, values: Floats) -> Floats:
        """For each unknown, the sum over its nodes of a value times its speed squared."""
        squares = np.vecdot(self.direction, self.direction)
        return np.bincount(self.index, squares * values[self.node], len(self))

    @cached_property
    def _squares(self) -> Floats:
        return self.sums(np.ones(self._shape[0]))

    @property
    def _shape(self) -> tuple[int, int]:
        dim = self.direction.shape[1]
        return self.sealing.shape[0] // dim, dim

    @cached_property
    def _directions(self) -> Any:
        entry, component = np.nonzero(self.direction)
        rows = self._shape[1] * self.node[entry] + component
        entries = self.direction[entry, component], (rows, self.index[entry])
        return sparse.csr_array(entries, (self.sealing.shape[0], len(self)))

    @cached_property
    def _directions_transposed(self) -> Any:
        return self._directions.T.tocsr()

    @cached_property
    def basis(self) -> Any:
        """The matrix from unknowns to boundary values."""
        return self.sealing @ self._directions

    @cached_property
    def _basis_transposed(self) -> Any:
        return self.basis.T

    def expand(self, values: Floats) -> Floats:
        """The control at all boundary nodes, or that of each column."""
        return (self.basis @ values).reshape(*self._shape, *values.shape[1:])

    def restrict(self, loads: Floats) -> Floats:
        """The load on each unknown from loads at the boundary nodes: the transpose of `expand`."""
        return self._basis_transposed @ loads.ravel()

    def components(self, vectors: Floats) -> Floats:
        """The unknowns of a control at the boundary nodes: a left inverse of `expand`."""
        return self._directions_transposed @ vectors.ravel() / self._squares

    def along(self, values: Floats) -> Floats:
        """Nodal loads that put these loads on the unknowns: a right inverse of `restrict`."""
        return (self._directions @ (values / self._squares)).reshape(self._shape)

    def form(self, matrix: Any) -> Any:
        """The matrix for the unknowns, from that for one component at the boundary nodes."""
        return (
            self._directions_transposed
            @ for_each_component(matrix, self._shape[1])
            @ self._directions
        )

    def by_slot(self, values: NDArray[Any], otherwise: object) -> NDArray[Any]:
        """The slots of each boundary node, with `otherwise` where there is no unknown."""
        table = np.full((self._shape[0], self._shape[1] + 1), otherwise, dtype=values.dtype)
        table[self.node, self.slot] = values[self.index]
        return table

    def projector(self, chosen: Mask) -> Floats:
        """For each boundary node, the projection onto the directions of these unknowns."""
        entries = chosen[self.index]
        return sum_by(self.node[entries], outer(unit(self.direction[entries])), self._shape[0])

    def projection(self, chosen: Mask) -> Any:
        """A projection onto the boundary values that these unknowns can give."""
        return self.basis @ sparse.diags_array(chosen / self._squares) @ self._directions_transposed

    def with_amplitude(
        self, part: int, profile: Floats, nodes: Mask, bounds: tuple[float, float]
    ) -> "Unknowns":
        """These unknowns and one more, for a profile at these boundary nodes."""
        members, speed = np.flatnonzero(nodes), float(np.linalg.norm(profile, axis=1).max())
        return Unknowns(
            np.r_[self.index, np.full(len(members), len(self))],
            np.r_[self.node, members],
            np.r_[self.slot, np.full(len(members), profile.shape[1])],
            np.r_[self.direction, profile[members] / speed],
            np.r_[self.lower, speed * bounds[0]],
            np.r_[self.upper, speed * bounds[1]],
            self.sealing,
            {**self.speeds, part: speed},
        )


def block_diagonal(blocks: Floats) -> Any:
    """The sparse matrix with a block for each node."""
    index = np.arange(len(blocks) + 1)
    return sparse.bsr_array((blocks, index[:-1], index)).tocsr()
