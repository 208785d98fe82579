"""The facets of a mesh's boundary, held whole and in the same order by every rank."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import permutations
from typing import Any

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from ..fem.compiler import evaluator
from ..fem.recipes import Recipe, follow
from ..support import parallel
from ..support.arrays import Floats, Indices, Mask, sum_by
from ..support.errors import place
from .cells import cell_nodes, coordinates, global_nodes, owned_cells
from .marks import INTERIOR
from .simplex import Simplex, area_vectors, barycentric, gradients, simplex


@dataclass(frozen=True, eq=False)
class Facets:
    """All boundary facets. Corners run with the fluid on their left, or anticlockwise from outside.

    Neither their order nor that of the facets depends on the partition.
    """

    mesh: Mesh
    corners: Floats  # (facet, corner, coordinate)
    vertices: Indices  # The global numbers of the corners.
    apex: Floats  # The other vertex of the cell behind the facet.
    label: Indices
    piece: Indices
    # This rank's share: which facets, as (cell, local facet), and their corners among the cell's.
    own: Indices
    own_facets: Indices
    own_corners: Indices

    def __len__(self) -> int:
        return len(self.label)

    @property
    def shape(self) -> Simplex:
        """The reference facet."""
        return simplex(self.corners.shape[1] - 1)

    @property
    def word(self) -> str:
        """What users call a facet."""
        return facet_word(self.corners.shape[2])

    @cached_property
    def box(self) -> Floats:
        """The lowest and the highest corner of the box around the boundary."""
        return np.array([self.corners.min(axis=(0, 1)), self.corners.max(axis=(0, 1))])

    @cached_property
    def extent(self) -> float:
        """The longest side of the box around the boundary."""
        return float(np.ptp(self.box, axis=0).max())

    @cached_property
    def centre(self) -> Floats:
        """The centre of each facet."""
        return self.corners.mean(axis=1)

    @cached_property
    def area(self) -> Floats:
        """The length or the area of each facet."""
        return np.linalg.norm(area_vectors(self.corners), axis=1)

    @cached_property
    def size(self) -> Floats:
        """A length for each facet."""
        return self.area ** (1 / self.shape.dim)

    @cached_property
    def normal(self) -> Floats:
        """Unit vectors out of the fluid."""
        return area_vectors(self.corners) / self.area[:, None]

    @cached_property
    def height(self) -> Floats:
        """The height of the cell behind each facet."""
        return np.vecdot(self.centre - self.apex, self.normal)

    @cached_property
    def gradients(self) -> Floats:
        """The gradient along the facet of each barycentric coordinate."""
        slopes = gradients(np.concatenate([self.corners, self.apex[:, None]], axis=1))[:, :-1]
        return slopes - np.vecdot(slopes, self.normal[:, None])[..., None] * self.normal[:, None]

    def barycentric(self, points: Floats, facets: Indices) -> Floats:
        """The coordinates of points (facet, point, coordinate) as seen along the normals."""
        return barycentric(points, self.corners[facets, 0], self.gradients[facets])

    def covering(self, other: "Facets", chosen: Mask | slice = slice(None)) -> Indices:
        """For these facets of a refined boundary, the facets here that they were cut from."""
        if np.array_equal(other.corners, self.corners):
            return np.arange(len(self))[chosen]
        from scipy.spatial import KDTree  # Slow to import, and a single solve does without it.

        centres, normals = other.centre[chosen], other.normal[chosen]
        reach = np.linalg.norm(self.corners - self.centre[:, None], axis=2).max(axis=1)
        near = KDTree(centres).query_ball_point(self.centre, 1.2 * reach)
        old = np.r_[
            np.repeat(np.arange(len(self)), list(map(len, near))),
            KDTree(self.centre).query(centres)[1],
        ]
        new = np.concatenate([*near, np.arange(len(centres))]).astype(int)
        weights = self.barycentric(centres[new, None], old)[:, 0]
        beside = (-weights / np.linalg.norm(self.gradients, axis=2)[old]).max(axis=1).clip(0)
        distance = beside + np.abs(np.vecdot(centres[new] - self.centre[old], self.normal[old]))
        # The two sides of a thin plate differ only in direction.
        order = np.lexsort([distance, np.vecdot(normals[new], self.normal[old]) <= 0, new])
        return old[order[np.unique(new[order], return_index=True)[1]]]

    def own_of(self, chosen: Mask) -> Indices:
        """This rank's share of these facets, as rows of (cell, local facet)."""
        return self.own_facets[chosen[self.own]]

    def cells_of(self, chosen: Mask) -> Indices:
        """This rank's cells behind these facets."""
        return np.unique(self.own_of(chosen)[:, 0])

    def own_rows(self, by_cell: NDArray[Any]) -> NDArray[Any]:
        """From an array (cell, node, ...), this rank's share of the array (facet, node, ...)."""
        first, second = np.moveaxis(self.own_corners[:, self.shape.node_ends], -1, 0)
        nodes = simplex(self.shape.dim + 1).node_between[first, second]
        return by_cell[self.own_facets[:, :1], nodes]

    def at_nodes(self, by_cell: NDArray[Any]) -> Floats:
        """From an array (cell, node, ...), the whole array (facet, node, ...), on every rank."""
        values = np.zeros((len(self), len(self.shape.nodes), *by_cell.shape[2:]))
        values[self.own] = self.own_rows(by_cell)
        return parallel.total(self.mesh.comm, values)

    def to_cells(self, values: Floats) -> Floats:
        """Add up, in each owned cell, the values of its boundary facets."""
        return sum_by(self.own_facets[:, 0], values[self.own], owned_cells(self.mesh))

    def evaluate(self, expression: Recipe, points: Floats, chosen: Mask) -> Floats:
        """A UFL vector on these facets, as (facet, point, component).

        The barycentric points must be the same set for any order of the corners.
        """
        return self.evaluator(expression, points, chosen)()

    def evaluator(self, expression: Recipe, points: Floats, chosen: Mask) -> Callable[[], Floats]:
        """`evaluate`, bound once."""
        owned, dim = self.own[chosen[self.own]], self.corners.shape[2]
        self.mesh.topology.create_entity_permutations()
        with_points = partial(_joined, ufl.SpatialCoordinate(self.mesh), expression)
        sample = evaluator(self.mesh, with_points, points[:, 1:], self.own_of(chosen))
        rows, count, order = np.cumsum(chosen)[owned] - 1, np.count_nonzero(chosen), None

        def values() -> Floats:
            nonlocal order
            samples = sample()
            if order is None:
                order = _orders(points, self.corners[owned], samples[:, :, :dim])
            own = np.zeros((count, len(points), samples.shape[2] - dim))
            own[rows] = samples[np.arange(len(owned))[:, None], order, dim:]
            return parallel.total(self.mesh.comm, own)

        return values

    def describe(self, facet: int | np.integer) -> str:
        """A facet, for a message."""
        *others, last = map(place, sorted(self.corners[facet].tolist()))
        return f"the {self.word} from {' over '.join(others)} to {last}"


def facet_word(dim: int) -> str:
    """What users call a facet of a mesh of this dimension."""
    return "edge" if dim == 2 else "face"


def _joined(first: Any, second: Recipe) -> Any:
    return ufl.as_vector([*first, *follow(second)])


def _orders(points: Floats, corners: Floats, sampled: Floats) -> Indices:
    """Where each point is among the samples. DOLFINx orders a facet's corners in its own way."""
    orders, witnesses = _turns(tuple(map(tuple, points.tolist())))
    gaps = sampled[:, orders[:, witnesses]] - (points[witnesses] @ corners)[:, None]
    return orders[np.abs(gaps).sum(axis=(2, 3)).argmin(axis=1)]


@cache
def _turns(rows: tuple[tuple[float, ...], ...]) -> tuple[Indices, Indices]:
    """The order of the points for each order of the corners, and a few that tell those apart."""
    points = np.array(rows)
    turned = np.array([points[:, turn] for turn in permutations(range(points.shape[1]))])
    orders = np.abs(points[None, :, None] - turned[:, None]).sum(axis=3).argmin(axis=2)
    nearest = points.argmax(axis=0)  # To each corner, or one of two.
    return orders, np.union1d(nearest, np.diff(np.sort(points)).min(axis=1).argmax())


def gather_facets(mesh: Mesh, marks: NDArray[Any]) -> Facets:
    """The boundary of a mesh whose cells have these marks. All ranks must call this."""
    facets = np.argwhere(marks["facets"][: owned_cells(mesh)] != INTERIOR).astype(np.int32)
    (cells, sides), dim = facets.T, mesh.topology.dim
    nodes, rows = cell_nodes(mesh)[cells], np.arange(len(facets))[:, None]
    points, local = coordinates(mesh)[nodes], simplex(dim).facets[sides]
    local = local[rows, np.lexsort(points[rows, local].transpose(2, 0, 1)[::-1])]
    apex = points[rows[:, 0], sides]
    inwards = (
        np.vecdot(area_vectors(points[rows, local]), apex - points[rows[:, 0], local[:, 0]]) > 0
    )
    local[inwards, -2:] = local[inwards][:, [-1, -2]]
    own_columns = (
        points[rows, local],
        global_nodes(mesh)[nodes[rows, local]],
        apex,
        marks["facets"][cells, sides],
        marks["piece"][cells],
    )
    columns = [parallel.concatenate(mesh.comm, column) for column in own_columns]
    order = np.lexsort(columns[0].reshape(-1, dim * dim).T[::-1])
    first = parallel.offset(mesh.comm, len(facets))
    corners, vertices, apex, label, piece = (column[order] for column in columns)
    owned = np.argsort(order)[first : first + len(facets)]
    return Facets(mesh, corners, vertices, apex, label, piece, owned, facets, local)
