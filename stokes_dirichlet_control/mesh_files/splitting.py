"""A file's elements as straight triangles."""

import logging
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..errors import InputError, place
from ..mesh.groups import Group
from ..mesh.triangulation import Triangulation
from ..support.arrays import EDGE_VERTICES, Floats, Indices, signed_areas
from .raw import Block, RawMesh, Shape, in_space


def triangulate(raw: RawMesh) -> Triangulation:
    """Straight triangles with their groups. Tagged points have no meaning here and are dropped."""
    if raw.dim == 3:
        raise InputError("it is a volume mesh, and only plane meshes are supported.")
    if raw.dim < 2:
        raise InputError(
            "it has no triangles or quadrilaterals. Gmsh saves only elements in physical groups: "
            "add a Physical Surface, and mesh in 2D."
        )
    if any(((b.nodes < 0) | (b.nodes >= len(raw.points))).any() for b in raw.blocks):
        raise InputError("a cell uses a node that is not in the file.")
    surfaces = [block for block in raw.blocks if block.shape.dim == 2 and len(block.nodes)]
    _notify(surfaces)
    points = raw.points[:, :2]
    pieces = [_triangles(points, block) for block in surfaces]
    triangles = np.concatenate(pieces).astype(np.int64)
    _check_plane(in_space(raw.points)[triangles.ravel()])
    indices = np.split(np.arange(len(triangles)), np.cumsum([len(piece) for piece in pieces])[:-1])
    lines = [block for block in raw.blocks if block.shape == Shape.LINE]
    curves = _collect(raw, 1, lines, [block.nodes[:, :2] for block in lines])
    curves |= _between_nodes(raw, triangles, taken={group.name for group in curves})
    return Triangulation(points, triangles, curves, _collect(raw, 2, surfaces, indices))


def _between_nodes(
    raw: RawMesh, triangles: Indices, taken: set[str | None]
) -> dict[Group, Indices]:
    if not raw.node_sets:
        return {}
    pairs = np.unique(np.sort(triangles), axis=0)[:, EDGE_VERTICES].reshape(-1, 2)
    pairs, counts = np.unique(pairs, axis=0, return_counts=True)
    outer = pairs[counts == 1]
    found = {name: outer[np.isin(outer, own).all(axis=1)] for name, own in raw.node_sets.items()}
    return {Group(name, None): own for name, own in found.items() if len(own) and name not in taken}


def _notify(surfaces: Sequence[Block]) -> None:
    log = logging.getLogger("stokes_dirichlet_control")
    if any(block.nodes.shape[1] > block.shape.corners for block in surfaces):
        log.warning(
            "The mesh's higher-order cells are replaced by straight ones. "
            'Give a boundary curve = "auto" to keep it round.'
        )
    if any(block.shape == Shape.QUADRILATERAL for block in surfaces):
        log.warning("The mesh's quadrilaterals are each cut into two triangles.")


def _triangles(points: Floats, block: Block) -> Indices:
    corners = block.nodes[:, : block.shape.corners]
    if block.shape == Shape.TRIANGLE:
        return corners
    cuts = corners[:, [[0, 1, 2], [0, 2, 3]]], corners[:, [[1, 2, 3], [1, 3, 0]]]

    def cost(cut: Indices) -> Floats:
        """The diagonal's length, or infinity if it runs outside a cell that is not convex."""
        first, second = (signed_areas(points[cut[:, half]]) for half in (0, 1))
        length = np.linalg.norm(points[cut[:, 0, 2]] - points[cut[:, 0, 0]], axis=1)
        return np.where(first * second > 1e-6 * (first + second) ** 2, length, np.inf)

    use_second = cost(cuts[1]) < (1 - 1e-8) * cost(cuts[0])
    return np.where(use_second[:, None, None], cuts[1], cuts[0]).reshape(-1, 3)


def _check_plane(points: Floats) -> None:
    heights = points[:, 2]
    if np.ptp(heights) > 1e-9 * np.ptp(points, axis=0).max():
        low, high = points[heights.argmin()], points[heights.argmax()]
        raise InputError(
            f"it is not in a plane of constant z: it has {place(low)} and {place(high)}."
        )


def _collect(
    raw: RawMesh, dim: int, blocks: Sequence[Block], rows: Sequence[Indices]
) -> dict[Group, Indices]:
    nothing = np.zeros((0, 2) if dim == 1 else 0, dtype=np.int64)
    members: dict[int | str, list[Indices]] = defaultdict(list)
    members.update({number: [nothing] for own, number in raw.names if own == dim})
    for block, entities in zip(blocks, rows):
        for tag in block.groups:
            members[tag].append(entities)
    return {
        Group(tag, None)
        if isinstance(tag, str)
        else Group(raw.names.get((dim, tag)), tag): np.concatenate(found)
        for tag, found in sorted(
            members.items(), key=lambda item: (isinstance(item[0], str), item[0])
        )
    }
