"""Compiling and evaluating forms, and parameters that never trigger a compilation.

A compiled form or expression is a kernel. It belongs to no mesh, and can be bound to any.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import cpp, fem, la
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike
from ufl.algorithms import expand_derivatives, strip_variables
from ufl.algorithms.analysis import extract_coefficients, extract_constants

from ..support import parallel
from ..support.arrays import Floats, Indices
from .form_cache import compiled
from .recipes import Outline, Recipe, follow

_KERNELS: dict[Hashable, "_Kernel"] = {}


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
    return integrator(mesh, form)()


def integrator(mesh: Mesh, form: Recipe) -> Callable[[], float]:
    """`integrate`, bound once. Each call takes the values that the form's inputs then have."""
    compiled = bound(mesh, form)
    return lambda: mesh.comm.allreduce(float(fem.assemble_scalar(compiled)))


def assemble_owned(mesh: Mesh, form: Recipe) -> Floats:
    """The entries of a linear form that this rank owns, a row for each node."""
    return assembler(mesh, form)()


def assembler(mesh: Mesh, form: Recipe) -> Callable[[], Floats]:
    """`assemble_owned`, bound once."""
    compiled = bound(mesh, form)

    def assemble() -> Floats:
        vector = fem.assemble_vector(compiled)
        vector.scatter_reverse(la.InsertMode.add)
        # A view would keep the vector, and with it two communicators.
        return vector.array.reshape(-1, vector.block_size)[: vector.index_map.size_local].copy()

    return assemble


def evaluate(mesh: Mesh, expression: Recipe, points: Floats, where: Indices) -> Floats:
    """Values at reference points of cells, or of facets given as (cell, local facet)."""
    return evaluator(mesh, expression, points, where)()


def evaluator(
    mesh: Mesh, expression: Recipe, points: Floats, where: Indices
) -> Callable[[], Floats]:
    """`evaluate`, bound once."""
    compiled = bound(mesh, partial(_compilable, expression, Parameter(mesh, 0), points))
    if len(where) == 0:
        return partial(np.zeros, (0, len(points), *compiled.value_shape))
    return partial(compiled.eval, mesh, np.ascontiguousarray(where, dtype=np.int32))


def _compilable(recipe: Recipe, zero: Parameter, points: Floats) -> tuple[Any, Floats]:
    # A variable's serial number would enter the signature, and force a new compilation.
    expression = strip_variables(expand_derivatives(follow(recipe)))
    if not ufl.domain.extract_domains(expression):  # Plain numbers belong to no mesh.
        shape = expression.ufl_shape
        expression += zero * ufl.as_tensor(np.ones(shape).tolist()) if shape else zero
    return expression, points


def bound(mesh: Mesh, recipe: Recipe) -> Any:
    """The `fem.Form` of a form, or the `fem.Expression` of a pair of an expression and points."""
    outline = Outline(recipe)
    key = mesh.ufl_domain().ufl_coordinate_element(), outline.key
    kernel = _KERNELS.get(key)
    # Compiling is collective, and a rank may have met the recipe on another communicator.
    if parallel.any_rank(mesh.comm, kernel is None) or kernel is None:
        source = follow(recipe)
        kind = _FormKernel if isinstance(source, ufl.Form) else _ExpressionKernel
        kernel = _KERNELS[key] = kind(compiled(source, mesh.comm), source, outline)
    return kernel.bind(mesh, outline.inputs)


class _Kernel:
    """Compiled code with the positions of its inputs in an `Outline`. It holds none of them."""

    def __init__(
        self,
        library: tuple[Any, int],
        coefficients: Sequence[Any],
        constants: Sequence[Any],
        outline: Outline,
    ) -> None:
        code, self._address = library
        used = [code.original_coefficient_positions[i] for i in range(code.num_coefficients)]
        self._coefficients = [outline.position(coefficients[i]) for i in used]
        self._constants = [outline.position(constant) for constant in constants]

    def _data(self, inputs: Sequence[Any]) -> list[list[Any]]:
        return [
            [inputs[i]._cpp_object for i in positions]
            for positions in (self._coefficients, self._constants)
        ]

    def bind(self, mesh: Mesh, inputs: Sequence[Any]) -> Any:
        raise NotImplementedError


class _FormKernel(_Kernel):
    def __init__(self, library: tuple[Any, int], form: ufl.Form, outline: Outline) -> None:
        super().__init__(library, form.coefficients(), form.constants(), outline)
        self._spaces = [outline.position(v.ufl_function_space()) for v in form.arguments()]
        self._subdomains = {
            fem.IntegralType[integral.integral_type()]: outline.position(integral.subdomain_data())
            for integral in form.integrals()
            if integral.subdomain_data() is not None
        }

    def bind(self, mesh: Mesh, inputs: Sequence[Any]) -> fem.Form:
        spaces = [inputs[i]._cpp_object for i in self._spaces]
        subdomains = {kind: inputs[i] for kind, i in self._subdomains.items()}
        form = fem.form_cpp_class(np.float64)(
            [self._address], spaces, *self._data(inputs), subdomains, [], mesh._cpp_object
        )
        return fem.Form(form)


class _ExpressionKernel(_Kernel):
    def __init__(self, library: tuple[Any, int], source: Any, outline: Outline) -> None:
        expression, _ = source
        terminals = extract_coefficients(expression), extract_constants(expression)
        super().__init__(library, *terminals, outline)

    def bind(self, mesh: Mesh, inputs: Sequence[Any]) -> fem.Expression:
        expression = fem.Expression.__new__(fem.Expression)  # Its constructor would compile.
        expression._argument_space = None
        create = cpp.fem.create_expression_float64
        expression._cpp_object = create(self._address, *self._data(inputs), [], None)
        return expression
