"""A velocity from a table: which rows lie on its part of the boundary, and their interpolant."""

from typing import NamedTuple

import numpy as np

from ...mesh.facets import Facets
from ...problem.conditions import Kind
from ...problem.measured import Samples, mirrored
from ...problem.tabulated import Tabulated
from ...support.arrays import Floats, Indices, Mask, largest, unit
from ...support.constants import AT_REST
from ...support.errors import InputError, place
from .boundary import Boundary
from .normals import node_frames, true_normals
from .scattered import Scattered

_GAP = 0.15  # Of the part's size. A gap this small is always bridged.
_ON = 0.1  # A row that is this share of its spacing from a wall or the axis is meant to be on it.
# Shares of the part's size. Rows may be this far off it, as facets are off their curve.
_CLOSE = 0.05
_OVERHANG = 0.25  # No more is extrapolated.
_PLACES = "See origin and scale."
_FLAT = 1e-4  # Of the part's size. Mesh files may have no more digits than this.
_CANDIDATES = 12


class _Rows(NamedTuple):
    """Rows that have been moved onto a part. `to_wall` is only right where it is small."""

    points: Floats
    normals: Floats
    values: Floats
    to_wall: Floats


class _Half(NamedTuple):
    """The rows on one side of the axis, or all if there is none, and how many the table gave."""

    rows: Scattered
    given: int


def lay_tables(boundary: Boundary) -> dict[Tabulated, list[Scattered]]:
    """The interpolants of each table's modes, once they are known to cover its part."""
    return {
        table: [_mean(_halves(boundary, part, table.key, mode)) for mode in table.modes]
        for table, part in tables_of(boundary)
    }


def tables_of(boundary: Boundary) -> list[tuple[Tabulated, Mask]]:
    """Each table of the boundary, with the facets of its part."""
    return [
        (table, boundary.part == index)
        for index, part in enumerate(boundary.parts)
        if isinstance(table := part.data.get("value"), Tabulated)
    ]


def count_used(boundary: Boundary, part: Mask, table: Tabulated) -> int:
    """How many of a table's rows lie on its part."""
    rows = table.modes[0]
    used = sum(half.given for half in _halves(boundary, part, table.key, rows))
    # Halves may share a row.
    return min(used, len(rows.points)) * len(table.samples.points) // len(rows.points)


def _halves(boundary: Boundary, part: Mask, key: str, samples: Samples) -> list[_Half]:
    """The halves of a table that cover the part. The half beyond the axis is mirrored."""
    points, values = _distinct_rows(boundary, part, key, samples)
    outwards = boundary.body.outwards
    if outwards is None or samples.is_control:
        return [_laid(boundary, part, key, samples, (points, values))]
    halves, refusals = list[_Half](), []
    for rows in (points, values), (mirrored(points, outwards), mirrored(values, outwards)):
        try:
            halves.append(_laid(boundary, part, key, samples, rows))
        except InputError as refusal:
            refusals.append(refusal)
    if not halves:
        raise refusals[0]
    return halves


def _mean(halves: list[_Half]) -> Scattered:
    """The mean of the halves, at the rows of the first, since their places may differ."""
    first, *others = (half.rows for half in halves)
    values = [first.values, *(other.at(first.points, first.normals) for other in others)]
    return Scattered(first.points, first.normals, np.mean(values, axis=0), first.size)


def _laid(
    boundary: Boundary, part: Mask, key: str, samples: Samples, given: tuple[Floats, Floats]
) -> _Half:
    """The interpolant of rows on a part. It is zero on walls, and where a control has no row."""
    facets = boundary.facets
    nodes, first = np.unique(boundary.nodes[part], return_index=True)
    points, normals = boundary.points[nodes], facets.normal[part][first // boundary.nodes.shape[1]]
    size = min(np.ptp(points, axis=0).max(), facets.area[part].sum() ** (1 / facets.shape.dim))
    rows = _rows_on(boundary, part, key, given, size)
    own = Scattered(rows.points, rows.normals, rows.values, size)
    if samples.is_control:
        is_kept = np.ones(len(own.points), dtype=bool)
        is_zero = _held_at_rest(boundary, part, own)[nodes] & ~own.has_row(points)
    else:
        # Rows at rest on a wall or beyond it give way to the wall, so that they make no kink.
        is_moving = np.abs(own.values).max(axis=1) > AT_REST * largest(own.values)
        is_kept = is_moving | (rows.to_wall > _ON * own.spacing)
        is_zero = _on_walls(boundary)[nodes] & ~own.has_row(points, among=is_kept)
    whole = Scattered(
        np.r_[own.points[is_kept], points[is_zero]],
        np.r_[own.normals[is_kept], normals[is_zero]],
        np.r_[own.values[is_kept], 0 * points[is_zero]],
        size,
    )
    _check_cover(key, whole if samples.is_control else own, points, normals)
    if boundary.body.outwards is None or boundary.off_axis[nodes].all():
        return _Half(whole, len(own.points))
    heights = own.points @ boundary.body.outwards
    count = int((heights > -_ON * own.spacing).sum())
    return _Half(_symmetric(whole, boundary.body.outwards), count)


def _check_cover(key: str, rows: Scattered, points: Floats, normals: Floats) -> None:
    (gap, overhang, spacing), size = rows.support(points, normals), rows.size
    is_bare = gap > np.maximum(2 * spacing, _GAP * size)
    is_bare |= overhang > np.clip(2 * spacing, _CLOSE * size, _OVERHANG * size) * (1 + 1e-9)
    if is_bare.any():
        worst = np.argmax(gap * is_bare)
        raise InputError(
            f"{key}: the table does not cover the part. At {place(points[worst])}, the "
            f"nearest row is {gap[worst]:.3g} away. {_PLACES}"
        )


def _symmetric(rows: Scattered, outwards: tuple[float, ...]) -> Scattered:
    """The rows on this side of the axis and their mirror images. No flow leaves the axis."""
    heights, near = rows.points @ outwards, _ON * rows.spacing
    is_off, is_on = heights > near, np.abs(heights) <= near
    points, normals, values = (
        np.r_[
            each[is_off],
            mirrored(each[is_off], outwards),
            (each + mirrored(each, outwards))[is_on] / 2,
        ]
        for each in (rows.points, rows.normals, rows.values)
    )
    return Scattered(points, unit(normals), values, rows.size)


def _on_walls(boundary: Boundary) -> Mask:
    """The nodes on walls. The middle of an edge is not on a wall that is curved."""
    is_wall = boundary.is_wall
    nodes = boundary.touching(is_wall)
    nodes[boundary.nodes[is_wall & boundary.is_curved, boundary.dim :]] = False
    return nodes


def _held_at_rest(boundary: Boundary, part: Mask, rows: Scattered) -> Mask:
    """The nodes where a control may have had no unknown: its rim, its corners and its creases.

    On a mesh that is not its own, nodes may also lack a row because they are new.
    """
    frames = node_frames(boundary, true_normals(boundary, part), part)
    ends = boundary.between_parts | ~frames.normal.any(axis=1) | ~boundary.off_axis.all(axis=1)
    if rows.has_row(boundary.points[boundary.touching(part) & ~ends]).all():
        return ends
    is_corner = ~frames.along.any(axis=(1, 2)) & ~boundary.between_parts
    return is_corner | boundary.touching(~(boundary.is_given | boundary.is_axis))


def _distinct_rows(
    boundary: Boundary, part: Mask, key: str, samples: Samples
) -> tuple[Floats, Floats]:
    """A table's points and values, with no row twice. The part gives coordinates that it lacks."""
    _check_lone_column(boundary, part, key, samples)
    corners = np.concatenate(boundary.facets.corners[part])
    spans = np.ptp(corners, axis=0)
    if (is_open := samples.unplaced & (spans > _FLAT * spans.max())).any():
        raise InputError(
            f"{key}: {samples.source} has no {'xyz'[is_open.argmax()]}, which varies along "
            "the part. Say which column holds it, with columns."
        )
    placed = np.where(samples.unplaced, corners.mean(axis=0), samples.points)
    points, first, index = np.unique(placed, True, True, axis=0)
    differences = np.abs(samples.values - samples.values[first][index.ravel()]).max(axis=1)
    if differences.max() > 1e-6 * largest(samples.values):
        where = place(placed[differences.argmax()])
        raise InputError(f"{key}: the table has two different velocities at {where}.")
    return points, samples.values[first]


def _check_lone_column(boundary: Boundary, part: Mask, key: str, samples: Samples) -> None:
    """Refuse a lone column such as V that may be an inflow's speed rather than a component."""
    others = boundary.kind[~part]
    if not samples.may_be_speed or np.isin(others, (Kind.WALL, Kind.SLIP, Kind.AXIS)).all():
        return
    axis, name = samples.measured.argmax(), samples.may_be_speed
    normals = boundary.facets.normal[part]
    is_across = (np.abs(normals[:, axis]) > 1 - _FLAT).all()
    would_leave = name[0].isupper() and (normals[:, axis] > 0).any() and samples.values.sum() > 0
    if would_leave or not is_across:
        across = "uvw"[np.abs(normals).sum(axis=0).argmax()]
        raise InputError(
            f'{key}: "{name}" may be the speed of an inflow, or the velocity along '
            f'{"xyz"[axis]}. Say which component it is, as in columns.{across} = "{name}". For an '
            "inflow against an axis, also give a negative velocity_scale."
        )


def _rows_on(
    boundary: Boundary, part: Mask, key: str, rows: tuple[Floats, Floats], size: float
) -> _Rows:
    """The layer of rows that is nearest to the part."""
    from scipy.spatial import KDTree  # Slow to import.

    (points, values), tree, facets = rows, KDTree(rows[0]), boundary.facets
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
    moved, facet = points - offset[:, None] * normals, facet[kept]
    is_off_wall = ~boundary.touching(boundary.is_wall)[boundary.nodes[facet, : boundary.dim]]
    shares = np.vecdot(facets.barycentric(feet[kept, None], facet)[:, 0], is_off_wall)
    to_wall = np.where(is_off_wall.all(axis=1), np.inf, shares * facets.size[facet])
    return _Rows(moved[kept], normals[kept], values[kept], to_wall)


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
