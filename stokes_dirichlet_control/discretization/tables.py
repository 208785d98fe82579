"""A velocity from a table, laid on its part of the boundary."""

import numpy as np

from ..errors import InputError, place
from ..mesh.facets import Facets
from ..problem.measured import Tabulated
from ..problem.parts import Kind
from ..support.arrays import Floats, Indices, Mask, largest
from .boundary import Boundary
from .normals import node_frames, true_normals
from .scattered import Scattered

# Shares of the part's size. Rows may be this far off it, as facets are off their curve.
_CLOSE = 0.05
_GAP, _OVERHANG = 0.15, 0.25  # A gap this small is always bridged, and no more is extrapolated.
_CANDIDATES = 12
_PLACES = "See origin and scale."


def lay_tables(boundary: Boundary) -> dict[Tabulated, Scattered]:
    """Each table of the boundary, once it is known to cover its part."""
    return {
        table: _laid(boundary, boundary.part == index, table)
        for index, part in enumerate(boundary.parts)
        if isinstance(table := part.data.get("value"), Tabulated)
    }


def _laid(boundary: Boundary, part: Mask, table: Tabulated) -> Scattered:
    """A control is zero where it has no row, and any table is zero on a wall."""
    facets = boundary.facets
    nodes, first = np.unique(boundary.nodes[part], return_index=True)
    points, normals = boundary.points[nodes], facets.normal[part][first // boundary.nodes.shape[1]]
    size = min(np.ptp(points, axis=0).max(), facets.area[part].sum() ** (1 / facets.shape.dim))
    own = _rows_on(facets, part, table.key, _distinct(table), size)
    if table.samples.is_control:
        is_zero = _held_at_rest(boundary, part, own)[nodes]
    else:
        is_zero = boundary.touching(boundary.kind == Kind.WALL)[nodes]
    is_zero &= ~own.has_row(points)
    whole = Scattered(
        np.r_[own.points, points[is_zero]],
        np.r_[own.normals, normals[is_zero]],
        np.r_[own.values, 0 * points[is_zero]],
        size,
    )
    gap, overhang, spacing = (whole if table.samples.is_control else own).support(points, normals)
    is_bare = gap > np.maximum(2 * spacing, _GAP * size)
    is_bare |= overhang > np.clip(2 * spacing, _CLOSE * size, _OVERHANG * size) * (1 + 1e-9)
    if is_bare.any():
        worst = np.argmax(gap * is_bare)
        raise InputError(
            f"{table.key}: the table does not cover the part. At {place(points[worst])}, the "
            f"nearest row is {gap[worst]:.3g} away. {_PLACES}"
        )
    return whole


def _distinct(table: Tabulated) -> tuple[Floats, Floats]:
    """Its points and values, with no row twice."""
    samples = table.samples
    points, first, index = np.unique(samples.points, True, True, axis=0)
    differences = np.abs(samples.values - samples.values[first][index.ravel()]).max(axis=1)
    if differences.max() > 1e-6 * largest(samples.values):
        where = place(samples.points[differences.argmax()])
        raise InputError(f"{table.key}: the table has two different velocities at {where}.")
    return points, samples.values[first]


def _rows_on(
    facets: Facets, part: Mask, key: str, rows: tuple[Floats, Floats], size: float
) -> Scattered:
    """The layer of rows that is nearest to the part, moved onto it."""
    from scipy.spatial import KDTree  # Slow to import.

    (points, values), tree = rows, KDTree(rows[0])
    facet, feet = _feet(facets, np.flatnonzero(part), points)
    distance, spacing = np.linalg.norm(points - feet, axis=1), tree.query(points, [2])[0][:, 0]
    offset = np.vecdot(points - feet, normals := facets.normal[facet])
    kept = (distance <= spacing.clip(_CLOSE * size)) & (np.abs(offset) <= _OVERHANG * size)
    kept[kept] = (distance - spacing / 2)[kept] < tree.query(feet[kept])[0]
    if not kept.any():
        nearest = distance.argmin()
        raise InputError(
            f"{key}: no row of the table lies on the part. The nearest is at "
            f"{place(points[nearest])}, and the part at {place(feet[nearest])}. {_PLACES}"
        )
    moved = points - offset[:, None] * normals
    return Scattered(moved[kept], normals[kept], values[kept], size)


def _feet(facets: Facets, chosen: Indices, points: Floats) -> tuple[Indices, Floats]:
    """For each point, about the nearest of these facets, and the nearest place in that."""
    from scipy.spatial import KDTree

    # A large facet beside small ones is found by the places near its corners.
    marks = (0.9 * facets.shape.nodes + 0.1 * facets.shape.centre) @ facets.corners[chosen]
    count = min(_CANDIDATES, marks[..., 0].size)
    near = KDTree(np.concatenate(marks)).query(points, range(1, count + 1))[1] // marks.shape[1]
    best, feet = np.zeros(len(points), dtype=int), np.full(points.shape, np.inf)
    for facet in chosen[near.T]:
        weights = facets.barycentric(points[:, None], facet).clip(0)
        foot = (weights / weights.sum(axis=2, keepdims=True) @ facets.corners[facet])[:, 0]
        is_nearer = np.linalg.norm(foot - points, axis=1) < np.linalg.norm(feet - points, axis=1)
        best[is_nearer], feet[is_nearer] = facet[is_nearer], foot[is_nearer]
    return best, feet


def _held_at_rest(boundary: Boundary, part: Mask, rows: Scattered) -> Mask:
    """Where a control may have had no unknown: at its rim, its corners and its creases.

    On a mesh that is not its own, nodes may also lack a row because they are new.
    """
    frames = node_frames(boundary, true_normals(boundary, part), part)
    ends = boundary.between_parts | ~frames.normal.any(axis=1) | ~boundary.off_axis.all(axis=1)
    if rows.has_row(boundary.points[boundary.touching(part) & ~ends]).all():
        return ends
    is_corner = ~frames.along.any(axis=(1, 2)) & ~boundary.between_parts
    return is_corner | boundary.touching(~np.isin(boundary.kind, (Kind.VELOCITY, Kind.AXIS)))
