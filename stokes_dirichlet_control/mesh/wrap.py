"""A domain from a DOLFINx mesh that the user already has."""

from collections.abc import Callable, Mapping
from typing import Any

import dolfinx.mesh
import numpy as np
from dolfinx.mesh import CellType, Mesh, MeshTags

from ..errors import InputError
from ..support import parallel
from ..support.arrays import Floats, Indices, Mask
from .cells import global_nodes
from .domain import Domain
from .groups import Group
from .triangulation import Triangulation, build_domain

type Selection = MeshTags | Mapping[str, Callable[[Floats], Mask] | Indices] | None


def wrap_mesh(mesh: Mesh, *, boundaries: Selection = None, regions: Selection = None) -> Domain:
    """Make a domain from a plane DOLFINx mesh of triangles, which is copied and left as it is.

    `boundaries` and `regions` are each either mesh tags, whose values become numbered groups,
    or a mapping from names to locator functions or to local entity indices such as
    `tags.find(1)`. An entity is located if the function is true at all its vertices.
    """
    if not isinstance(mesh, Mesh) or mesh.topology.cell_type != CellType.triangle:
        raise InputError("wrap_mesh needs a DOLFINx mesh of triangles.")
    comm, heights = mesh.comm, mesh.geometry.x[:, 2]
    if parallel.any_rank(comm, heights.size and np.ptp(heights) > 0):
        raise InputError("wrap_mesh needs a mesh in a plane of constant z.")
    if mesh.geometry.dofmaps[0].shape[1] > 3:
        parallel.log(comm).warning("The mesh's curved cells are replaced by straight triangles.")
    mesh.topology.create_connectivity(1, 2)
    mesh.topology.create_connectivity(2, 2)
    nodes, cells = global_nodes(mesh), mesh.topology.index_map(2)

    def vertices(dim: int, entities: Indices) -> Indices:
        return nodes[dolfinx.mesh.entities_to_geometry(mesh, dim, entities)[:, : dim + 1]]

    def gather(rows: Indices) -> Any:
        shares = comm.gather(rows)
        return None if shares is None else np.concatenate(shares)

    curves, areas = _select(mesh, 1, boundaries), _select(mesh, 2, regions)
    whole = Triangulation(
        gather(mesh.geometry.x[: mesh.geometry.index_map().size_local, :2].astype(float)),
        gather(vertices(2, np.arange(cells.size_local, dtype=np.int32))),
        {group: gather(vertices(1, edges)) for group, edges in curves.items()},
        {group: gather(cells.local_to_global(own)) for group, own in areas.items()},
    )
    return build_domain(comm, lambda: whole)


def _select(mesh: Mesh, dim: int, selection: Selection) -> dict[Group, Indices]:
    key = "boundaries" if dim == 1 else "regions"
    if isinstance(selection, MeshTags) and selection.dim == dim:
        numbers = np.unique(parallel.concatenate(mesh.comm, np.unique(selection.values)))
        return {Group(None, int(number)): selection.find(number) for number in numbers}
    if not isinstance(selection, Mapping | None):
        raise InputError(f"{key} must be mesh tags of dimension {dim}, or a mapping from names.")
    return {
        Group(str(name), None): _entities(f"{key}[{name!r}]", mesh, dim, chosen)
        for name, chosen in (selection or {}).items()
    }


def _entities(key: str, mesh: Mesh, dim: int, chosen: Any) -> Indices:
    if callable(chosen):
        locate = dolfinx.mesh.locate_entities_boundary if dim == 1 else dolfinx.mesh.locate_entities
        return locate(mesh, dim, chosen)
    entities, known = np.asarray(chosen), mesh.topology.index_map(dim)
    with parallel.together(mesh.comm):
        in_range = np.isin(entities, np.arange(known.size_local + known.num_ghosts))
        if entities.ndim != 1 or not in_range.all():
            raise InputError(f"{key} must be a locator function or an array of entity indices.")
    return entities.astype(np.int32)
