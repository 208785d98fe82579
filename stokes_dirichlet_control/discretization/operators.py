"""The assembled matrices and loads of one mesh."""

from contextlib import ExitStack
from typing import Any

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from ..assembly.compiler import assemble_owned, compile_form
from ..forms import adjoint, control, state
from ..solvers.matrices import Matrix, keep
from .discretization import Discretization


class Operators:
    """No boundary condition is applied here. The PETSc objects live as long as `stack`.

    A flow vector holds a rank's velocities and then its pressures. The pressures are stored as
    √mass · p/ν, which gives all rows the same size on any mesh and for any viscosity.
    """

    def __init__(self, discrete: Discretization, stack: ExitStack) -> None:
        mesh, spaces, model = discrete.mesh, discrete.spaces, discrete.model
        masses = assemble_owned(mesh, state.pressure_mass(spaces.pressure, spaces.dx(2)))
        self.pressure_scale = np.sqrt(masses[:, 0])
        self.stokes = assemble(
            mesh, state.stokes_blocks(spaces.velocity, spaces.pressure, spaces.dx(2)), stack
        )
        self.stokes.scale(np.r_[np.ones(2 * spaces.nodes), 1 / self.pressure_scale])
        force = assemble_owned(mesh, state.load(model.force, spaces.velocity, spaces.dx(0)))
        self.force = force / discrete.problem.viscosity

        # The objective's derivative at u is objective @ u + slope_at_rest.
        rest = fem.Function(spaces.velocity)
        self.objective = assemble(mesh, objective_hessian(discrete), stack)
        sources = [adjoint.source(term.density, rest, term.dx) for term in discrete.terms]
        self.slope_at_rest = assemble_owned(mesh, sum(sources[1:], sources[0]))

        (ds,) = discrete.ds(discrete.boundary.is_control)
        self.penalty = assemble(
            mesh, control.penalty(model.norm, spaces.component, spaces.dx(2), ds), stack
        )


def objective_hessian(discrete: Discretization) -> ufl.Form:
    """The second derivative of all terms of the objective."""
    rest = fem.Function(discrete.spaces.velocity)
    forms = [adjoint.source_derivative(t.density, rest, t.dx) for t in discrete.terms]
    return ufl.algorithms.expand_derivatives(sum(forms[1:], forms[0]))


def assemble(mesh: Mesh, form: ufl.Form | list[list[Any]], stack: ExitStack) -> Matrix:
    """The matrix of a form. With blocks, each rank's rows hold its share of each in turn."""
    if isinstance(form, ufl.Form):
        return Matrix(_assemble_block(mesh, form), mesh.comm, stack)
    # Joining the blocks afterwards takes half the time of DOLFINx's own block assembly.
    with ExitStack() as scratch:
        blocks = [
            [None if f is None else keep(scratch, _assemble_block(mesh, f)) for f in row]
            for row in form
        ]
        nest = keep(scratch, PETSc.Mat().createNest(blocks, comm=mesh.comm))
        return Matrix(nest.convert(PETSc.Mat.Type.AIJ, PETSc.Mat()), mesh.comm, stack)


def _assemble_block(mesh: Mesh, form: ufl.Form) -> PETSc.Mat:
    compiled = compile_form(mesh, form)
    matrix = dolfinx.fem.petsc.create_matrix(compiled)
    # DOLFINx couples all nodes of a coarse cell, but most two-grid entries are zero.
    matrix.setOption(PETSc.Mat.Option.IGNORE_ZERO_ENTRIES, True)
    dolfinx.fem.petsc.assemble_matrix(matrix, compiled)
    matrix.assemble()
    return matrix
