"""Compiling and evaluating forms, and parameters that never trigger a compilation."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike
from ufl.algorithms import expand_derivatives, strip_variables

from ..support.arrays import Floats, Indices
from .form_cache import guarded_cache


class Parameter(fem.Constant):
    """A number that can change without a new compilation."""

    def __init__(self, mesh: Mesh, value: ArrayLike) -> None:
        super().__init__(mesh, np.array(value, dtype=float))

    def __repr__(self) -> str:
        # UFL orders operands by this text. Unpadded, 9 sorts after 10, and a form's signature
        # would depend on how many constants the process has made.
        return f"Parameter({self.count():020d})"


def compile_form(mesh: Mesh, form: Any) -> Any:
    """Compile a UFL form, or a nested list of forms."""
    with guarded_cache(mesh.comm) as options:
        return fem.form(form, jit_options=options)


def integrate(mesh: Mesh, form: ufl.Form) -> float:
    """The value of a functional."""
    return mesh.comm.allreduce(float(fem.assemble_scalar(compile_form(mesh, form))))


def assemble_owned(mesh: Mesh, form: ufl.Form) -> Floats:
    """The entries of a linear form that this rank owns, a row for each node."""
    vector = fem.assemble_vector(compile_form(mesh, form))
    vector.scatter_reverse(la.InsertMode.add)
    # A view would keep the vector, and with it two communicators.
    return vector.array.reshape(-1, vector.block_size)[: vector.index_map.size_local].copy()


def evaluate(mesh: Mesh, expression: ufl.core.expr.Expr, points: Floats, where: Indices) -> Floats:
    """Values at reference points of cells, or of facets given as (cell, local facet)."""
    # A variable's serial number would enter the signature, and force a new compilation.
    expression = strip_variables(expand_derivatives(expression))
    if not ufl.domain.extract_domains(expression):  # Plain numbers belong to no mesh.
        expression += Parameter(mesh, np.zeros(expression.ufl_shape))
    with guarded_cache(mesh.comm) as options:
        compiled = fem.Expression(expression, points, comm=mesh.comm, jit_options=options)
    if len(where) == 0:
        return np.zeros((0, len(points), *expression.ufl_shape))
    return compiled.eval(mesh, np.ascontiguousarray(where, dtype=np.int32))
