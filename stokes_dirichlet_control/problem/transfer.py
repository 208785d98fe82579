"""A user's DOLFINx Function, sampled on the current mesh."""

from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..fem.function_spaces import shared_space
from ..mesh.cells import cell_corners
from ..mesh.locating import locate
from ..mesh.simplex import with_first_weight
from ..support import parallel
from ..support.arrays import Floats, Indices
from ..support.errors import InputError, place


def transfer(key: str, source: fem.Function, mesh: Mesh, cells: Indices) -> Any:
    """Interpolate from the user's own mesh, so that each level sees the data in full detail.

    The points lie inside the cells, so the result is exact on any refinement of that mesh,
    for discontinuous data too.
    """
    origin, element = source.function_space.mesh, source.ufl_element()
    if np.dtype(source.dtype).kind != "f":
        raise InputError(f"{key}: a Function must be real.")
    if origin is mesh:
        return source
    if origin.topology.dim != mesh.topology.dim or element.is_quadrature:
        raise InputError(f"{key}: the Function has no values at the points of this domain.")
    if element.is_mixed:
        parts = [transfer(key, part, mesh, cells) for part in source.split()]
        return ufl.as_vector(
            [part[index] for part in parts for index in np.ndindex(part.ufl_shape)]
        )
    whole = source.collapse() if source.function_space.component() else source
    return _interpolant(key, whole, mesh, cells)


def _interpolant(key: str, source: fem.Function, mesh: Mesh, cells: Indices) -> fem.Function:
    degree = max(source.ufl_element().embedded_superdegree, 2)
    element = basix.ufl.element(
        "DG",
        mesh.basix_cell(),
        degree,
        lagrange_variant=basix.LagrangeVariant.gl_centroid,
        shape=source.ufl_shape or None,
    )
    space = shared_space(mesh, element)
    nodes, target = space.element.interpolation_points, space.function()
    points = with_first_weight(nodes) @ cell_corners(mesh)[cells]
    values = sample(key, source, points.reshape(-1, points.shape[2]), mesh.comm)
    values = values.reshape(len(cells), len(nodes), space.dofmap.bs)
    is_nodal = source.function_space.element.interpolation_ident
    if is_nodal and source.ufl_element().embedded_subdegree <= 1:
        bernstein = basix.tabulate_polynomials(
            basix.PolynomialType.bernstein, mesh.basix_cell(), degree, nodes
        )
        values = _limited(values, np.linalg.inv(bernstein.T) @ values, *_range(source))
    target.x.array.reshape(-1, space.dofmap.bs)[space.dofmap.list[cells]] = values
    target.x.scatter_forward()
    return target


def sample(key: str, source: fem.Function, points: Floats, comm: parallel.Comm) -> Floats:
    """The values in the source's mesh, or just outside it beyond a curved wall."""
    for reach in (1e-10, 0.25):
        located = locate(source.function_space.mesh, points, reach)
        if not parallel.any_rank(comm, not located.found.all()):
            values = source.eval(located.points, located.cells)
            return located.reply(values.reshape(-1, int(np.prod(source.ufl_shape))))
    where = place(parallel.concatenate(comm, points[~located.found][:1])[0])
    raise InputError(f"{key}: the Function's mesh does not reach the point {where}.")


def _range(source: fem.Function) -> tuple[Floats, Floats]:
    """The least and the greatest value of each component of a function of degree 0 or 1."""
    space = source.function_space
    rows = source.x.array.reshape(-1, space.dofmap.index_map_bs)
    local = [np.fmin.reduce(rows, initial=np.inf), np.fmax.reduce(rows, initial=-np.inf)]
    ends = np.array(space.mesh.comm.allgather(local), dtype=float)
    return ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)


def _limited(values: Floats, coefficients: Floats, low: Floats, high: Floats) -> Floats:
    """Shrink each cell's polynomial towards its mean until it stays in range, as a mask must.

    Arrays are (cell, node, component). A polynomial lies between its Bernstein `coefficients`.
    """
    mean = coefficients.mean(axis=1, keepdims=True)
    swings, centre = coefficients - mean, mean.clip(low, high)
    room = np.where(swings > 0, high - centre, centre - low)
    shares = np.divide(room, np.abs(swings), out=np.ones_like(room), where=np.abs(swings) > room)
    return centre + shares.min(axis=1, keepdims=True) * (values - mean)
