"""Function spaces that all who work on one mesh share.

Each DOLFINx space, and in parallel each vector, holds MPI communicators, of which MPICH has
2,048. Shared, they cost the same for one kept solution as for thousands.
"""

from functools import cache, cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from dolfinx import cpp, fem, la
from dolfinx.mesh import CellType, Mesh

from ..support import parallel


class Space(fem.FunctionSpace):
    """A function space whose functions share their communicators."""

    scalars: "Space | None" = None  # The space of one component, if there are several.

    @cached_property
    def _zeros(self) -> Any:
        return la.vector(self.dofmap.index_map, self.dofmap.index_map_bs)._cpp_object

    def function(self, name: str = "f") -> fem.Function:
        """A new function that is zero."""
        return fem.Function(self, la.Vector(type(self._zeros)(self._zeros)), name=name)


_IN_USE: WeakValueDictionary[tuple[int, Any], Space] = WeakValueDictionary()


@cache
def _compiled(cell: CellType, element: Any) -> tuple[Any, Any]:
    """The element and the layout of its nodes. `fem.functionspace` makes them for each mesh."""
    compiled = fem.finiteelement(cell, element, np.float64)._cpp_object
    return compiled, cpp.fem.create_element_dof_layout(compiled, [])


def shared_space(mesh: Mesh, element: Any) -> Space:
    """The space of a Basix element. All ranks must call this."""
    space = _IN_USE.get((id(mesh), element))
    # The ranks may have let go of it at different times.
    if parallel.any_rank(mesh.comm, space is None) or space is None:
        space = _IN_USE[id(mesh), element] = _new_space(mesh, element)
    return space


def _new_space(mesh: Mesh, element: Any) -> Space:
    """Vectors and tensors take the numbering of their components' nodes."""
    (compiled, layout), block = _compiled(mesh.topology.cell_type, element), element.block_size
    scalars = None
    if block > 1:
        scalars = shared_space(mesh, element.sub_elements[0])
        nodes = cpp.graph.AdjacencyList_int32(scalars.dofmap.list)
        dofmap = cpp.fem.DofMap(layout, scalars.dofmap.index_map, block, nodes, block)
    else:
        dofmap = cpp.fem.create_dofmap(mesh.comm, mesh.topology._cpp_object, compiled)
    space = Space(mesh, element, cpp.fem.FunctionSpace_float64(mesh._cpp_object, compiled, dofmap))
    space.scalars = scalars
    return space
