"""Names for UFL objects in signatures, and small operations on them."""

import math
from collections.abc import Callable
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives, extract_coefficients, strip_variables

Expr = Any  # A UFL expression or a number.
Integrand = Callable[[Expr, Expr, Expr], Expr]  # Of u, ∇u and the dynamic pressure.
Blocks = list[list[Any]]  # Of forms or matrices, with None where there is none.


def at_zero(function: Callable[[Expr], Any]) -> Any:
    """A form or an expression for the variable t = 0, once its derivatives by t are taken.

    Terms that vanish there are dropped, as a form with test and trial functions needs.
    """
    return strip_variables(expand_derivatives(function(ufl.variable(ufl.zero()))))


def involves(expression: Expr, *fields: ufl.Coefficient) -> bool:
    """Whether the expression depends on any of the fields."""
    return bool(set(fields) & set(extract_coefficients(expand_derivatives(ufl.as_ufl(expression)))))


def degree(expression: Expr, *fields: ufl.Coefficient) -> float:
    """The degree of an expression in the fields: 0 if constant, 1 if affine, or else infinite."""
    if not involves(expression, *fields):
        return 0
    is_curved = any(involves(ufl.derivative(expression, field), *fields) for field in fields)
    return math.inf if is_curved else 1


def square(value: Expr) -> Expr:
    """|value|², for a tensor of any rank."""
    return ufl.inner(value, value)


def tangential(vector: Expr, normal: Expr) -> Expr:
    """The tangential part v − (v·n)n of a vector."""
    return vector - ufl.dot(vector, normal) * normal


def projector(normal: Expr) -> Expr:
    """The tangential projection I − n⊗n."""
    return ufl.Identity(len(normal)) - ufl.outer(normal, normal)
