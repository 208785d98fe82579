"""The boundary edges and nodes, held whole and in the same order by every rank.

A boundary has about the square root of the mesh's size. Copying it turns corners, bounds and
contact into plain array code that does not depend on the partition.
"""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np
import scipy.sparse as sparse
import ufl

from ..assembly.compiler import evaluate
from ..errors import InputError, place
from ..problem.fields import Field
from ..problem.parts import Kind, Part, part_of_labels
from ..solvers.matrices import Subspace
from ..support import parallel
from ..support.arrays import Floats, Indices, Mask, sum_by
from .spaces import Spaces

NODE_POSITIONS = np.array([0.0, 0.5, 1.0])


class Boundary:
    """Coarse boundary edges, each running start, middle, end with the fluid on its left."""

    def __init__(self, spaces: Spaces, parts: Sequence[Part]) -> None:
        self.spaces, self.parts, self._comm = spaces, parts, spaces.comm
        self.edges = edges = spaces.domain.edges()
        self._facets, self._own_edges, ends = edges.own_facets, edges.own, edges.ends
        self.label, self.piece = edges.label, edges.piece
        self.length, self.tangent, self.normal = edges.length, edges.tangent, edges.normal
        self.part = part_of_labels(parts, self.label)
        self.kind = np.array([part.kind for part in parts])[self.part]
        self.is_control = self.kind >= Kind.CONTROL
        self.curved = np.array([part.is_curved for part in parts])[self.part]
        # The shape of the cell behind each edge.
        legs = ends - edges.apex[:, None]
        self.cell_area = np.vecdot(legs[:, 0], self.normal) * self.length / 2
        self.apex_cotangent = np.vecdot(legs[:, 0], legs[:, 1]) / (2 * self.cell_area)
        # ∫ψ over each edge, for each of its nodes.
        self.weights = self.length[:, None] * spaces.pair.edge_weights

        self.edge_nodes, node_dofs = _number_by_first_use(self._global_dofs())
        self.size = len(node_dofs)
        self.points = np.empty((self.size, 2))
        self.points[self.edge_nodes] = np.stack([ends[:, 0], ends.mean(axis=1), ends[:, 1]], axis=1)
        local = node_dofs - spaces.velocity.dofmap.index_map.local_range[0]
        self.own_nodes = np.flatnonzero((local >= 0) & (local < spaces.nodes))
        self.own_rows = local[self.own_nodes]

    def _global_dofs(self) -> Indices:
        dofmap, (cells, sides) = self.spaces.velocity.dofmap, self._facets.T
        starts, ends = self.edges.own_ends.T
        nodes = dofmap.list[cells[:, None], np.c_[starts, 3 + sides, ends]]
        dofs = np.zeros((len(self.label), 3))
        dofs[self._own_edges] = dofmap.index_map.local_to_global(nodes.ravel()).reshape(-1, 3)
        return parallel.total(self._comm, dofs).astype(np.int64)

    def touching(self, edges: Mask) -> Mask:
        """The nodes of these edges."""
        nodes = np.zeros(self.size, dtype=bool)
        nodes[self.edge_nodes[edges]] = True
        return nodes

    def to_nodes(self, values: Floats, edges: Mask) -> Floats:
        """Add up, at each node, what these edges hold for it in an array (edge, node, ...)."""
        return sum_by(self.edge_nodes[edges], values[edges], self.size)

    def node_piece(self) -> Indices:
        """The connected piece of the mesh that each node is in."""
        pieces = np.empty(self.size, dtype=int)
        pieces[self.edge_nodes] = self.piece[:, None]
        return pieces

    def keys(self, edges: Mask) -> str:
        """The parts of these edges, for a message."""
        names = [self.parts[part].name for part in np.unique(self.part[edges])]
        return " and ".join(f"boundary.{name}" for name in names) or "boundary"

    def describe_piece(self, piece: int | np.integer) -> str:
        """A connected piece of the mesh, for a message."""
        if self.piece.max() == 0:
            return "the domain"
        point = self.points[self.edge_nodes[np.argmax(self.piece == piece), 0]]
        return f"the piece of the mesh at {place(point)}"

    def flux_weights(self, edges: Mask) -> Floats:
        """∫ψn over these edges for each node, so that the flux of u is the sum of u · weights."""
        return self.to_nodes(self.weights[:, :, None] * self.normal[:, None], edges)

    def fluxes(self, values: Floats) -> Floats:
        """∫u·n over each edge, for the velocity with these values at the nodes."""
        return np.vecdot(self.weights, np.vecdot(values[self.edge_nodes], self.normal[:, None]))

    def take(self, rows: Floats) -> Floats:
        """The boundary values of a distributed array that has a row for each owned node."""
        values = np.zeros((self.size, *rows.shape[1:]))
        values[self.own_nodes] = rows[self.own_rows]
        return parallel.total(self._comm, values)

    def spread(self, values: Floats) -> Floats:
        """The distributed array that has these boundary values and is zero inside."""
        rows = np.zeros((self.spaces.nodes, *values.shape[1:]))
        rows[self.own_rows] = values[self.own_nodes]
        return rows

    def subspace(
        self, stack: ExitStack, inside: Floats, projections: Mapping[int, Any]
    ) -> Subspace:
        """Of vectors that hold several fields: the entries where `inside` is 1, but for this.

        For the velocity that starts at each given offset, a projection acts on its boundary values.
        """
        first, size = parallel.offset(self._comm, len(inside)), self._comm.allreduce(len(inside))
        diagonal, links = inside.copy(), sparse.csr_array((len(inside), size))
        own = (2 * self.own_nodes[:, None] + np.arange(2)).ravel()
        for offset, projection in projections.items():
            places = offset + np.arange(2 * self.spaces.nodes).reshape(-1, 2)
            rows, columns = places[self.own_rows].ravel(), self.take(first + places).ravel()
            diagonal[rows] = projection.diagonal()[own] == 1
            rest = (projection - sparse.diags_array(1.0 * (projection.diagonal() == 1))).tocsr()
            entries = rest[own].tocoo()
            indices = rows[entries.row], columns[entries.col].astype(int)
            links += sparse.csr_array((entries.data, indices), links.shape)
        return Subspace(self._comm, stack, diagonal, links)

    def facets(self, edges: Mask) -> Indices:
        """This rank's share of the edges, as rows of (cell, local edge)."""
        return self._facets[edges[self._own_edges]]

    def to_cells(self, values: Floats) -> Floats:
        """Add up, in each owned cell, the values of its boundary edges."""
        return sum_by(self._facets[:, 0], values[self._own_edges], self.spaces.domain.owned)

    def evaluate(self, expression: Any, positions: Floats, edges: Mask) -> Floats:
        """A UFL vector at symmetric positions in [0, 1] along these edges, and zero on the rest."""
        mesh, own = self.spaces.mesh, self._own_edges[edges[self._own_edges]]
        mesh.topology.create_entity_permutations()
        with_points = ufl.as_vector([*ufl.SpatialCoordinate(mesh), *expression])
        samples = evaluate(mesh, with_points, positions[:, None], self.facets(edges))
        # DOLFINx runs along an edge in a direction of its own.
        backwards = np.vecdot(samples[:, -1, :2] - samples[:, 0, :2], self.tangent[own]) < 0
        samples[backwards] = samples[backwards, ::-1]
        values = np.zeros((len(edges), len(positions), len(expression)))
        values[own] = samples[:, :, 2:]
        return parallel.total(self._comm, values)

    def data(self, name: str, positions: Floats, absent: float = 0.0) -> Floats:
        """Each part's field of this name as (edge, position, component). Scalars are repeated.

        The field must be finite, except that it may take the value that stands for `absent`.
        """
        values = np.full((len(self.part), len(positions), 2), absent)
        for index, part in enumerate(self.parts):
            if name in part.data:
                edges = self.part == index
                values[edges] = self._field_values(part.data[name], positions, edges)
                self._check_finite(part.data[name], values, positions, absent)
        return values

    def expression(self, field: Field, edges: Mask) -> Any:
        """The field as UFL that is valid on these edges."""
        return field.expression(self.spaces.mesh, np.unique(self.facets(edges)[:, 0]))

    def _field_values(self, field: Field, positions: Floats, edges: Mask) -> Floats:
        if field.constant is not None:
            return field.constant
        expression = self.expression(field, edges)
        return self.evaluate(expression if field.shape else [expression], positions, edges)[edges]

    def _check_finite(self, field: Field, values: Floats, positions: Floats, absent: float) -> None:
        for edge, position, _ in np.argwhere(~np.isfinite(values) & (values != absent))[:1]:
            along = positions[position] * self.length[edge] * self.tangent[edge]
            where = place(self.points[self.edge_nodes[edge, 0]] + along)
            allowed = "" if np.isfinite(absent) else f" Only {absent} may stand for no bound."
            raise InputError(f"{field.key} is not finite at {where}.{allowed}")


def _number_by_first_use(dofs: Indices) -> tuple[Indices, Indices]:
    """Number the distinct entries from 0. Returns the numbers, and the entry for each number."""
    distinct, first, index = np.unique(dofs, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order)[index].reshape(dofs.shape), distinct[order]
