"""The lines, circles and splines that the vertices of a closed polygon lie on.

Edge i runs from vertex i to vertex i + 1. The answer is the angle from each edge to the curve at
both its ends: (0, 0) on a line, and (−α, α) on a circle that turns left.
"""

from collections.abc import Iterator

import numpy as np

from ...support.arrays import Floats, Indices, Mask, turn_left
from ...support.constants import CORNER

_SLIGHT = np.radians(2)  # A smaller turn within a spline is neither a corner nor a fillet.
_DRAWN = np.radians(44)  # Three equal edges that turn by 45° are more often drawn than meshed.
_ROUGH = 0.75  # A wave with five edges has 0.69, and one with four, a row of trapezoids, has 1.
_ABRUPT = 3  # A vertex that bends this many times more than both neighbours is a corner.

# How far a vertex may be from its line or circle, for coordinates of size 1 that were stored with
# six digits or with all.
_ROUNDINGS = (5e-6, 1e-12)
_SHARP = 30  # Where a line or a circle ends, the misfit leaps by this factor at least.


def end_angles(points: Floats) -> tuple[Floats, list[Indices]]:
    """For the polygon with these vertices: the angles as (edge, end), and each spline's edges."""
    polygon = _Polygon(points)
    if not np.all(polygon.corner | (np.abs(polygon.turn) < _ROUNDINGS[-1])):
        for rounding in _ROUNDINGS:
            polygon.find_lines(rounding)
            polygon.find_arcs(rounding)
        polygon.find_fillets()
        polygon.find_splines()
    return polygon.angles, polygon.splines


class _Polygon:
    def __init__(self, points: Floats) -> None:
        self.points, self.count, self.size = points, len(points), np.abs(points).max()
        self.sides = np.roll(points, -1, axis=0) - points
        self.length = np.linalg.norm(self.sides, axis=1)
        before = np.roll(self.sides, 1, axis=0)
        self.turn = _angle(before, self.sides)
        span = np.linalg.norm(before + self.sides, axis=1)
        self.curvature = 2 * np.sin(self.turn) / np.maximum(span, np.finfo(float).tiny)
        # Moving a vertex by this much changes its curvature by 1.
        self.lever = np.roll(self.length, 1) * self.length / 2
        # So is a vertex whose circle would turn that far along its longer edge.
        reach = np.abs(self.curvature) * np.maximum(np.roll(self.length, 1), self.length) / 2
        self.corner = (np.abs(self.turn) > CORNER) | (reach > np.sin(CORNER / 2))
        beside = [np.sign(self.turn) * np.roll(self.curvature, step) for step in (1, -1)]
        abrupt = np.abs(self.curvature) > _ABRUPT * np.maximum(*beside)
        self.kink = self.corner | (abrupt & (np.abs(self.turn) > _SLIGHT))
        self.angles, self.known = np.zeros((self.count, 2)), np.zeros(self.count, dtype=bool)
        self.splines: list[Indices] = []

    def find_lines(self, rounding: float) -> None:
        misfits = np.where(self._joints() & ~self.corner, abs(self.curvature) * self.lever, np.inf)
        for inner in self._fitting(misfits, rounding):
            edges = self._edges(inner[0] - 1, len(inner) + 1)
            corners = self._vertices(edges)
            chord = corners[-1] - corners[0]
            offsets = np.abs((corners - corners[0]) @ turn_left(chord))
            straight = offsets.max() < 2 * rounding * self.size * np.linalg.norm(chord)
            self.known[edges] |= straight and not self._is_inflection(edges)

    def _is_inflection(self, edges: Indices) -> bool:
        """Whether two edges are in line only because a wave changes its bend there."""
        ends = [edges[0], (edges[-1] + 1) % self.count]
        return len(edges) == 2 and self.turn[ends].prod() < 0 and not self.kink[ends].any()

    def find_arcs(self, rounding: float) -> None:
        """Find arcs of four edges or more. Any symmetric curve has three that lie on a circle."""
        for inner in self._fitting(self._circle_misfits(), rounding):
            edges = self._edges(inner[0] - 1, len(inner) + 2)
            if len(inner) > 1:
                curvature, misfit = _fit_circle(self._vertices(edges))
                if misfit < 2 * rounding * self.size:
                    self._bend(edges, np.copysign(curvature, self.turn[inner].sum()))

    def _circle_misfits(self) -> Floats:
        """For each edge, how far it and its two neighbours are from lying on a circle."""
        usable = self._joints() & ~self.corner
        change = np.abs(np.roll(self.curvature, -1) - self.curvature)
        misfits = change / (1 / self.lever + 1 / np.roll(self.lever, -1))
        return np.where(usable & np.roll(usable, -1), misfits, np.inf)

    def find_fillets(self) -> None:
        """Find short arcs, by three equal edges or by leaving a neighbour along its tangent."""
        rounding = _ROUNDINGS[0] * self.size
        coarse = np.abs(self.turn) > _SLIGHT
        for middle in np.flatnonzero(coarse & (self._circle_misfits() < rounding)).tolist():
            edges, curvature = self._edges(middle - 1, 3), self.curvature[middle]
            even = np.ptp(self.length[edges]) < rounding and abs(self.turn[middle]) < _DRAWN
            if not self.known[edges].any() and (even or self._is_tangent(edges, curvature)):
                self._bend(edges, curvature)
        for middle in np.flatnonzero(coarse & self._joints() & ~self.corner).tolist():
            edges, curvature = self._edges(middle - 1, 2), self.curvature[middle]
            if not self.known[edges].any() and self._is_tangent(edges, curvature):
                self._bend(edges, curvature)

    def _is_tangent(self, edges: Indices, curvature: float) -> bool:
        halves = self._half_turns(edges[[0, -1]], curvature) * [-1, 1]
        return bool(
            (np.abs(halves - self._angles_of_neighbours(edges)) < 1e-3 * np.abs(halves)).any()
        )

    def _angles_of_neighbours(self, edges: Indices) -> Floats:
        """The angles at which these edges would go on smoothly from those before and after."""
        before, after = edges[0] - 1, (edges[-1] + 1) % self.count
        start = self.angles[before, 1] - self.turn[edges[0]]
        return np.array([start, self.angles[after, 0] + self.turn[after]])

    def find_splines(self) -> None:
        for inner in _runs(self._joints() & ~self.kink):
            if len(inner) < 3 or self._is_rough(inner):
                continue
            edges = self._edges(inner[0] - 1, len(inner) + 1)
            if len(inner) == self.count:
                self.angles[inner] = self._spline(inner, "periodic")
            else:
                self._open_spline(edges)
            self.splines.append(edges)

    def _is_rough(self, vertices: Indices) -> bool:
        """Whether neighbours predict the curvature badly, as on a polygon or after rounding."""
        curvature, spans = self.curvature[vertices], np.sqrt(self.lever[vertices[1:-1]])
        misses = np.abs(np.diff(curvature, 2)) / 2
        return bool(misses @ spans > _ROUGH * np.abs(curvature[1:-1]) @ spans)

    def _open_spline(self, edges: Indices) -> None:
        """Fit a spline whose ends take the neighbours' directions, if the vertices allow that."""
        angles = self._spline(edges, "not-a-knot")
        smooth = self._angles_of_neighbours(edges)
        uncertainty = np.abs(self.turn[edges[[[1, 2], [-1, -2]]]]).max(axis=1) / 2
        at_ends = angles[[0, -1], [0, 1]]
        angles[[0, -1], [0, 1]] = np.where(np.abs(at_ends - smooth) < uncertainty, smooth, at_ends)
        self.angles[edges] = angles

    def _spline(self, edges: Indices, ends: str) -> Floats:
        from scipy.interpolate import CubicSpline  # Slow to import, and seldom needed.

        knots = np.r_[0, np.cumsum(self.length[edges])]
        tangents = CubicSpline(knots, self._vertices(edges), bc_type=ends)(knots, 1)
        angles = _angle(self.sides[edges, None], np.stack([tangents[:-1], tangents[1:]], axis=1))
        return angles.clip(-CORNER, CORNER)

    def _fitting(self, misfits: Floats, rounding: float) -> Iterator[Indices]:
        """The runs of small misfits, longest first, that are no mere stretch of a gentle curve."""
        for run in sorted(_runs(misfits < rounding * self.size), key=len, reverse=True):
            beyond = misfits[[run[0] - 1, (run[-1] + 1) % self.count]].min()
            if len(run) == self.count or beyond > _SHARP * misfits[run].max():
                yield run

    def _joints(self) -> Mask:
        """The vertices between two edges whose shape is still open."""
        return ~self.known & ~np.roll(self.known, 1)

    def _edges(self, first: int, count: int) -> Indices:
        return (first + np.arange(min(count, self.count))) % self.count

    def _vertices(self, edges: Indices) -> Floats:
        return self.points[np.r_[edges, edges[-1] + 1] % self.count]

    def _half_turns(self, edges: Indices, curvature: float) -> Floats:
        return np.arcsin((curvature * self.length[edges] / 2).clip(-1, 1))

    def _bend(self, edges: Indices, curvature: float) -> None:
        edges = edges[~self.known[edges]]
        self.angles[edges] = self._half_turns(edges, curvature)[:, None] * [-1, 1]
        self.known[edges] = True


def _angle(first: Floats, second: Floats) -> Floats:
    return np.arctan2(np.vecdot(turn_left(first), second), np.vecdot(first, second))


def _runs(chosen: Mask) -> list[Indices]:
    """The unbroken runs of true entries, where the last entry is next to the first."""
    indices = np.roll(np.arange(len(chosen)), -chosen.argmin())
    runs = np.split(indices, np.flatnonzero(np.diff(chosen[indices])) + 1)
    return [run for run in runs if chosen[run[0]]]


def _fit_circle(points: Floats) -> tuple[float, float]:
    """The curvature of the best circle, and the largest distance of a point from it."""
    centred = points - points.mean(axis=0)
    squares = np.vecdot(centred, centred)
    centre = np.linalg.lstsq(2 * centred, squares - squares.mean())[0]
    radii = np.linalg.norm(centred - centre, axis=1)
    return 1 / radii.mean(), float(np.abs(radii - radii.mean()).max())
