"""Compiling and evaluating forms, and parameters that never trigger a compilation."""

from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike
from ufl.algorithms import expand_derivatives, strip_variables

from ..support.arrays import Floats, Indices
from .kernels import bound
from .recipes import Recipe, follow


class Parameter(fem.Constant):
    """A number that can change without a new compilation."""

    def __init__(self, mesh: Mesh, value: ArrayLike) -> None:
        super().__init__(mesh, np.array(value, dtype=float))

    def __repr__(self) -> str:
        # UFL orders operands by this text. Unpadded, 9 sorts after 10, and a form's signature
        # would depend on how many constants the process has made.
        return f"Parameter({self.count():020d})"


def integrate(mesh: Mesh, form: Recipe) -> float:
    """The value of a functional."""
    return mesh.comm.allreduce(float(fem.assemble_scalar(bound(mesh, form))))


def assemble_owned(mesh: Mesh, form: Recipe) -> Floats:
    """The entries of a linear form that this rank owns, a row for each node."""
    vector = fem.assemble_vector(bound(mesh, form))
    vector.scatter_reverse(la.InsertMode.add)
    # A view would keep the vector, and with it two communicators.
    return vector.array.reshape(-1, vector.block_size)[: vector.index_map.size_local].copy()


def evaluate(mesh: Mesh, expression: Recipe, points: Floats, where: Indices) -> Floats:
    """Values at reference points of cells, or of facets given as (cell, local facet)."""
    compiled = bound(mesh, partial(_compilable, expression, Parameter(mesh, 0), points))
    if len(where) == 0:
        return np.zeros((0, len(points), *compiled.value_shape))
    return compiled.eval(mesh, np.ascontiguousarray(where, dtype=np.int32))


def _compilable(recipe: Recipe, zero: Parameter, points: Floats) -> tuple[Any, Floats]:
    # A variable's serial number would enter the signature, and force a new compilation.
    expression = strip_variables(expand_derivatives(follow(recipe)))
    if not ufl.domain.extract_domains(expression):  # Plain numbers belong to no mesh.
        expression += (
            zero * ufl.as_tensor(np.ones(expression.ufl_shape).tolist())
            if expression.ufl_shape
            else zero
        )
    return expression, points
