"""Names for UFL objects in signatures, and small operations on them."""

from collections.abc import Callable
from typing import Any

import ufl
from ufl.algorithms import expand_derivatives, strip_variables

Expr = Any  # A UFL expression or a number.
Integrand = Callable[[Expr, Expr], Expr]  # An objective's integrand, from u and ∇u.
Blocks = list[list[Any]]  # Of forms or matrices, with None where there is none.


def a(v: Expr, w: Expr, dx: ufl.Measure) -> ufl.Form:
    """a(v, w) = ∫ ∇v : ∇w."""
    return ufl.inner(ufl.grad(v), ufl.grad(w)) * dx


def laplacian(space: ufl.FunctionSpace, dx: ufl.Measure) -> ufl.Form:
    """The matrix of a."""
    return a(ufl.TrialFunction(space), ufl.TestFunction(space), dx)


def at_zero(function: Callable[[Expr], Any]) -> Any:
    """A form or an expression for the variable t = 0, once its derivatives by t are taken.

    Terms that vanish there are dropped, as a form with test and trial functions needs.
    """
    return strip_variables(expand_derivatives(function(ufl.variable(ufl.zero()))))


def square(value: Expr) -> Expr:
    """|value|², for a tensor of any rank."""
    return ufl.inner(value, value)


def tangential(vector: Expr, normal: Expr) -> Expr:
    """The part of a vector that lies along the boundary."""
    return vector - ufl.dot(vector, normal) * normal


def projector(normal: Expr) -> Expr:
    """The matrix of that."""
    return ufl.Identity(len(normal)) - ufl.outer(normal, normal)
