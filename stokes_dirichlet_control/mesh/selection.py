"""Groups that are made by a test of position, on top of those that a mesh came with."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..support import parallel
from ..support.arrays import Floats, Indices, Mask
from .cells import cell_corners
from .domain import Domain
from .groups import Group
from .marks import INTERIOR

type Tests = Mapping[Group, Callable[[Floats], Mask]]  # Each of the centres, by row.


def with_selections(domain: Domain, boundaries: Tests, regions: Tests) -> Domain:
    """The domain with these selected groups, and no others. All ranks must call this.

    A selection that the domain already has is kept, so that refinement does not move it.
    """
    if _is_made(domain.boundary_groups, boundaries) and _is_made(domain.region_groups, regions):
        return domain
    marks, corners = domain.marks.copy(), cell_corners(domain.mesh)
    outer = marks["facets"] != INTERIOR
    cells, sides = np.nonzero(outer)
    middles = corners[cells[:, None], domain.cell.facets[sides]].mean(axis=1)
    labels, on_axis = marks["facets"][outer], domain.body.label
    marks["facets"][outer], boundary_groups = _select(
        domain.comm, labels, middles, domain.boundary_groups, boundaries, on_axis
    )
    marks["region"], region_groups = _select(
        domain.comm, marks["region"], corners.mean(axis=1), domain.region_groups, regions
    )
    return replace(
        domain, marks=marks, boundary_groups=boundary_groups, region_groups=region_groups
    )


def _is_made(groups: Sequence[Group], tests: Tests) -> bool:
    return {replace(g, labels=()) for g in groups if g.where is not None} == set(tests)


def _select(
    comm: parallel.Comm,
    labels: Indices,
    centres: Floats,
    groups: Sequence[Group],
    tests: Tests,
    barred: int | None = None,
) -> tuple[Indices, list[Group]]:
    groups = [g for g in groups if g.where is None or replace(g, labels=()) in tests]
    made = {replace(group, labels=()) for group in groups}
    for group, test in tests.items():
        if group not in made:
            with parallel.together(comm):
                chosen = test(centres) & (labels != barred)
            labels, groups, selected = _split_labels(comm, labels, chosen, groups)
            groups.append(replace(group, labels=selected))
    return labels, groups


def _split_labels(
    comm: parallel.Comm, labels: Indices, chosen: Mask, groups: Sequence[Group]
) -> tuple[Indices, list[Group], tuple[int, ...]]:
    """Give the chosen entities new labels, which their old groups hold too."""
    split, kept = (parallel.distinct(comm, labels[cells]) for cells in (chosen, ~chosen))
    new = np.r_[0, split, kept].max() + 1 + np.arange(len(split))
    labels = labels.copy()
    labels[chosen] = new[np.searchsorted(split, labels[chosen])]

    def renewed(old: Sequence[int]) -> tuple[int, ...]:
        return tuple(np.r_[kept[np.isin(kept, old)], new[np.isin(split, old)]].tolist())

    return labels, [replace(g, labels=renewed(g.labels)) for g in groups], tuple(new.tolist())


def as_own_groups(groups: Sequence[Group]) -> list[Group]:
    """The groups for storing: selections become plain groups, and take any namesake's name."""
    names = {group.name for group in groups if group.where is not None}
    return [
        replace(g, where=None, name=None if g.where is None and g.name in names else g.name)
        for g in groups
    ]


def continuing(stored: Domain, first: Domain) -> Domain:
    """A domain from a checkpoint, as the refinement of `first` that it is."""

    def selected(groups: Sequence[Group], like: Sequence[Group]) -> list[Group]:
        wheres = {group.name: group.where for group in like if group.where is not None}
        return [replace(group, where=wheres.get(group.name)) for group in groups]

    return replace(
        stored,
        boundary_groups=selected(stored.boundary_groups, first.boundary_groups),
        region_groups=selected(stored.region_groups, first.region_groups),
        outline=first.outline,
    )
