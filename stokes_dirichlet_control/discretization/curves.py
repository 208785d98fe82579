"""Moving boundary vertices onto their true curves, without inverting a cell."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

from .. import parallel
from ..arrays import Floats, Indices, signed_areas
from ..compiler import evaluate
from ..errors import InputError, place
from ..mesh.cells import cell_nodes, distribute, global_nodes
from ..mesh.domain import Domain
from ..problem.fields import Field
from ..problem.parts import Part, part_of_labels
from ..solvers.linear import LU, LinearSolver
from ..solvers.matrices import Subspace
from .operators import assemble
from .spaces import from_nodes, nodal

_SQUEEZE = 0.5  # No move may leave a cell with less than this share of its area.


def check_curves(domain: Domain, parts: Sequence[Part]) -> None:
    """Refuse a curve that does not pass through the vertices of its part."""
    for curve, _, ends in _curved_edges(domain, parts):
        _displacements(domain, curve, ends, reach=0.1)


def fit_to_curves(domain: Domain, parts: Sequence[Part]) -> None:
    """Move the vertices of a newly refined domain, in place."""
    curved = _curved_edges(domain, parts)
    if not curved:
        return
    mesh = domain.mesh
    nodes, moves = global_nodes(mesh), np.zeros((len(mesh.geometry.x), 2))
    for curve, edges, ends in curved:
        vertices, first, counts = np.unique(edges, return_index=True, return_counts=True)
        # The ends of a part belong to its neighbours too, and stay.
        steps = _displacements(domain, curve, ends, reach=1.0)[first] * (counts > 1)[:, None]
        mine = np.isin(nodes, vertices)
        moves[mine] += steps[np.searchsorted(vertices, nodes[mine])]
    if _squeezes(domain, moves):
        moves = _spread_inwards(domain, moves)
    if _squeezes(domain, moves):
        parallel.log(domain.comm).warning(
            "Some vertices stop short of their curve, so that no cell inverts. "
            "Later refinements move them on."
        )
        while _squeezes(domain, moves):
            moves /= 2
    mesh.geometry.x[:, :2] += moves


def _curved_edges(domain: Domain, parts: Sequence[Part]) -> list[tuple[Field, Indices, Floats]]:
    """For each curve, the global vertices and the coordinates of all its edges."""
    if not any("curve" in part.data for part in parts):
        return []
    edges = domain.edges()
    owners, vertices, ends = part_of_labels(parts, edges.label), edges.vertices, edges.ends
    return [
        (part.data["curve"], vertices[owners == index], ends[owners == index])
        for index, part in enumerate(parts)
        if "curve" in part.data and index in owners
    ]


def _displacements(domain: Domain, curve: Field, ends: Floats, reach: float) -> Floats:
    """The way from each end of each edge to the curve, which may be `reach` edge lengths long."""
    points = ends.reshape(-1, 2)
    steps = parallel.on_root(domain.comm, partial(_project, curve, points)) - points
    lengths = np.repeat(np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1), 2)
    # Neighbours can be much shorter than the edge that was cut, so the longest edge sets the scale.
    for point in points[~(np.linalg.norm(steps, axis=1) <= reach * lengths.max())][:1]:
        raise InputError(f"{curve.key}: its zero set does not pass near the vertex {place(point)}.")
    return steps


def _project(curve: Field, points: Floats) -> Floats:
    """Newton's method along the gradient. Points that do not converge become NaN."""
    # UFL is evaluated on cells, so each point gets a triangle of its own, with it as vertex 0.
    size = np.abs(points).max()
    triangle = size * np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
    cells = np.arange(len(points), dtype=np.int32)
    corners = (points[:, None] + triangle).reshape(-1, 2)
    probe = distribute(MPI.COMM_SELF, corners, np.arange(len(corners)).reshape(-1, 3))
    level = curve.expression(probe, cells)
    with_gradient = ufl.as_vector([level, *ufl.grad(level)])
    order = np.asarray(probe.topology.original_cell_index)
    points = points[order]
    for _ in range(50):
        probe.geometry.x[cell_nodes(probe), :2] = points[:, None] + triangle
        values = evaluate(probe, with_gradient, np.zeros((1, 2)), cells)[:, 0]
        with np.errstate(all="ignore"):
            steps = values[:, :1] * values[:, 1:] / (values[:, 1:] ** 2).sum(axis=1, keepdims=True)
        steps[values[:, 0] == 0] = 0
        points = points - steps
        if not (np.abs(steps) > 1e-15 * size).any():
            break
    return np.where(np.abs(steps) <= 1e-12 * size, points, np.nan)[np.argsort(order)]


def _squeezes(domain: Domain, moves: Floats) -> bool:
    corners = domain.corners()
    moved = corners + moves[cell_nodes(domain.mesh)[: domain.owned]]
    return parallel.any_rank(
        domain.comm, (signed_areas(moved) / signed_areas(corners) < _SQUEEZE).any()
    )


def _spread_inwards(domain: Domain, moves: Floats) -> Floats:
    """Let the interior follow the boundary. Small cells are stiff, and so keep their shape."""
    mesh = domain.mesh
    space = fem.functionspace(mesh, ("Lagrange", 1, (2,)))
    count = space.dofmap.index_map.size_local
    row = np.empty(len(moves), dtype=int)
    row[cell_nodes(mesh)] = space.dofmap.list
    held = np.isin(global_nodes(mesh), domain.edges().vertices)
    by_row = np.argsort(row)[:count]
    given, inside = moves[by_row], np.repeat(~held[by_row], 2).astype(float)
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    stiffened = ufl.inner(ufl.grad(u), ufl.grad(v)) / ufl.CellVolume(mesh) * ufl.dx
    with ExitStack() as stack:
        matrix = assemble(mesh, stiffened, stack)
        solver = LinearSolver(
            "mesh", matrix.restricted(Subspace(mesh.comm, stack, inside), stack), LU
        )
        spread = given.ravel() - solver.solve(inside * (matrix @ given.ravel()))
    return nodal(from_nodes(space, spread))[row]
