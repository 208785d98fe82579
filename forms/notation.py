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
    """Whether any of the fields is in it."""
    return bool(set(fields) & set(extract_coefficients(expand_derivatives(ufl.as_ufl(expression)))))


def degree(expression: Expr, *fields: ufl.Coefficient) -> float:
    """0 if it is constant in the fields, 1 if it is affine, and otherwise infinite."""
    if not involves(expression, *fields):
        return 0
    is_curved = any(involves(ufl.derivative(expression, field), *fields) for field in fields)
    return math.inf if is_curved else 1


def square(value: Expr) -> Expr:
    """|value|², for a tensor of any rank."""
    return ufl.inner(value, value)


def tangential(vector: Expr, normal: Expr) -> Expr:
    """The part of a vector that lies along the boundary."""
    return vector - ufl.dot(vector, normal) * normal


def projector(normal: Expr) -> Expr:
    """The matrix of that."""
    return ufl.Identity(len(normal)) - ufl.outer(normal, normal)
