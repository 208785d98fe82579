"""Which rows of a table belong to a part of the boundary, and where on it they lie."""

from typing import NamedTuple

import numpy as np

from ...mesh.facets import Facets
from ...problem.conditions import Kind
from ...problem.measured import Tabulated
from ...support.arrays import Floats, Indices, Mask, largest
from ...support.errors import InputError, place
from .boundary import Boundary

# Shares of the part's size. Rows may be this far off it, as facets are off their curve.
CLOSE = 0.05
OVERHANG = 0.25  # No more is extrapolated.
PLACES = "See origin and scale."
_FLAT = 1e-4  # Of the part's size. Mesh files may have no more digits than this.
_CANDIDATES = 12


class Rows(NamedTuple):
    """Rows that have been moved onto a part. `to_wall` is only right where it is small."""

    points: Floats
    normals: Floats
    values: Floats
    to_wall: Floats


def distinct_rows(boundary: Boundary, part: Mask, table: Tabulated) -> tuple[Floats, Floats]:
    """A table's points and values, with no row twice. The part gives coordinates that it lacks."""
    samples = table.samples
    _check_lone_column(boundary, part, table)
    corners = np.concatenate(boundary.facets.corners[part])
    spans = np.ptp(corners, axis=0)
    if (is_open := samples.unplaced & (spans > _FLAT * spans.max())).any():
        raise InputError(
            f"{table.key}: {samples.source} has no {'xyz'[is_open.argmax()]}, which varies along "
            "the part. Say which column holds it, with columns."
        )
    placed = np.where(samples.unplaced, corners.mean(axis=0), samples.points)
    points, first, index = np.unique(placed, True, True, axis=0)
    differences = np.abs(samples.values - samples.values[first][index.ravel()]).max(axis=1)
    if differences.max() > 1e-6 * largest(samples.values):
        where = place(placed[differences.argmax()])
        raise InputError(f"{table.key}: the table has two different velocities at {where}.")
    return points, samples.values[first]


def _check_lone_column(boundary: Boundary, part: Mask, table: Tabulated) -> None:
    """A lone column such as V may be the speed of an inflow, which need not be that component."""
    samples, others = table.samples, boundary.kind[~part]
    if not samples.may_be_speed or np.isin(others, (Kind.WALL, Kind.SLIP, Kind.AXIS)).all():
        return
    axis, name, normals = (
        samples.measured.argmax(),
        samples.may_be_speed,
        boundary.facets.normal[part],
    )
    is_across = (np.abs(normals[:, axis]) > 1 - _FLAT).all()
    would_leave = name[0].isupper() and (normals[:, axis] > 0).any() and samples.values.sum() > 0
    if would_leave or not is_across:
        across = "uvw"[np.abs(normals).sum(axis=0).argmax()]
        raise InputError(
            f'{table.key}: "{name}" may be the speed of an inflow, or the velocity along '
            f'{"xyz"[axis]}. Say which component it is, as in columns.{across} = "{name}". For an '
            "inflow against an axis, also give a negative velocity_scale."
        )


def rows_on(
    boundary: Boundary, part: Mask, key: str, rows: tuple[Floats, Floats], size: float
) -> Rows:
    """The layer of rows that is nearest to the part."""
    from scipy.spatial import KDTree  # Slow to import.

    (points, values), tree, facets = rows, KDTree(rows[0]), boundary.facets
    facet, feet = _feet(facets, np.flatnonzero(part), points)
    distance, spacing = np.linalg.norm(points - feet, axis=1), tree.query(points, [2])[0][:, 0]
    offset = np.vecdot(points - feet, normals := facets.normal[facet])
    kept = (distance <= spacing.clip(CLOSE * size)) & (np.abs(offset) <= OVERHANG * size)
    kept[kept] = (distance - spacing / 2)[kept] < tree.query(feet[kept])[0]
    if not kept.any():
        nearest = distance.argmin()
        raise InputError(
            f"{key}: no row of the table lies on the part. The nearest is at "
            f"{place(points[nearest])}, and the part at {place(feet[nearest])}. {PLACES}"
        )
    moved, facet = points - offset[:, None] * normals, facet[kept]
    is_off_wall = ~boundary.touching(boundary.is_wall)[boundary.nodes[facet, : boundary.dim]]
    shares = np.vecdot(facets.barycentric(feet[kept, None], facet)[:, 0], is_off_wall)
    to_wall = np.where(is_off_wall.all(axis=1), np.inf, shares * facets.size[facet])
    return Rows(moved[kept], normals[kept], values[kept], to_wall)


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
