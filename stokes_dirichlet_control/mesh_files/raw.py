"""What a mesh file holds, and its conversion to straight triangles."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Floats, Indices, signed_areas
from ..errors import InputError, place
from ..mesh.groups import Group
from ..mesh.triangulation import Triangulation

VOLUME_MESSAGE = "it is a volume mesh, and only plane meshes are supported."


@dataclass(frozen=True)
class Block:
    """Elements of one shape that are in the same groups. Each row of nodes starts with corners."""

    corners: int
    nodes: Indices
    groups: Sequence[int | str]


@dataclass
class RawMesh:
    """Points with three coordinates, elements, and names by dimension and group number."""

    points: Floats
    blocks: list[Block]
    names: dict[tuple[int, int], str] = field(default_factory=dict)


def split_by_tag(corners: int, nodes: Indices, tags: Indices) -> list[Block]:
    """A block for each tag."""
    return [Block(corners, nodes[tags == tag], [int(tag)]) for tag in np.unique(tags)]


def leading_rows(data: Indices, width: int, columns: slice, most: int) -> Indices:
    """The rows at the start of `data` that are like the first in these columns."""
    count = 16
    while True:
        count = min(4 * count, most, len(data) // width)
        rows = data[: count * width].reshape(count, width)
        differs = (rows[:, columns] != rows[0, columns]).any(axis=1)
        if differs.any() or count == min(most, len(data) // width):
            return rows[: differs.argmax()] if differs.any() else rows


def triangulate(raw: RawMesh) -> Triangulation:
    """Straight triangles with their groups. Tagged points have no meaning here and are dropped."""
    surfaces = [block for block in raw.blocks if block.corners > 2 and len(block.nodes)]
    if not surfaces:
        raise InputError(
            "it has no triangles or quadrilaterals. Gmsh saves only elements in physical groups: "
            "add a Physical Surface, and mesh in 2D."
        )
    _notify(surfaces)
    points = raw.points[:, :2]
    pieces = [_triangles(points, block) for block in surfaces]
    triangles = np.concatenate(pieces)
    _check_plane(raw.points[triangles.ravel()])
    indices = np.split(np.arange(len(triangles)), np.cumsum([len(piece) for piece in pieces])[:-1])
    lines = [block for block in raw.blocks if block.corners == 2]
    curves = _collect(raw, 1, lines, [block.nodes[:, :2] for block in lines])
    return Triangulation(points, triangles, curves, _collect(raw, 2, surfaces, indices))


def _notify(surfaces: Sequence[Block]) -> None:
    log = logging.getLogger("stokes_dirichlet_control")
    if any(block.nodes.shape[1] > block.corners for block in surfaces):
        log.warning(
            "The mesh's higher-order cells are replaced by straight ones. "
            'Give a boundary curve = "auto" to keep it round.'
        )
    if any(block.corners == 4 for block in surfaces):
        log.warning("The mesh's quadrilaterals are each cut into two triangles.")


def _triangles(points: Floats, block: Block) -> Indices:
    corners = block.nodes[:, : block.corners]
    if block.corners == 3:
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
