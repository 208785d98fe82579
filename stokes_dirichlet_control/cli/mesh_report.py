"""The groups of a mesh with their sizes, as `check` and `init` list them."""

import numpy as np

from ..mesh.domain import Domain
from ..mesh.groups import Group, in_group
from ..support import parallel
from ..support.arrays import Floats, Indices, edge_lengths, signed_areas


def describe_groups(domain: Domain) -> list[str]:
    """A line for each group, with its size."""
    corners, (cells, edges) = domain.corners(), domain.boundary_facets().T
    curves = domain.marks["edges"][cells, edges], edge_lengths(corners)[cells, edges]
    regions = domain.marks["region"][: domain.owned], np.abs(signed_areas(corners))
    return [
        *(f"boundary {_size(domain, g, *curves, 'edges, length')}" for g in domain.boundary_groups),
        *(f"region   {_size(domain, g, *regions, 'cells, area')}" for g in domain.region_groups),
    ]


def _size(domain: Domain, group: Group, labels: Indices, sizes: Floats, words: str) -> str:
    own = sizes[in_group(labels, group)]
    count, size = parallel.total(domain.comm, np.array([len(own), own.sum()]))
    title = (
        f"{group.name} ({group.number})" if group.name and group.number is not None else group.title
    )
    inner = f", and {group.inner_edges} edges inside the mesh" if group.inner_edges else ""
    return f"{title}: {count:,.0f} {words} {size:.6g}{inner}"
