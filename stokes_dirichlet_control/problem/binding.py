"""Users' UFL expressions and DOLFINx Functions, carried over to the current mesh."""

from typing import Any

import basix
import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.classes import GeometricQuantity, IntValue, Power, ScalarValue

from .. import parallel
from ..arrays import Indices
from ..compiler import Parameter
from ..errors import InputError, place


def bind(key: str, expression: Any, mesh: Mesh, cells: Indices) -> Any:
    """The expression on `mesh`, valid on `cells`, with its numbers turned into parameters."""
    done: dict[int, Any] = {}

    def visit(node: Any) -> Any:
        if isinstance(node, ScalarValue):
            return Parameter(mesh, float(node))
        if id(node) not in done:
            done[id(node)] = rebuild(node)
        return done[id(node)]

    def rebuild(node: Any) -> Any:
        if isinstance(node, fem.Function):
            return transfer(key, node, mesh, cells)
        if isinstance(node, fem.Constant):
            return Parameter(mesh, node.value)
        if isinstance(node, GeometricQuantity):
            return type(node)(mesh)
        if isinstance(node, Power) and isinstance(node.ufl_operands[1], IntValue):
            return visit(node.ufl_operands[0]) ** node.ufl_operands[1]
        operands = [visit(operand) for operand in node.ufl_operands]
        return node._ufl_expr_reconstruct_(*operands) if operands else node

    return visit(expression)


def transfer(key: str, source: fem.Function, mesh: Mesh, cells: Indices) -> fem.Function:
    """Interpolate from the user's own mesh, so that each level sees the data in full detail.

    The points lie inside the cells, so the result is exact on any refinement of that mesh,
    for discontinuous data too.
    """
    if source.function_space.mesh is mesh:
        return source
    element = basix.ufl.element(
        "DG",
        "triangle",
        max(source.ufl_element().embedded_superdegree, 2),
        lagrange_variant=basix.LagrangeVariant.gl_centroid,
        shape=source.ufl_shape or None,
    )
    target = fem.Function(fem.functionspace(mesh, element))
    cells = np.asarray(cells, dtype=np.int32)
    target.interpolate_nonmatching(source, cells, _locate(key, source, target, cells))
    target.x.scatter_forward()
    return target


def _locate(key: str, source: fem.Function, target: fem.Function, cells: Indices) -> Any:
    """Find the target's points in the source's mesh, or just outside it beyond a curved wall."""
    space, origin = target.function_space, source.function_space.mesh
    comm = space.mesh.comm
    sizes = origin.h(2, np.arange(origin.topology.index_map(2).size_local, dtype=np.int32))
    for reach in (1e-10, 0.25):
        padding = reach * parallel.maximum(comm, sizes)
        found = fem.create_interpolation_data(space, source.function_space, cells, padding)
        lost = np.flatnonzero(np.asarray(found.src_owner) < 0)
        if not parallel.any_rank(comm, len(lost)):
            return found
    points = space.tabulate_dof_coordinates()[space.dofmap.list[cells].ravel()[lost[:1]], :2]
    where = place(parallel.concatenate(comm, points)[0])
    raise InputError(f"{key}: the Function's mesh does not reach the point {where}.")
