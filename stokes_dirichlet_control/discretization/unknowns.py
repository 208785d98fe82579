"""The vector of control unknowns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray

from ..support.arrays import Floats, Indices, Mask, outer, sum_by


@dataclass(frozen=True)
class Unknowns:
    """Each is the component of y along a direction at a boundary node.

    A node has a slot for each axis, and a last one for the scalar of a directed control. Sparse
    matrices here act on the vectors at all boundary nodes, laid end to end.
    """

    node: Indices
    slot: Indices
    direction: Floats
    lower: Floats
    upper: Floats
    sealing: Any

    def __len__(self) -> int:
        return len(self.node)

    @property
    def _shape(self) -> tuple[int, int]:
        dim = self.direction.shape[1]
        return self.sealing.shape[0] // dim, dim

    @cached_property
    def _directions(self) -> Any:
        unknown, component = np.nonzero(self.direction)
        rows = self._shape[1] * self.node[unknown] + component
        entries = self.direction[unknown, component], (rows, unknown)
        return sparse.csr_array(entries, (self.sealing.shape[0], len(self)))

    @cached_property
    def basis(self) -> Any:
        """The matrix from unknowns to boundary values."""
        return self.sealing @ self._directions

    def expand(self, values: Floats) -> Floats:
        """The control at all boundary nodes."""
        return (self.basis @ values).reshape(self._shape)

    def restrict(self, loads: Floats) -> Floats:
        """What loads at the boundary nodes do to each unknown: the transpose of `expand`."""
        return self.basis.T @ loads.ravel()

    def components(self, vectors: Floats) -> Floats:
        """The unknowns of a control at the boundary nodes: `expand` undone."""
        return self._directions.T @ vectors.ravel()

    def along(self, values: Floats) -> Floats:
        """Loads at the boundary nodes that do this to each unknown: `restrict` undone."""
        return (self._directions @ values).reshape(self._shape)

    def form(self, matrix: Any) -> Any:
        """The matrix for the unknowns, from that for one component at the boundary nodes."""
        whole = sparse.kron(matrix, sparse.eye_array(self._shape[1]), format="csr")
        return sparse.csr_array(self._directions.T @ whole @ self._directions)

    def by_slot(self, values: NDArray[Any], otherwise: object) -> NDArray[Any]:
        """The slots of each boundary node, with `otherwise` where there is no unknown."""
        table = np.full((self._shape[0], self._shape[1] + 1), otherwise, dtype=values.dtype)
        table[self.node, self.slot] = values
        return table

    def projector(self, chosen: Mask) -> Floats:
        """For each boundary node, the projection onto the directions of these unknowns."""
        return sum_by(self.node[chosen], outer(self.direction[chosen]), self._shape[0])

    def projection(self, chosen: Mask) -> Any:
        """A projection onto the boundary values that these unknowns can give."""
        return self.sealing @ block_diagonal(self.projector(chosen))


def block_diagonal(blocks: Floats) -> Any:
    """The sparse matrix with a block for each node."""
    index = np.arange(len(blocks) + 1)
    return sparse.bsr_array((blocks, index[:-1], index)).tocsr()
