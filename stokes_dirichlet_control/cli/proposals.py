"""Parts for the boundary facets that are in no group: split at corners, and named by position."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..mesh.shape.outline import Outline
from ..mesh.shape.patches import neighbours
from ..problem.formula import MAX_LENGTH
from ..support.arrays import Floats, Indices, Mask, components, unit
from ..support.constants import CORNER

_KINK = np.radians(20)  # Fitted curves have true normals, so a smaller turn shows a corner.
_MOST_SIDES, _MOST_HOLES = 40, 4  # Any more become one part.
# A stretch that takes more is left to "otherwise", which a plate may not be.
_MOST_BOXES, _MOST_PLATE_BOXES = 8, 400
_SIDES = {2: "left right bottom top", 3: "left right front back bottom top"}


@dataclass(frozen=True)
class Proposal:
    """A proposed part: its name, its `where`, and the facets that this picks."""

    name: str
    where: str
    facets: Mask


def propose_parts(outline: Outline, bare: Mask) -> list[Proposal]:
    """Parts that cover the `bare` facets, which are in no group."""
    centres, proposals, left = outline.facets.centre, [], bare.copy()
    for name, facets in _stretches(outline, bare):
        most = _MOST_PLATE_BOXES if name == "plate" else _MOST_BOXES
        boxes = list(islice(_boxes(outline, facets), most + 1))
        in_boxes = " or ".join(boxes) if len(boxes) <= most else ""
        side, where = _side(outline, facets) or (name, in_boxes)
        if 0 < len(where) <= MAX_LENGTH:
            proposals.append(Proposal(side, where, np.isin(np.arange(len(centres)), facets)))
            left[facets] = False
    return [*proposals, Proposal("rest", "otherwise", left)] if left.any() else proposals


def _stretches(outline: Outline, bare: Mask) -> Iterator[tuple[str, Indices]]:
    facets, everywhere = outline.facets, np.arange(len(bare))
    on_plate = bare & np.isin(everywhere, outline.contacts.seams)
    if on_plate.any():
        yield "plate", everywhere[on_plate]
    pairs, wanted = neighbours(facets), bare & ~on_plate
    shells = components(pairs, len(bare))
    volumes = np.vecdot(facets.centre - facets.centre[0], facets.normal) * facets.area
    in_hole = (np.bincount(shells, volumes) < 0)[shells]
    joined = wanted[pairs].all(axis=1) & (in_hole[pairs[:, 0]] | _is_smooth(outline, pairs))
    stretches = components(pairs[joined], len(bare))
    for word, chosen, most in (("side", ~in_hole, _MOST_SIDES), ("hole", in_hole, _MOST_HOLES)):
        found = np.unique(stretches[wanted & chosen])
        if len(found) <= most:
            for number, stretch in enumerate(found, 1):
                yield f"{word}_{number}", everywhere[stretches == stretch]


def _is_smooth(outline: Outline, pairs: Indices) -> Mask:
    """Whether neighbours meet with no corner, which on an unknown surface must be sharper."""
    corners, vertices = outline.facets.corners[pairs[:, 0]], outline.facets.vertices[pairs]
    shared = (vertices[:, 0, :, None] == vertices[:, 1, None]).any(axis=2)
    points = (shared[:, None] @ corners) / shared.sum(axis=1)[:, None, None]
    normals = unit(outline.shape.level(points, pairs)[1])
    limit = np.where(outline.shape.unexplained[pairs].all(axis=1), CORNER, _KINK)
    return np.vecdot(normals[:, 0], normals[:, 1]) > np.cos(limit)


def _side(outline: Outline, facets: Indices) -> tuple[str, str] | None:
    """The name and the test of these facets, if they are all that lies furthest one way."""
    centres, margin = outline.facets.centre, 1e-3 * outline.facets.size.min()
    for index, name in enumerate(_SIDES[centres.shape[1]].split()):
        axis, sign = index // 2, 2 * (index % 2) - 1
        heights = sign * centres[:, axis]
        limit = _rounded(heights.max() - margin, margin)
        if np.array_equal(np.flatnonzero(heights > limit), np.sort(facets)):
            return name, f"{'xyz'[axis]} {'<' if sign < 0 else '>'} {sign * limit + 0.0}"
    return None


def _boxes(outline: Outline, facets: Indices) -> Iterator[str]:
    """Boxes that together hold the centres of these facets and no others."""
    centres, margin = outline.facets.centre, 0.1 * outline.facets.size[facets].min()
    twins = outline.contacts.seams[np.isin(outline.contacts.seams[:, 0], facets), 1]
    for _ in range(3):
        low = [_rounded(value - margin, margin) for value in centres[facets].min(axis=0)]
        high = [_rounded(value + margin, margin) for value in centres[facets].max(axis=0)]
        if len(_inside(centres, low, high)) == len(np.union1d(facets, twins)):
            break
        margin /= 100
    else:
        if len(facets) > 1:
            for half in np.array_split(facets, 2):
                yield from _boxes(outline, half)
            return
    yield " and ".join(f"{a} < {axis} < {b}" for a, axis, b in zip(low, "xyz", high))


def _inside(points: Floats, low: list[float], high: list[float]) -> Indices:
    return np.flatnonzero(((points > low) & (points < high)).all(axis=1))


def _rounded(value: float, margin: float) -> float:
    """A value with as few digits as move it by no more than half the margin."""
    return round(float(value), -math.floor(math.log10(margin))) + 0.0
