"""The groups of a mesh with their sizes, as `check` and `init` list them."""

import numpy as np

from ..mesh.domain import Domain
from ..mesh.groups import Group, in_group
from ..mesh.simplex import signed_volumes
from ..support import parallel
from ..support.arrays import Floats, Indices

_MEASURES = {1: "length", 2: "area", 3: "volume"}


def describe_groups(domain: Domain) -> list[str]:
    """A line for each group, with its size."""
    facets, cells = domain.facets(), domain.marks["region"][: domain.owned]
    sides = (
        facets.label[facets.own],
        facets.area[facets.own],
        f"{facets.word}s, {_MEASURES[domain.dim - 1]}",
    )
    regions = cells, np.abs(signed_volumes(domain.corners())), f"cells, {_MEASURES[domain.dim]}"
    return [
        *(f"boundary {_size(domain, group, *sides)}" for group in domain.boundary_groups),
        *(f"region   {_size(domain, group, *regions)}" for group in domain.region_groups),
    ]


def _size(domain: Domain, group: Group, labels: Indices, sizes: Floats, words: str) -> str:
    own = sizes[in_group(labels, group)]
    count, size = parallel.total(domain.comm, np.array([len(own), own.sum()]))
    title = (
        f"{group.name} ({group.number})" if group.name and group.number is not None else group.title
    )
    inner = (
        f", and {group.inner_facets} {words.split(',')[0]} inside the mesh"
        if group.inner_facets
        else ""
    )
    return f"{title}: {count:,.0f} {words} {size:.6g}{inner}"
