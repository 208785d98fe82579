"""How measured points cover a mesh, and whether they belong to it at all."""

import math
from functools import cached_property

import numpy as np

from ...mesh.domain import Domain
from ...problem.measured import MeasuredTerm
from ...support import parallel
from ...support.arrays import Floats, Indices
from ...support.errors import InputError, place

_MOST_POINTS = 20_000  # Enough to tell where the points are.
_NEIGHBOURS = 8
_TINY, _VAST = 1 / 50, 8  # The file's size over the mesh's.
_LEAST_OVERLAP = 0.6


class Coverage:
    """The distribution of measured points in a mesh. `spacing` is a usual distance between them."""

    def __init__(self, points: Floats, domain: Domain) -> None:
        from scipy.spatial import KDTree  # Slow to import.

        chosen = np.random.default_rng(0).permutation(len(points))[:_MOST_POINTS]
        self._domain = domain
        self._tree = KDTree(np.unique(points[chosen], axis=0))
        self._count = min(_NEIGHBOURS, self._tree.n)
        ranges = self._tree.query(self._tree.data[:: self._tree.n // 2000 + 1], [self._count])[0]
        self.spacing = float(np.median(ranges)) / 1.5 or _diameter(domain.outline.facets.box) / 10

    def density(self, places: Floats) -> Floats:
        """The share of all points in a unit of volume, beside these places on the boundary."""
        dim, reach = places.shape[1], self._tree.query(places, [self._count])[0][:, 0]
        half_ball = math.pi ** (dim / 2) / math.gamma(dim / 2 + 1) / 2
        return self._count / self._tree.n / (half_ball * np.maximum(reach, self.spacing) ** dim)

    def pooled(self, shares: Floats, claims: Floats) -> Floats:
        """Each owned cell's share of an error, redivided around each point by the cells' claims.

        Otherwise the cell with the point would have it all, and be cut again and again.
        """
        near, count = self._neighbourhoods, self._tree.n
        sums = np.array([np.bincount(near, weights, count + 1) for weights in (shares, claims)])
        total, claimed = parallel.total(self._domain.comm, sums)[:, near]
        is_pooled = (near < count) & (claimed > 0)
        return np.divide(total * claims, claimed, out=shares.copy(), where=is_pooled)

    @cached_property
    def _neighbourhoods(self) -> Indices:
        """Each owned cell's nearest point, or their count if none is near."""
        centres = self._domain.corners().mean(axis=1)
        return self._tree.query(centres, distance_upper_bound=2 * self.spacing)[1]


def check_extents(domain: Domain, term: MeasuredTerm) -> None:
    """Refuse points in another unit or from another origin, unless the user has given these."""
    mesh, points, given = domain.outline.facets.box, term.samples.points, term.objective
    low, high = box = np.array([points.min(axis=0), points.max(axis=0)])
    ratio, margin = _diameter(box) / _diameter(mesh), (mesh[1] - mesh[0]) / 10
    is_inside = (points > mesh[0] - margin / 100) & (points < mesh[1] + margin / 100)
    overlap = is_inside.all(axis=1).mean()
    # A field of view may well reach beyond the mesh on both sides.
    reaches_over = (low < mesh[0] + margin) & (high > mesh[1] - margin)
    stays_within = (low > mesh[0] - margin) & (high < mesh[1] + margin)
    is_tiny = 0 < ratio < _TINY and len(points) > _NEIGHBOURS
    if given.scale is None and (is_tiny or ratio > _VAST):
        finding = f"The points span {ratio:.2g} times the size of the mesh."
        raise InputError(
            f"{describe_extents(domain, term, finding)} If all is right, say scale = 1."
        )
    is_shifted = overlap < _LEAST_OVERLAP and not (reaches_over | stays_within).all()
    if given.origin is None and is_shifted:
        finding = f"{1 - overlap:.0%} of the points lie beside the mesh."
        zero = [0] * domain.dim
        raise InputError(
            f"{describe_extents(domain, term, finding)} If all is right, say origin = {zero}."
        )


def describe_extents(domain: Domain, term: MeasuredTerm, finding: str) -> str:
    """A message with both extents, and the keys that mend them."""
    points = term.samples.points
    return (
        f"objective.{term.name}: {finding} The measurements reach from {place(points.min(axis=0))} "
        f"to {place(points.max(axis=0))}. {domain.describe_extent()} A point lies at origin + "
        "scale · its coordinates: give scale (1e-3 from mm to m, negative to mirror an axis) and "
        "origin, and velocity_scale for the speeds."
    )


def _diameter(box: Floats) -> float:
    return float(np.linalg.norm(box[1] - box[0]))
