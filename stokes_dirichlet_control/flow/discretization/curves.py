"""Moving boundary vertices onto their true curves, without inverting a cell."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import ufl

from ...fem.assembly import assemble
from ...fem.function_spaces import shared_space
from ...fem.linear import LU, LinearSolver
from ...fem.subspaces import Subspace
from ...mesh.cells import cell_nodes, coordinates, global_nodes
from ...mesh.domain import Domain
from ...mesh.simplex import edge_lengths, signed_volumes
from ...problem.parts import Part, part_of_labels, with_axis_part
from ...support import parallel
from ...support.arrays import Floats, Mask, outer, sum_by, unit
from ...support.errors import InputError, place
from .spaces import from_nodes, nodal
from .surfaces import Surface

_SQUEEZE = 0.5  # No move may leave a cell with less than this share of its size.
_DISTINCT = 0.01  # Surfaces whose normals span less than this are one where they meet.


def check_curves(domain: Domain, parts: Sequence[Part]) -> None:
    """Refuse a formula that does not pass through the vertices of its part."""
    for index, part in enumerate(parts):
        if "curve" in part.data:
            _Projection(domain, parts, [index]).moves(reach=0.1, alone=True)


def fit_to_curves(domain: Domain, parts: Sequence[Part]) -> None:
    """Move the vertices of a newly refined domain, in place."""
    if not (curved := [index for index, part in enumerate(parts) if part.is_curved]):
        return
    moves = _Projection(domain, parts, curved).moves(reach=1.0)
    if _squeezes(domain, moves):
        moves = _spread_inwards(domain, moves)
    if _squeezes(domain, moves):
        parallel.log(domain.comm).warning(
            "Some vertices stop short of their curve, so that no cell inverts. "
            "Later refinements move them on."
        )
        while _squeezes(domain, moves):
            moves /= 2
    coordinates(domain.mesh)[:] += moves


class _Projection:
    """Newton's method for the nearest point that is on the surfaces of all a vertex's facets."""

    def __init__(self, domain: Domain, parts: Sequence[Part], curved: Sequence[int]) -> None:
        self._facets, self._parts = domain.facets(), (parts := with_axis_part(domain, parts))
        self._owner = part_of_labels(parts, self._facets.label)
        self._surfaces: Mapping[int, Surface] = {
            index: Surface(domain.outline, parts[index], self._facets, self._owner == index)
            for index in curved
            if index in self._owner
        }
        self._curved = np.isin(self._owner, curved)
        self._numbers, corners = np.unique(self._facets.vertices, return_inverse=True)
        self._corners = corners.reshape(self._facets.vertices.shape)

    def moves(self, reach: float, alone: bool = False) -> Floats:
        """Each local vertex's move, which may be at most `reach` times its part's longest edge.

        Unless the curves are taken `alone`, a vertex also stays on the flat facets beside them.
        """
        points, dim = coordinates(self._facets.mesh), self._facets.corners.shape[2]
        first, moves = points.copy(), np.zeros((len(self._numbers), dim))
        mobile, rounding = alone | self._mobile(), 1e-15 * np.abs(self._facets.corners).max()
        try:
            for _ in range(50):
                with np.errstate(all="ignore"):
                    steps = mobile[:, None] * self._steps(moves, alone)
                moves += np.where(np.abs(steps) <= rounding, 0.0, steps)
                self._check(np.linalg.norm(moves, axis=1), 10 * reach)
                if not (np.abs(steps) > 4 * rounding).any():
                    break
                points[:] = first + self._local(moves)
        finally:
            points[:] = first
        settled = np.abs(steps).max(axis=1) <= 1000 * rounding
        self._check(np.where(settled, np.linalg.norm(moves, axis=1), np.inf), reach)
        return self._local(moves)

    def _mobile(self) -> Mask:
        """The vertices that may move: where fewer parts meet than there are dimensions."""
        pairs = np.unique(self._corners * len(self._parts) + self._owner[:, None])
        return np.bincount(pairs // len(self._parts)) < self._facets.corners.shape[1]

    def _steps(self, moves: Floats, alone: bool) -> Floats:
        facets, curved, dim = self._facets, self._curved, moves.shape[1]
        moved = replace(facets, corners=facets.corners + moves[self._corners])
        normals = np.repeat(facets.normal[:, None], dim, axis=1)
        distances = np.vecdot(moves[self._corners], normals)
        for index, surface in self._surfaces.items():
            level, gradient = surface.level(moved, np.eye(dim))
            in_part, lengths = self._owner == index, np.linalg.norm(gradient, axis=2)
            distances[in_part] = np.where(level == 0, 0.0, level / lengths)
            normals[in_part] = np.nan_to_num(unit(gradient))
        steps, free = self._towards(distances, normals, curved)
        if alone:
            return steps
        beside = ~curved & np.isin(self._corners, self._corners[curved]).any(axis=1)
        free = free * np.isin(np.arange(len(moves)), self._corners[curved])[:, None, None]
        distances += np.vecdot(steps[self._corners], normals)
        normals[beside] = (free[self._corners[beside]] @ normals[beside, :, :, None])[..., 0]
        return steps + self._towards(distances, normals, beside)[0]

    def _towards(self, distances: Floats, normals: Floats, chosen: Mask) -> tuple[Floats, Floats]:
        """Each vertex's shortest step onto these facets' planes, and the projection along them."""
        corners, count = self._corners[chosen], len(self._numbers)
        spans, axes = np.linalg.eigh(sum_by(corners, outer(normals[chosen]), count))
        held = spans > _DISTINCT * np.bincount(corners.ravel(), None, count)[:, None]
        offsets = sum_by(corners, distances[chosen, :, None] * normals[chosen], count)
        lengths = held * (offsets[:, None] @ axes)[:, 0] / np.where(held, spans, 1)
        along = (axes * ~held[:, None]) @ axes.mT
        return -(axes @ lengths[..., None])[..., 0], along

    def _check(self, lengths: Floats, reach: float) -> None:
        for index in self._surfaces:
            # A vertex's own edges can be much shorter than the one that was cut.
            corners = self._facets.corners[in_part := self._owner == index]
            far = ~(lengths[self._corners[in_part]] <= reach * edge_lengths(corners).max())
            if far.any():
                key, where = f"boundary.{self._parts[index].name}.curve", place(corners[far][0])
                raise InputError(f"{key}: its zero set does not pass near the vertex {where}.")

    def _local(self, moves: Floats) -> Floats:
        nodes = global_nodes(self._facets.mesh)
        rows = np.searchsorted(self._numbers, nodes).clip(max=len(moves) - 1)
        return np.where((self._numbers[rows] == nodes)[:, None], moves[rows], 0.0)


def _squeezes(domain: Domain, moves: Floats) -> bool:
    corners = domain.corners()
    moved = corners + moves[cell_nodes(domain.mesh)[: domain.owned]]
    ratios = signed_volumes(moved) / signed_volumes(corners)
    return parallel.any_rank(domain.comm, (ratios < _SQUEEZE).any())


def _spread_inwards(domain: Domain, moves: Floats) -> Floats:
    """Let the interior follow the boundary. Small cells are stiff, and so keep their shape."""
    mesh = domain.mesh
    space = shared_space(mesh, mesh.ufl_domain().ufl_coordinate_element())
    count = space.dofmap.index_map.size_local
    row = np.empty(len(moves), dtype=int)
    row[cell_nodes(mesh)] = space.dofmap.list
    held = np.isin(global_nodes(mesh), domain.facets().vertices)
    by_row = np.argsort(row)[:count]
    given, inside = moves[by_row], np.repeat(~held[by_row], domain.dim).astype(float)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    stiffened = ufl.inner(ufl.grad(u), ufl.grad(v)) / ufl.CellVolume(mesh) * ufl.dx
    with ExitStack() as stack:
        matrix = assemble(mesh, stiffened, stack)
        interior = Subspace(mesh.comm, stack, inside)
        solver = LinearSolver("mesh", interior.restrict(matrix, stack), LU)
        spread = given.ravel() - solver.solve(inside * (matrix @ given.ravel()))
    return nodal(from_nodes(space, spread))[row]
