"""A domain from a DOLFINx mesh that the user already has."""

from collections.abc import Callable, Mapping
from typing import Any

import dolfinx.mesh
import numpy as np
from dolfinx.mesh import CellType, Mesh, MeshTags

from ..support import parallel
from ..support.arrays import Floats, Indices, Mask
from ..support.errors import InputError
from .axis import with_axis
from .cells import coordinates, global_nodes
from .domain import Domain
from .groups import Group
from .triangulation import Triangulation, build_domain

type Selection = MeshTags | Mapping[str, Callable[[Floats], Mask] | Indices] | None


def wrap_mesh(
    mesh: Mesh, *, boundaries: Selection = None, regions: Selection = None, axis: str | None = None
) -> Domain:
    """Make a domain from a DOLFINx mesh.

    Args:
        mesh: Of triangles or tetrahedra. It is copied.
        boundaries: Mesh tags, whose values become numbered groups. Or a mapping from names to local
            entity indices such as `tags.find(1)`, or to locators that are true at all of an
            entity's vertices.
        regions: The same for cells.
        axis: "x" or "y", if the mesh is half a section of a body of revolution about that.
    """
    simplices = (CellType.triangle, CellType.tetrahedron)
    if not isinstance(mesh, Mesh) or mesh.topology.cell_type not in simplices:
        raise InputError("wrap_mesh needs a DOLFINx mesh of triangles or tetrahedra.")
    comm, top, heights = mesh.comm, mesh.topology.dim, mesh.geometry.x[:, mesh.topology.dim :]
    if parallel.any_rank(comm, heights.size and np.ptp(heights) > 0):
        raise InputError("wrap_mesh needs triangles in a plane of constant z.")
    if mesh.geometry.dofmaps[0].shape[1] > top + 1:
        parallel.log(comm).warning("The mesh's curved cells are replaced by straight ones.")
    mesh.topology.create_connectivity(top - 1, top)
    mesh.topology.create_connectivity(top, top)
    nodes, cells = global_nodes(mesh), mesh.topology.index_map(top)

    def vertices(dim: int, entities: Indices) -> Indices:
        return nodes[dolfinx.mesh.entities_to_geometry(mesh, dim, entities)[:, : dim + 1]]

    def gather(rows: Indices) -> Any:
        shares = comm.gather(rows)
        return None if shares is None else np.concatenate(shares)

    parts = _select("boundaries", mesh, top - 1, boundaries)
    areas = _select("regions", mesh, top, regions)
    whole = Triangulation(
        gather(coordinates(mesh)[: mesh.geometry.index_map().size_local].astype(float)),
        gather(vertices(top, np.arange(cells.size_local, dtype=np.int32))),
        {group: gather(vertices(top - 1, facets)) for group, facets in parts.items()},
        {group: gather(cells.local_to_global(local)) for group, local in areas.items()},
    )
    return with_axis(build_domain(comm, lambda: whole), axis)


def _select(key: str, mesh: Mesh, dim: int, selection: Selection) -> dict[Group, Indices]:
    if isinstance(selection, MeshTags) and selection.dim == dim:
        numbers = parallel.distinct(mesh.comm, selection.values)
        return {Group(None, int(number)): selection.find(number) for number in numbers}
    if not isinstance(selection, Mapping | None):
        raise InputError(f"{key} must be mesh tags of dimension {dim}, or a mapping from names.")
    return {
        Group(str(name), None): _entities(f"{key}[{name!r}]", mesh, dim, chosen)
        for name, chosen in (selection or {}).items()
    }


def _entities(key: str, mesh: Mesh, dim: int, chosen: Any) -> Indices:
    if callable(chosen) and dim == mesh.topology.dim:
        return dolfinx.mesh.locate_entities(mesh, dim, chosen)
    if callable(chosen):
        return dolfinx.mesh.locate_entities_boundary(mesh, dim, chosen)
    entities, known = np.asarray(chosen), mesh.topology.index_map(dim)
    with parallel.together(mesh.comm):
        in_range = np.isin(entities, np.arange(known.size_local + known.num_ghosts))
        if entities.ndim != 1 or entities.dtype == bool or not in_range.all():
            raise InputError(f"{key} must be a locator function or an array of entity indices.")
    return entities.astype(np.int32)
