"""Forms as PETSc matrices."""

from contextlib import ExitStack

import dolfinx.fem.petsc
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from ..forms.notation import Blocks
from .compiler import bound
from .matrices import Matrix, keep
from .recipes import Recipe


def assemble(mesh: Mesh, form: Recipe, stack: ExitStack) -> Matrix:
    """The matrix of a form."""
    compiled = bound(mesh, form)
    matrix = dolfinx.fem.petsc.create_matrix(compiled)
    # DOLFINx couples all nodes of a coarse cell, but most two-grid entries are zero.
    matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, True)
    dolfinx.fem.petsc.assemble_matrix(matrix, compiled)
    matrix.assemble()
    return Matrix(matrix, mesh.comm, stack)


def assemble_each(mesh: Mesh, forms: Blocks, stack: ExitStack) -> Blocks:
    """The matrix of each form."""
    return [[None if f is None else assemble(mesh, f, stack) for f in row] for row in forms]


def assemble_blocks(mesh: Mesh, forms: Blocks, stack: ExitStack) -> Matrix:
    """One matrix of a table of forms. This takes half the time of DOLFINx's block assembly."""
    with ExitStack() as scratch:
        return joined(assemble_each(mesh, forms, scratch), stack)


def joined(blocks: Blocks, stack: ExitStack) -> Matrix:
    """One matrix, in which each rank's rows hold its share of each block row in turn."""
    comm = blocks[0][0].comm
    petsc = [[None if b is None else b.petsc for b in row] for row in blocks]
    with ExitStack() as scratch:
        nest = keep(scratch, PETSc.Mat().createNest(petsc, comm=comm))
        return Matrix(nest.convert(PETSc.Mat.Type.AIJ, PETSc.Mat()), comm, stack)
