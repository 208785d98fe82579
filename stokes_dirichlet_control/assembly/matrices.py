"""Forms as PETSc matrices."""

from contextlib import ExitStack
from typing import Any

import dolfinx.fem.petsc
import scipy.sparse as sparse
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from ..solvers.matrices import Matrix, from_rows, keep
from ..support.arrays import for_each_component
from .kernels import bound
from .recipes import Recipe


def assemble(mesh: Mesh, form: Recipe | list[list[Any]], stack: ExitStack) -> Matrix:
    """The matrix of a form. With blocks, each rank's rows hold its share of each in turn."""
    if not isinstance(form, list):
        return Matrix(_assemble_block(mesh, form), mesh.comm, stack)
    with ExitStack() as scratch:
        blocks = [
            [None if f is None else keep(scratch, _assemble_block(mesh, f)) for f in row]
            for row in form
        ]
        return _joined(mesh, blocks, stack)


def assemble_saddle(mesh: Mesh, component: Matrix, constraint: Recipe, stack: ExitStack) -> Matrix:
    """[[A, Bᵀ], [B, 0]], where A acts on each component alike. Neither is assembled twice."""
    with ExitStack() as scratch:
        below = keep(scratch, _assemble_block(mesh, constraint))
        beside = keep(scratch, below.transpose(PETSc.Mat()))
        # After a uniform refinement, DOLFINx takes every geometry for a spatial one.
        repeated = keep(scratch, _for_each_component(component.petsc, mesh.topology.dim))
        return _joined(mesh, [[repeated, beside], [below, None]], stack)


def _for_each_component(matrix: PETSc.Mat, dim: int) -> PETSc.Mat:
    starts, columns, values = matrix.getValuesCSR()
    own, whole = matrix.getSizes()[0]
    rows = sparse.csr_array((values, columns, starts), (own, whole))
    return from_rows(for_each_component(rows, dim), dim * own, matrix.comm)


def _joined(mesh: Mesh, blocks: list[list[Any]], stack: ExitStack) -> Matrix:
    """This takes half the time of DOLFINx's own block assembly."""
    with ExitStack() as scratch:
        nest = keep(scratch, PETSc.Mat().createNest(blocks, comm=mesh.comm))
        return Matrix(nest.convert(PETSc.Mat.Type.AIJ, PETSc.Mat()), mesh.comm, stack)


def _assemble_block(mesh: Mesh, form: Recipe) -> PETSc.Mat:
    compiled = bound(mesh, form)
    matrix = dolfinx.fem.petsc.create_matrix(compiled)
    # DOLFINx couples all nodes of a coarse cell, but most two-grid entries are zero.
    matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, True)
    dolfinx.fem.petsc.assemble_matrix(matrix, compiled)
    matrix.assemble()
    return matrix
