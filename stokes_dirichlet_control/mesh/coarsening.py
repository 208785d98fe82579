"""A much coarser mesh of about the same plane domain, which has some of its boundary vertices."""

from dataclasses import dataclass, replace

import numpy as np

from ..support import parallel
from ..support.arrays import Floats, Indices, components
from ..support.constants import CORNER
from .cells import distribute, follow_cells
from .domain import Domain
from .facets import Facets
from .holding import hold
from .marks import INTERIOR, marks_type
from .shape.arcs import loops

_ACROSS = 4  # The fewest cells across a passage of mean width.


@dataclass(frozen=True)
class _Triangles:
    """Anticlockwise triangles. `sides` has the fine facet at which each boundary side starts."""

    points: Floats
    cells: Indices
    sides: Indices
    pieces: Indices


def coarsened(domain: Domain, cells: float, most: float) -> Domain | None:
    """A mesh of about so many cells, or None if the shape needs over `most`. It is collective."""
    comm, facets = domain.comm, domain.facets()
    found = parallel.on_root(comm, lambda: _triangulate(facets, cells, most))
    if found is None:
        return None
    marks = np.zeros(len(found.cells), marks_type(2))
    marks["facets"] = np.where(found.sides == INTERIOR, INTERIOR, facets.label[found.sides])
    marks["piece"] = found.pieces
    marks["region"] = _regions_at(domain, found.points[found.cells].mean(axis=1))
    share = slice(None if comm.rank == 0 else 0)
    mesh = distribute(comm, found.points[share], found.cells[share])
    return replace(domain, mesh=mesh, marks=follow_cells(mesh, marks[share]))


def _regions_at(domain: Domain, points: Floats) -> Floats:
    labels = parallel.distinct(domain.comm, domain.marks["region"])
    if len(labels) == 1:
        return labels
    held, found = hold(domain, points), np.zeros(len(points))
    found[held.index] = domain.marks["region"][held.cells]
    return parallel.total(domain.comm, found)


def _triangulate(facets: Facets, cells: float, most: float) -> _Triangles | None:
    from scipy.spatial import Delaunay, KDTree  # Slow to import.

    low, high = facets.box
    area = facets.area @ np.vecdot(facets.centre - low, facets.normal) / 2
    size = min(np.sqrt(2 * area / cells), 2 * area / facets.area.sum() / _ACROSS)
    chains = [_thinned(facets, loop, size) for loop in loops(facets)]
    kept = np.concatenate(chains)
    if 2 * area / size**2 + len(kept) > most or np.prod((high - low) / size + 4) > 4 * most:
        return None
    # In units of the size. The lattice reaches past the boundary, so that Qhull's hull is not it.
    outer, lattice = (facets.corners[kept, 0] - low) / size, _lattice((high - low) / size)
    lattice = lattice[KDTree(outer).query(lattice)[0] > 0.75]
    delaunay = Delaunay(np.r_[outer, lattice])
    position = np.empty(len(facets), dtype=int)
    position[kept] = np.arange(len(kept))
    following = position[np.concatenate([np.roll(chain, -1) for chain in chains])]
    points = np.r_[facets.corners[kept, 0], low + size * lattice]
    return _inside(points, delaunay.simplices, delaunay.neighbors, following, kept, facets.piece)


def _thinned(facets: Facets, loop: Indices, size: float) -> Indices:
    """The edges of a loop whose first vertices are kept: at corners, new labels, and between."""
    normals, labels = facets.normal[loop], facets.label[loop]
    turns = np.arccos(np.vecdot(normals, np.roll(normals, 1, axis=0)).clip(-1, 1))
    is_forced = (turns > CORNER) | (labels != np.roll(labels, 1))
    is_forced[0] = True
    lengths = np.maximum(facets.area[loop] / size, ~is_forced * turns / CORNER)
    kept = []
    for stretch in np.split(np.arange(len(loop)), np.flatnonzero(is_forced)[1:]):
        reached = np.r_[0, np.cumsum(lengths[stretch])]
        marks = np.linspace(0, reached[-1], int(np.ceil(reached[-1])), endpoint=False)
        kept.append(stretch[np.unique(np.searchsorted(reached, marks, "right") - 1)])
    return loop[np.concatenate(kept)]


def _lattice(extent: Floats) -> Floats:
    """Points about 1 apart, in rows that are shifted by turns."""
    x, y = np.meshgrid(*(np.arange(-2.0, length + 2) for length in extent))
    x[1::2] += 0.5
    return np.column_stack([x.ravel(), y.ravel()])


def _inside(
    points: Floats,
    triangles: Indices,
    neighbours: Indices,
    following: Indices,
    kept: Indices,
    pieces: Indices,
) -> _Triangles | None:
    """The triangles left of the edges from each point to its `following`, if all are edges."""
    starts, ends = np.roll(triangles, -1, axis=1), np.roll(triangles, -2, axis=1)
    after = np.pad(following, (0, len(points) - len(following)), constant_values=-1)
    is_side = after[starts] == ends
    if np.count_nonzero(is_side) != len(following):
        return None
    cell, side = np.nonzero(~is_side & (after[ends] != starts) & (neighbours >= 0))
    patches = components(np.c_[cell, neighbours[cell, side]], len(triangles))
    piece_of_patch = np.full(patches.max() + 1, -1)
    piece_of_patch[patches[np.nonzero(is_side)[0]]] = pieces[kept[starts[is_side]]]
    is_fluid = piece_of_patch[patches] >= 0
    if (neighbours[is_fluid] < 0).any():  # Loops have crossed, and the fluid has leaked out.
        return None
    sides = np.full(triangles.shape, INTERIOR)
    sides[is_side] = kept[starts[is_side]]
    used, cells = np.unique(triangles[is_fluid], return_inverse=True)
    return _Triangles(
        points[used], cells.reshape(-1, 3), sides[is_fluid], piece_of_patch[patches[is_fluid]]
    )
