"""Forms as PETSc matrices."""

from contextlib import ExitStack
from typing import Any

import dolfinx.fem.petsc
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from ..solvers.matrices import Matrix, keep
from .kernels import bound
from .recipes import Recipe


def assemble(mesh: Mesh, form: Recipe | list[list[Any]], stack: ExitStack) -> Matrix:
    """The matrix of a form. With blocks, each rank's rows hold its share of each in turn."""
    if not isinstance(form, list):
        return Matrix(_assemble_block(mesh, form), mesh.comm, stack)
    # Joining the blocks afterwards takes half the time of DOLFINx's own block assembly.
    with ExitStack() as scratch:
        blocks = [
            [None if f is None else keep(scratch, _assemble_block(mesh, f)) for f in row]
            for row in form
        ]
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
