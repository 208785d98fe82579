"""Users' UFL expressions and DOLFINx Functions, carried over to the current mesh."""

from typing import Any

from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.classes import (
    Argument,
    Coefficient,
    Constant,
    GeometricQuantity,
    IntValue,
    Power,
    ScalarValue,
)

from ..fem.compiler import Parameter
from ..support.arrays import Indices
from ..support.errors import InputError
from .transfer import transfer


def bind(key: str, expression: Any, mesh: Mesh, cells: Indices, *symbols: Any) -> Any:
    """The expression on `mesh`, valid on `cells`, with its numbers turned into parameters.

    The `symbols` stay as they are.
    """
    done = {id(symbol): symbol for symbol in symbols}

    def visit(node: Any) -> Any:
        if isinstance(node, ScalarValue):
            return Parameter(mesh, float(node))
        if id(node) not in done:
            done[id(node)] = rebuild(node)
        return done[id(node)]

    def rebuild(node: Any) -> Any:
        if isinstance(node, fem.Function):
            return transfer(key, node, mesh, cells)
        if isinstance(node, fem.Constant):
            return Parameter(mesh, node.value)
        if isinstance(node, Argument | Coefficient | Constant):
            raise InputError(
                f"{key}: {type(node).__name__} has no values. Give a DOLFINx Function."
            )
        if isinstance(node, GeometricQuantity):
            return type(node)(mesh)
        if isinstance(node, Power) and isinstance(node.ufl_operands[1], IntValue):
            return visit(node.ufl_operands[0]) ** node.ufl_operands[1]
        operands = [visit(operand) for operand in node.ufl_operands]
        return node._ufl_expr_reconstruct_(*operands) if operands else node

    return visit(expression)
