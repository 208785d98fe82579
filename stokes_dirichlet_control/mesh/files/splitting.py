"""A file's elements as straight triangles or tetrahedra."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import combinations

import numpy as np

from ...support.arrays import Floats, Indices, Mask, distinct_rows, in_space
from ...support.errors import InputError, place
from ...support.notices import LOG
from ..groups import Group
from ..simplex import signed_volumes
from ..triangulation import Triangulation, outer_facets
from .raw import FACES, Block, RawMesh, Shape, renumbered

type _Members = dict[Group, Indices]


def triangulate(raw: RawMesh) -> Triangulation:
    """Straight simplices with their groups. Other tagged elements have no meaning here."""
    dim = raw.dim
    if dim < 2:
        raise InputError(
            "it has no triangles or quadrilaterals. Gmsh saves only elements in physical groups: "
            "add a Physical Surface, and mesh in 2D."
        )
    blocks = renumbered(raw.blocks, np.arange(len(raw.points)))
    solids = [block for block in blocks if block.shape.dim == dim and len(block.nodes)]
    sides = [block for block in blocks if block.shape.dim == dim - 1]
    _notify(solids)
    points = in_space(raw.points)
    pieces = [_simplices(points[:, :dim], block) for block in solids]
    cells = np.concatenate(pieces).astype(np.int64)
    if dim == 2:
        _check_plane(points[cells.ravel()])
    indices = np.split(np.arange(len(cells)), np.cumsum([len(piece) for piece in pieces])[:-1])
    regions, outer = _collect(raw, dim, solids, indices), cache(lambda: outer_facets(cells))
    rows = [_simplices(points[:, :dim], block) for block in sides]
    rows = [_among(own, outer()) if block.if_outer else own for block, own in zip(sides, rows)]
    facets = _collect(raw, dim - 1, sides, rows)
    region_nodes = {group.name: cells[members] for group, members in regions.items()}
    if node_sets := _of_boundaries(raw, facets, region_nodes):
        facets |= _between_nodes(node_sets, outer(), facets)
    return Triangulation(points[:, :dim], cells, facets, regions)


def _among(facets: Indices, others: Indices) -> Indices:
    index = distinct_rows(np.sort(np.r_[facets, others]))[1]
    return facets[np.isin(index[: len(facets)], index[len(facets) :])]


def _of_boundaries(raw: RawMesh, facets: _Members, regions: dict[str | None, Indices]) -> _Members:
    """The node sets that do not just list the nodes of a group of the same name."""
    taken = {group.name for group in facets}
    return {
        Group(name, None): nodes
        for name, nodes in raw.node_sets.items()
        if name not in taken and not (name in regions and np.isin(regions[name], nodes).all())
    }


def _between_nodes(node_sets: _Members, outer: Indices, facets: _Members) -> _Members:
    """The outer facets whose nodes are all in a set.

    A wall has all nodes of the rim of an inlet, and so those of a facet in the inlet's corner.
    A set therefore gives up what it shares with a smaller one, if it keeps all its nodes.
    """
    found = {
        g: np.isin(outer, nodes).all(axis=1).nonzero()[0]
        for g, nodes in (facets | node_sets).items()
    }
    for small, large in combinations(sorted(found, key=lambda group: len(found[group])), 2):
        shared = np.isin(found[large], found[small])
        if np.isin(outer[found[large][shared]], outer[found[large][~shared]]).all():
            found[large] = found[large][~shared]
    return {group: outer[found[group]] for group in node_sets if len(found[group])}


def _notify(solids: Sequence[Block]) -> None:
    if any(block.nodes.shape[1] > block.shape.corners for block in solids):
        LOG.warning("The mesh's higher-order cells are replaced by straight ones.")
    if any(block.shape == Shape.QUADRILATERAL for block in solids):
        LOG.warning("The mesh's quadrilaterals are each cut into two triangles.")
    if any(block.shape.dim == 3 and block.shape != Shape.TETRAHEDRON for block in solids):
        LOG.warning("The mesh's hexahedra, prisms and pyramids are cut into tetrahedra.")


def _simplices(points: Floats, block: Block) -> Indices:
    corners = block.nodes[:, : block.shape.corners]
    if block.shape.corners == block.shape.dim + 1:
        return corners
    if points.shape[1] == 2:  # A quadrilateral that lists a corner twice is a triangle.
        halves = _along_shorter_diagonals(points, corners)
        return halves[_are_distinct(halves)]
    if block.shape.dim == 2:
        return _fans(corners).reshape(-1, 3)
    return _cones(points, block.shape, corners)


def _are_distinct(nodes: Indices) -> Mask:
    return (np.diff(np.sort(nodes)) > 0).all(axis=-1)


def _along_shorter_diagonals(points: Floats, corners: Indices) -> Indices:
    cuts = corners[:, [[0, 1, 2], [0, 2, 3]]], corners[:, [[1, 2, 3], [1, 3, 0]]]

    def cost(cut: Indices) -> Floats:
        """The diagonal's length, or infinity if it runs outside a cell that is not convex."""
        first, second = signed_volumes(points[cut]).T
        length = np.linalg.norm(points[cut[:, 0, 2]] - points[cut[:, 0, 0]], axis=1)
        return np.where(first * second > 1e-6 * (first + second) ** 2, length, np.inf)

    use_second = cost(cuts[1]) < (1 - 1e-8) * cost(cuts[0])
    return np.where(use_second[:, None, None], cuts[1], cuts[0]).reshape(-1, 3)


def _fans(faces: Indices) -> Indices:
    """Triangles from each face's lowest node, as (face, triangle, corner). Neighbours so agree."""
    count = faces.shape[1]
    order = (faces.argmin(axis=1)[:, None] + np.arange(count)) % count
    turned = np.take_along_axis(faces, order, axis=1)
    return turned[:, [[0, corner, corner + 1] for corner in range(1, count - 1)]]


def _cones(points: Floats, shape: Shape, corners: Indices) -> Indices:
    """Tetrahedra from each cell's lowest node to the faces that do not have it."""
    triangles = np.concatenate([_fans(corners[:, face]) for face in FACES[shape]], axis=1)
    apex = corners.min(axis=1)[:, None]
    cell, triangle = np.nonzero((triangles[:, :, 0] != apex) & _are_distinct(triangles))
    cones = np.c_[apex[cell], triangles[cell, triangle]]
    volumes = signed_volumes(points[cones])
    if len(twisted := cell[volumes * np.bincount(cell, volumes)[cell] <= 0]):
        name, where = shape.name.lower(), place(points[corners[twisted[0]]].mean(axis=0))
        raise InputError(f"its {name} at {where} is too twisted to cut into tetrahedra.")
    return cones


def _check_plane(points: Floats) -> None:
    heights = points[:, 2]
    if np.ptp(heights) > 1e-9 * np.ptp(points, axis=0).max():
        low, high = points[heights.argmin()], points[heights.argmax()]
        raise InputError(
            f"it has no volume cells, and is not in a plane of constant z: it has {place(low)} "
            f"and {place(high)}. In Gmsh, add a Physical Volume and mesh in 3D."
        )


def _collect(raw: RawMesh, dim: int, blocks: list[Block], rows: list[Indices]) -> _Members:
    nothing = np.zeros(0 if dim == raw.dim else (0, dim + 1), dtype=np.int64)
    members: dict[int | str, list[Indices]] = defaultdict(list)
    members.update({number: [nothing] for its_dim, number in raw.names if its_dim == dim})
    for block, entities in zip(blocks, rows):
        for tag in block.groups:
            members[tag].append(entities)

    def group(tag: int | str) -> Group:
        if isinstance(tag, str):
            return Group(tag, None)
        return Group(raw.names.get((dim, tag)) or None, tag)

    tags = sorted(members, key=lambda tag: (isinstance(tag, str), tag))
    return {group(tag): np.concatenate(members[tag]) for tag in tags}
