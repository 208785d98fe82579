"""Moving boundary vertices onto their true curves, without inverting a cell."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial

import numpy as np
import ufl
from mpi4py import MPI

from ..assembly.compiler import evaluate
from ..assembly.function_spaces import shared_space
from ..errors import InputError, place
from ..mesh.cells import cell_nodes, distribute, global_nodes
from ..mesh.domain import Domain
from ..mesh.facets import Edges
from ..problem.fields import Field
from ..problem.parts import Part, part_of_labels
from ..solvers.linear import LU, LinearSolver
from ..solvers.matrices import Subspace
from ..support import parallel
from ..support.arrays import Floats, Mask, signed_areas
from .operators import assemble
from .spaces import from_nodes, nodal

_SQUEEZE = 0.5  # No move may leave a cell with less than this share of its area.


def check_curves(domain: Domain, parts: Sequence[Part]) -> None:
    """Refuse a curve that does not pass through the vertices of its part."""
    edges = domain.edges()
    for part, own in _with_edges(edges, parts):
        if "curve" in part.data:
            _displacements(domain, part.data["curve"], edges.ends[own], reach=0.1)


def warn_of_polygons(domain: Domain, parts: Sequence[Part]) -> None:
    """Refining a polygon converges to the polygon's flow, which can be far from its curve's."""
    edges = domain.edges()
    bent = domain.outline.bent[domain.outline.ancestors(edges)]
    for part, own in _with_edges(edges, parts):
        if not part.is_curved and bent[own].any():
            parallel.log(domain.comm).warning(
                f"boundary.{part.name} looks like a curve at {place(edges.centre[own & bent][0])}, "
                'but is solved as a polygon. If it is meant to be smooth, add curve = "auto".'
            )


def fit_to_curves(domain: Domain, parts: Sequence[Part]) -> None:
    """Move the vertices of a newly refined domain, in place."""
    if not any(part.is_curved for part in parts):
        return
    mesh, edges = domain.mesh, domain.edges()
    nodes, moves = global_nodes(mesh), np.zeros((len(mesh.geometry.x), 2))
    for part, own in _with_edges(edges, parts):
        if not part.is_curved:
            continue
        vertices, first, counts = np.unique(
            edges.vertices[own], return_index=True, return_counts=True
        )
        # The ends of a part belong to its neighbours too, and stay.
        steps = _steps_to_curve(domain, part, edges, own)[first] * (counts > 1)[:, None]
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


def _with_edges(edges: Edges, parts: Sequence[Part]) -> list[tuple[Part, Mask]]:
    owners = part_of_labels(parts, edges.label)
    return [(parts[index], owners == index) for index in np.unique(owners)]


def _steps_to_curve(domain: Domain, part: Part, edges: Edges, own: Mask) -> Floats:
    ends, outline = edges.ends[own], domain.outline
    if not part.follows_outline:
        return _displacements(domain, part.data["curve"], ends, reach=1.0)
    ancestors = outline.ancestors(edges)[own, None]
    steps = (outline.project(ends, ancestors) - ends) * outline.bent[ancestors, None]
    return steps.reshape(-1, 2)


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
    space = shared_space(mesh, mesh.ufl_domain().ufl_coordinate_element())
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
