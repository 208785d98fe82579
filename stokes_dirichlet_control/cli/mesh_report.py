"""What the command says of a mesh: its groups with their sizes, and its curves."""

import numpy as np

from ..mesh.domain import Domain
from ..mesh.groups import Group, in_group
from ..mesh.simplex import signed_volumes
from ..problem.problem import Problem
from ..support import parallel
from ..support.arrays import Floats, Indices

_MEASURES = {1: "length", 2: "area", 3: "volume"}


def describe_groups(domain: Domain, most: int | None = None) -> list[str]:
    """A line for each group, with its size, for at `most` so many of each kind."""
    facets, cells = domain.facets(), domain.marks["region"][: domain.owned]
    sides = (
        facets.label[facets.own],
        facets.area[facets.own],
        f"{facets.word}s, {_MEASURES[domain.dim - 1]}",
    )
    regions = cells, np.abs(signed_volumes(domain.corners())), f"cells, {_MEASURES[domain.dim]}"
    kinds = ("boundary", domain.boundary_groups, sides), ("region  ", domain.region_groups, regions)
    lines = []
    for kind, groups, entities in kinds:
        lines += [f"{kind} {_size(domain, group, *entities)}" for group in groups[:most]]
        if most and len(groups) > most:
            lines.append(f"{kind} ... and {len(groups) - most:,} more")
    return lines


def describe_curves(problem: Problem) -> str | None:
    """A line that names the curves that have been recognised, if any."""
    outline, facets, found = problem.domain.outline, problem.domain.facets(), []
    for part in problem.statement.parts:
        if part.follows_outline:
            own = outline.facets.covering(facets, in_group(facets.label, part.group))
            names = outline.shape.names(own[outline.shape.bent[own]])
            found.append(f"{part.name} ({', '.join(names)})")
    if not found:
        return None
    return f'Recognised as curved: {", ".join(found)}. To keep the corners, set curve = "none".'


def _size(domain: Domain, group: Group, labels: Indices, sizes: Floats, words: str) -> str:
    in_part = sizes[in_group(labels, group)]
    count, size = parallel.total(domain.comm, np.array([len(in_part), in_part.sum()]))
    title = (
        f"{group.name} ({group.number})" if group.name and group.number is not None else group.title
    )
    inner = (
        f", and {group.inner_facets} {words.split(',')[0]} inside the mesh"
        if group.inner_facets
        else ""
    )
    return f"{title}: {count:,.0f} {words} {size:.6g}{inner}"
