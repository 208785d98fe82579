"""The boundary's nodes, held whole and in the same order by every rank.

Beside the volume, a boundary is small. Copying it turns corners, bounds and contact into plain
array code that does not depend on the partition.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import ExitStack
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ...fem.matrices import Matrix, from_rows
from ...fem.subspaces import Subspace
from ...problem.conditions import Kind
from ...problem.fields import Field
from ...problem.parts import Part, part_of_labels, with_axis_part
from ...problem.tabulated import Tabulated
from ...support import parallel
from ...support.arrays import Floats, Indices, Mask, for_each_component, largest, outer, sum_by
from ...support.errors import InputError, place
from .scattered import Scattered
from .spaces import Spaces

_ROUNDING = 1e-12


class Boundary:
    """The facets and the velocity nodes of the whole boundary, with their parts and integrals.

    `part`, `kind`, `nodes` and `weights` have a row for each of the `facets`. Areas and integrals
    are those of the body that the mesh stands for.
    """

    def __init__(
        self,
        spaces: Spaces,
        parts: Sequence[Part],
        lay_tables: Callable[["Boundary"], Mapping[Tabulated, Sequence[Scattered]]],
    ) -> None:
        parts, self.body = with_axis_part(spaces.domain, parts), spaces.domain.body
        self.spaces, self.parts, self.dim, self._comm = spaces, parts, spaces.dim, spaces.comm
        self.facets = facets = spaces.domain.facets()
        self.part = part_of_labels(parts, facets.label)
        self.kind = np.array([part.kind for part in parts])[self.part]
        self.is_wall, self.is_given = self.kind == Kind.WALL, self.kind == Kind.VELOCITY
        self.is_open, self.is_slip = self.kind == Kind.OUTFLOW, self.kind == Kind.SLIP
        self.is_axis, self.is_pump = self.kind == Kind.AXIS, self.kind == Kind.AMPLITUDE
        self.is_control = self.kind >= Kind.CONTROL
        self.is_curved = np.array(["curve" in part.data for part in parts])[self.part]
        follows_outline = np.array([part.follows_outline for part in parts])[self.part]
        if follows_outline.any():
            self.is_curved |= follows_outline & spaces.domain.outline.bent(facets)
        self.slip_length = np.array([part.slip_length or np.inf for part in parts])[self.part]
        self.extent = facets.extent
        self.everywhere = np.ones(len(facets), dtype=bool)
        # A facet's area if all of it had each corner's weight; and the weights of the facet rule.
        self.corner_areas = facets.area[:, None] * self.body.weights(facets.corners)
        self.areas, (points, mean) = self.corner_areas.mean(axis=1), spaces.pair.facet_rule
        self.rule = self.corner_areas @ points.T * mean
        # For each node of each facet: ∫ψ, which may be zero, and a positive share of the area.
        self.weights = self.rule @ spaces.pair.facet_values
        self.weights[np.abs(self.weights) < _ROUNDING * self.areas[:, None]] = 0
        squares = (self.rule @ spaces.pair.facet_values**2).clip(np.finfo(float).tiny)
        self.lumped = squares / squares.sum(axis=1, keepdims=True)
        self.lumped *= self.areas[:, None].clip(_ROUNDING**2 * self.areas.max())  # For the axis.

        dofmap = spaces.velocity.dofmap
        local_nodes = np.arange(dofmap.list.max(initial=-1) + 1, dtype=np.int32)
        numbers = dofmap.index_map.local_to_global(local_nodes)
        self.nodes, dofs = _number_by_first_use(facets.at_nodes(numbers[dofmap.list]).astype(int))
        self.size = len(dofs)
        self.points = np.empty((self.size, self.dim))
        self.points[self.nodes] = facets.shape.nodes @ facets.corners
        local = dofs - dofmap.index_map.local_range[0]
        owned = np.flatnonzero((local >= 0) & (local < spaces.nodes))
        # The nodes that this rank owns, their rows among its nodes, and their entries in a vector.
        self.own_nodes = owned[np.argsort(local[owned])]
        self.own_rows = local[self.own_nodes]
        self.own_entries = self.dim * self.own_rows[:, None] + np.arange(self.dim)
        self._samplers: dict[Hashable, Callable[[], Floats]] = {}
        self.tables = lay_tables(self)  # Last, as it needs all of the above.

    def touching(self, facets: Mask) -> Mask:
        """The nodes of these facets."""
        nodes = np.zeros(self.size, dtype=bool)
        nodes[self.nodes[facets]] = True
        return nodes

    def to_nodes(self, values: Floats, facets: Mask) -> Floats:
        """Add up, at each node, what an array (facet, node, ...) of these facets holds for it."""
        return sum_by(self.nodes[facets], values, self.size)

    def moments(self, samples: Floats, facets: Mask) -> Floats:
        """∫fψ as (facet, node, component), from f at the points of the facet rule."""
        return self.spaces.pair.facet_values.T @ (self.rule[facets, :, None] * samples)

    def integrals(self, samples: Floats, facets: Mask | slice = slice(None)) -> Floats:
        """∫f over each of these facets, from f as (facet, point of the facet rule, ...)."""
        return np.einsum("fp,fp...->f...", self.rule[facets], samples)

    def masses(self, basis: Floats, facets: Mask) -> Floats:
        """The mass matrix ∫ψψ of each facet, for a basis as (point of the facet rule, function)."""
        return np.tensordot(self.rule[facets], outer(basis), 1)

    @cached_property
    def closed(self) -> Mask:
        """Which connected pieces of the mesh have no opening."""
        pieces = self.facets.piece
        return ~np.isin(np.arange(pieces.max() + 1), pieces[self.is_open])

    @cached_property
    def control_areas(self) -> Floats:
        """Each node's share of the control boundary."""
        return self.to_nodes(self.lumped[self.is_control], self.is_control)

    @cached_property
    def node_shares(self) -> Floats:
        """Each facet's share of each of its nodes, by lumped area."""
        return self.lumped / self.to_nodes(self.lumped, self.everywhere)[self.nodes]

    @cached_property
    def node_piece(self) -> Indices:
        """The connected piece of the mesh that each node is in."""
        pieces = np.empty(self.size, dtype=int)
        pieces[self.nodes] = self.facets.piece[:, None]
        return pieces

    @cached_property
    def node_part(self) -> Indices:
        """The first of the parts that each node is on."""
        parts = np.full(self.size, len(self.parts))
        np.minimum.at(parts, self.nodes, self.part[:, None])
        return parts

    @cached_property
    def between_parts(self) -> Mask:
        """The nodes where parts meet. The axis does not count as a part."""
        is_other = (self.node_part[self.nodes] != self.part[:, None]) & ~self.is_axis[:, None]
        return np.isin(np.arange(self.size), self.nodes[is_other])

    @cached_property
    def off_axis(self) -> Floats:
        """1 for each component at each node, but 0 for the radial one on the axis."""
        is_radial = np.arange(self.dim) == self.body.radial
        return 1.0 - np.outer(self.touching(self.is_axis), is_radial)

    @cached_property
    def along_axis(self) -> Floats:
        """1 for the axial component of the nodes that only the axis has, and otherwise 0."""
        return self.off_axis * ~self.touching(~self.is_axis)[:, None]

    def tabulated(self, name: str) -> Mask:
        """The facets whose data of this name are a table."""
        is_table = [isinstance(part.data.get(name), Tabulated) for part in self.parts]
        return np.array(is_table)[self.part]

    def keys(self, facets: Mask) -> str:
        """The parts of these facets, for a message."""
        names = [self.parts[k].name for k in np.unique(self.part[facets & ~self.is_axis])]
        return " and ".join(f"boundary.{name}" for name in names) or "boundary"

    @property
    def when(self) -> str:
        """The clock's time, for the end of a message. A steady flow has none."""
        return f", at t = {self.spaces.clock.time.value:.6g}" if self.spaces.clock else ""

    def describe_piece(self, piece: int | np.integer) -> str:
        """A connected piece of the mesh, for a message."""
        if self.node_piece.max() == 0:
            return "the domain"
        return f"the piece of the mesh at {place(self.points[np.argmax(self.node_piece == piece)])}"

    def flux_weights(self, facets: Mask) -> Floats:
        """∫ψn over these facets for each node, so that the flux of u is the sum of u · weights."""
        moments = self.weights[facets, :, None] * self.facets.normal[facets, None]
        return self.to_nodes(moments, facets)

    def fluxes(self, values: Floats) -> Floats:
        """∫u·n over each facet, for the velocity with these values at the nodes."""
        return np.vecdot(self.weights, np.vecdot(values[self.nodes], self.facets.normal[:, None]))

    def take(self, rows: Floats) -> Floats:
        """The boundary values of a distributed array that has a row for each owned node."""
        return self.gather(rows[self.own_rows])

    def gather(self, owned: Floats) -> Floats:
        """The values at all boundary nodes, from those at each rank's own."""
        values = np.zeros((self.size, *owned.shape[1:]))
        values[self.own_nodes] = owned
        return parallel.total(self._comm, values)

    def spread(self, values: Floats) -> Floats:
        """The distributed array that has these boundary values and is zero inside."""
        rows = np.zeros((self.spaces.nodes, *values.shape[1:]))
        rows[self.own_rows] = values[self.own_nodes]
        return rows

    def subspace(
        self, stack: ExitStack, inside: Floats, projections: Sequence[tuple[int, Any]]
    ) -> Subspace:
        """The constrained subspace of vectors that hold several fields.

        It has the entries where `inside` is 1, but the velocity that starts at each offset has
        its boundary values projected. On a rank that owns no node, the offsets are all the same.
        """
        first, size = parallel.offset(self._comm, len(inside)), self._comm.allreduce(len(inside))
        diagonal, links = inside.copy(), []
        for offset, projection in projections:
            rows = np.full(self.size * self.dim, -1)  # Of each boundary value, on this rank.
            rows.reshape(-1, self.dim)[self.own_nodes] = offset + self.own_entries
            columns = self.gather(first + offset + self.own_entries).astype(int).ravel()
            entries, is_one = projection.tocoo(), projection.diagonal() == 1
            diagonal[rows[rows >= 0]] = is_one[rows >= 0]
            values = entries.data - (entries.row == entries.col) * is_one[entries.row]
            linked = (rows[entries.row] >= 0) & (values != 0)
            links.append((values[linked], rows[entries.row[linked]], columns[entries.col[linked]]))
        values, *indices = map(np.concatenate, zip(*links))
        matrix = sparse.csr_array((values, tuple(indices)), (len(inside), size))
        return Subspace(self._comm, stack, diagonal, matrix)

    def embedded(self, matrix: Any, stack: ExitStack, block: int = 1) -> Matrix:
        """A matrix of the boundary nodes as one of all nodes, for `block` values at each."""
        count, entries = self.spaces.nodes, matrix[self.own_nodes].tocoo()
        numbers = self.gather(parallel.offset(self._comm, count) + self.own_rows).astype(int)
        places = self.own_rows[entries.row], numbers[entries.col]
        rows = sparse.csr_array((entries.data, places), (count, self._comm.allreduce(count)))
        petsc = from_rows(for_each_component(rows, block), block * count, self._comm, block)
        return Matrix(petsc, self._comm, stack)

    def data(self, name: str, points: Floats, facets: Mask, absent: float = 0.0) -> Floats:
        """Each part's field of this name as (facet, point, component). Scalars are repeated.

        The field must be finite, except that it may take the value that stands for `absent`.
        """
        values = np.full((np.count_nonzero(facets), len(points), self.dim), absent)
        for index, part in enumerate(self.parts):
            if name in part.data and (in_part := facets & (self.part == index)).any():
                values[in_part[facets]] = self.sample(part.data[name], points, in_part, absent)
        return values

    def expression(self, field: Field, facets: Mask) -> Any:
        """The field as UFL that is valid on these facets."""
        return field.expression(self.spaces.mesh, self.facets.cells_of(facets), self.spaces.clock)

    def sample(self, field: Field, points: Floats, facets: Mask, absent: float = 0.0) -> Floats:
        """A field at barycentric points, which broadcasts to (facet, point, component)."""
        key = field, points.tobytes(), facets.tobytes()
        sampler = self._samplers.get(key) or self._sampler(field, points, facets)
        if self.spaces.clock:  # Each step asks again.
            self._samplers[key] = sampler
        values = sampler()
        if (is_invalid := ~np.isfinite(values) & (values != absent)).any():
            facet, point, _ = np.argwhere(is_invalid)[0]
            where = place(points[point] @ self.facets.corners[facets][facet])
            where += self.when if field.is_timed else ""
            allowed = "" if np.isfinite(absent) else f" Only {absent} may stand for no bound."
            raise InputError(f"{field.key} is not finite at {where}.{allowed}")
        return values

    def number(self, field: Field, facets: Mask) -> float:
        """A scalar field that may depend only on t, at the clock's time."""
        values = self.sample(field, self.facets.shape.centre[None], facets)
        if np.ptp(values) > _ROUNDING * largest(values):
            raise InputError(f"{field.key} is one number, and may depend only on t.")
        return float(values.flat[0])

    def of_table(
        self, table: Tabulated, method: Callable[..., Floats], points: Floats, facets: Mask
    ) -> Callable[[], Floats]:
        """What gives a method of a table's interpolant as `sample` does, at the clock's time."""
        places = points @ self.facets.corners[facets]
        at = places.reshape(-1, self.dim), np.repeat(self.facets.normal[facets], len(points), 0)
        modes = np.array([method(mode, *at).reshape(places.shape) for mode in self.tables[table]])
        return lambda: np.tensordot(table.factors(self.spaces.clock), modes, 1)

    def _sampler(self, field: Field, points: Floats, facets: Mask) -> Callable[[], Floats]:
        if field.constant is not None:
            return field.constant.reshape(1, 1, -1).copy
        if isinstance(field, Tabulated):
            return self.of_table(field, Scattered.at, points, facets)
        data = self.expression(field, facets)
        return self.facets.evaluator(data if data.ufl_shape else [data], points, facets)


def _number_by_first_use(dofs: Indices) -> tuple[Indices, Indices]:
    """Number the distinct entries from 0. Returns the numbers, and the entry for each number."""
    distinct, first, index = np.unique(dofs, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order)[index].reshape(dofs.shape), distinct[order]
