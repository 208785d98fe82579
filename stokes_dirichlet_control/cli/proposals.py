"""Parts for the boundary edges that are in no group: split at corners, and named by position."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..mesh.shape.outline import Outline
from ..problem.formula import MAX_LENGTH
from ..support.arrays import Floats, Indices, Mask

_CORNER_DEGREES = 20
_MOST_SIDES, _MOST_HOLES = 40, 4  # Any more become one part.
_SIDES = {"left": (0, -1), "right": (0, 1), "bottom": (1, -1), "top": (1, 1)}


@dataclass(frozen=True)
class Proposal:
    """A part's name, its `where`, and the edges that this picks."""

    name: str
    where: str
    edges: Mask


def propose_parts(outline: Outline, bare: Mask) -> list[Proposal]:
    """Parts that cover the bare edges."""
    centres, proposals, left = outline.edges.centre, [], bare.copy()
    for name, edges in _stretches(outline, bare):
        side, where = _side(outline, edges) or (name, _boxes(outline, edges))
        if len(where) <= MAX_LENGTH:
            proposals.append(Proposal(side, where, np.isin(np.arange(len(centres)), edges)))
            left[edges] = False
    return proposals + [Proposal("rest", "otherwise", left)] * bool(left.any())


def _stretches(outline: Outline, bare: Mask) -> Iterator[tuple[str, Indices]]:
    edges, everywhere = outline.edges, np.arange(len(bare))
    on_plate = bare & np.isin(everywhere, outline.contacts.seams)
    if on_plate.any():
        yield "plate", everywhere[on_plate]
    normals, wanted = outline.normals(edges.ends, everywhere[:, None]), bare & ~on_plate
    sides, holes = [], []
    for loop in edges.loops():
        area = np.vecdot(edges.centre[loop] - edges.centre[loop[0]], edges.normal[loop])
        if area @ edges.length[loop] < 0:
            holes += [loop[wanted[loop]]] if wanted[loop].any() else []
            continue
        cosines = np.vecdot(normals[loop, 0], np.roll(normals[loop, 1], 1, axis=0))
        starts = (cosines < np.cos(np.radians(_CORNER_DEGREES))) | ~np.roll(wanted[loop], 1)
        starts |= ~wanted[loop]
        loop, starts = (np.roll(own, -starts.argmax()) for own in (loop, starts))
        sides += [own for own in np.split(loop, np.flatnonzero(starts)[1:]) if wanted[own[0]]]
    for word, found, most in (("side", sides, _MOST_SIDES), ("hole", holes, _MOST_HOLES)):
        yield from ((f"{word}_{n}", own) for n, own in enumerate(found, 1) if len(found) <= most)


def _side(outline: Outline, edges: Indices) -> tuple[str, str] | None:
    """The name and the test of these edges, if they are all that lies furthest one way."""
    centres, margin = outline.edges.centre, 1e-3 * outline.edges.length.min()
    for name, (axis, sign) in _SIDES.items():
        heights = sign * centres[:, axis]
        limit = _rounded(heights.max() - margin, margin)
        if np.array_equal(np.flatnonzero(heights > limit), np.sort(edges)):
            return name, f"{'xy'[axis]} {'<' if sign < 0 else '>'} {sign * limit + 0.0}"
    return None


def _boxes(outline: Outline, edges: Indices) -> str:
    """A box that holds the centres of these edges and no others, or a union of several."""
    centres, margin = outline.edges.centre, 0.1 * outline.edges.length[edges].min()
    twins = outline.contacts.seams[np.isin(outline.contacts.seams[:, 0], edges), 1]
    for _ in range(3):
        low = [_rounded(value - margin, margin) for value in centres[edges].min(axis=0)]
        high = [_rounded(value + margin, margin) for value in centres[edges].max(axis=0)]
        if len(_inside(centres, low, high)) == len(np.union1d(edges, twins)):
            break
        margin /= 100
    else:
        if len(edges) > 1:
            return " or ".join(_boxes(outline, half) for half in np.array_split(edges, 2))
    return " and ".join(f"{a} < {axis} < {b}" for a, axis, b in zip(low, "xy", high))


def _inside(points: Floats, low: list[float], high: list[float]) -> Indices:
    return np.flatnonzero(((points > low) & (points < high)).all(axis=1))


def _rounded(value: float, margin: float) -> float:
    """With as few digits as move it by no more than half the margin."""
    return round(float(value), -math.floor(math.log10(margin))) + 0.0
