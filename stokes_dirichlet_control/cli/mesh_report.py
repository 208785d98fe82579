"""The groups of a mesh with their sizes, as `check` and `init` list them."""

import numpy as np

from ..mesh.domain import Domain
from ..mesh.groups import Group, in_group
from ..mesh.simplex import signed_volumes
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
