"""Names for UFL objects in signatures, and the two Stokes forms."""

from collections.abc import Callable
from typing import Any

import ufl

Expr = Any  # A UFL expression or a number.
Density = Callable[[Expr, Expr], Expr]  # An objective's integrand, from u and ∇u.


def a(v: Expr, w: Expr, dx: ufl.Measure) -> ufl.Form:
    """a(v, w) = ∫ ∇v : ∇w."""
    return ufl.inner(ufl.grad(v), ufl.grad(w)) * dx


def b(v: Expr, q: Expr, dx: ufl.Measure) -> ufl.Form:
    """b(v, q) = −∫ q div v."""
    return -q * ufl.div(v) * dx


def square(value: Expr) -> Expr:
    """|value|², for a tensor of any rank."""
    return ufl.inner(value, value)


def tangential(vector: Expr, normal: Expr) -> Expr:
    """The part of a vector that lies along the boundary."""
    return vector - ufl.dot(vector, normal) * normal
