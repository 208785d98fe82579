"""Multigrid for a Laplacian: down to P1 on the same mesh, and from there algebraically."""

from contextlib import ExitStack

import basix.ufl
import numpy as np
import scipy.sparse as sparse
from petsc4py import PETSc

from ...fem.function_spaces import shared_space
from ...fem.linear import LinearSolver, Options
from ...fem.matrices import Matrix, from_rows, keep
from ...fem.subspaces import Subspace
from ...support.arrays import Floats, Indices, for_each_component
from .spaces import Spaces


def prefixed(prefix: str, options: Options) -> Options:
    """The options of an inner solver."""
    return {prefix + key: value for key, value in options.items()}


_SMOOTHER = prefixed("mg_levels_", {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"})
ILU_SMOOTHER: Options = {"mg_levels_pc_type": "bjacobi"}
ALGEBRAIC_CYCLE: Options = {
    "ksp_type": "preonly",
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_coarse_eq_limit": 300,
    **_SMOOTHER,
}
CYCLE: Options = {
    "ksp_type": "preonly",
    "pc_type": "mg",
    "pc_mg_levels": 2,
    "pc_mg_type": "kaskade",  # Smoothing only after the coarse level does as well, under GMRES.
    "pc_mg_galerkin": "both",
    **_SMOOTHER,
    # Two forward sweeps do as much as a symmetric one, and the ranks can exchange between them.
    "mg_levels_pc_sor_local_forward": True,
    "mg_levels_pc_sor_its": 2,
    **prefixed("mg_coarse_", ALGEBRAIC_CYCLE),
}
KRYLOV: Options = {
    "ksp_type": "gmres",
    "ksp_pc_side": "right",
    "ksp_gmres_restart": 60,
    "ksp_max_it": 2000,
}


def with_fill(spaces: Spaces) -> Options:
    """The options of the ILU(1) smoother that stretched cells need, if the mesh has any.

    Their errors are smooth across the cell and rough along it. No coarse level sees these, and a
    factorisation without fill does not reach across. The ranks overlap, as they may be cut across.
    """
    if not spaces.domain.has_stretched_cells:
        return {}
    factor = prefixed("sub_pc_factor_", {"levels": 1, "mat_ordering_type": "rcm"})
    return prefixed("mg_levels_", {"pc_type": "asm", **factor})


def laplace_solver(name: str, spaces: Spaces, matrix: Matrix, subspace: Subspace) -> LinearSolver:
    """GMRES with multigrid, for one component's matrix that is restricted to the subspace."""

    def prepare(ksp: PETSc.KSP) -> None:
        set_levels(ksp, spaces, subspace, 1, matrix.stack)

    return LinearSolver(name, matrix, {**CYCLE, **KRYLOV, **with_fill(spaces)}, prepare)


def set_levels(
    ksp: PETSc.KSP, spaces: Spaces, subspace: Subspace, block: int, stack: ExitStack
) -> None:
    """Give a `CYCLE` its coarse space, for `block` values at each node."""
    cycle = keep(stack, ksp.getPC())
    if cycle.getType() != "mg":  # The user has chosen another.
        return
    with ExitStack() as scratch:
        ends, size = _vertices_of_nodes(spaces)
        of_vertex = (ends[:, :1] == ends[:, 1:]) * 0.5
        linear = keep(scratch, _from_vertices(spaces, ends, np.full(ends.shape, 0.5), size, block))
        copying = keep(scratch, _from_vertices(spaces, ends, np.tile(of_vertex, 2), size, block))
        fine = subspace.projection.petsc
        coarse = keep(scratch, fine.ptap(copying))
        # P1 functions of the subspace, and a vertex's own function for each held direction.
        shapes = keep(scratch, fine.matMult(linear))
        shapes.axpy(-1.0, copying)
        prolongation = keep(stack, shapes.matMult(coarse))
        prolongation.axpy(1.0, copying)
    cycle.setMGInterpolation(1, prolongation)


def _vertices_of_nodes(spaces: Spaces) -> tuple[Indices, int]:
    """The two vertices, by global number, that each owned node lies between; and those owned."""
    dofmap = shared_space(spaces.mesh, basix.ufl.element("P", spaces.pair.cell.name, 1)).dofmap
    numbers = dofmap.index_map.local_to_global(dofmap.list.ravel()).reshape(dofmap.list.shape)
    nodes = spaces.velocity.dofmap.list
    ends = np.empty((nodes.max(initial=-1) + 1, 2), dtype=PETSc.IntType)
    ends[nodes] = numbers[:, spaces.pair.cell.node_ends]
    return ends[: spaces.nodes], dofmap.index_map.size_local


def _from_vertices(
    spaces: Spaces, ends: Indices, weights: Floats, size: int, block: int
) -> PETSc.Mat:
    vertices = spaces.comm.allreduce(size)
    entries = weights.ravel(), (np.repeat(np.arange(len(ends)), 2), ends.ravel())
    rows = for_each_component(sparse.csr_array(entries, (len(ends), vertices)), block)
    rows.eliminate_zeros()
    return from_rows(rows, block * size, spaces.comm, block)
