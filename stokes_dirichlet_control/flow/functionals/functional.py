"""The base class of all functionals of a flow, and their sums."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
import scipy.sparse as sparse

from ...fem.matrices import Matrix, from_rows
from ...support.arrays import Floats
from ..discretization.state import State
from .loads import Load

type Terms = Sequence[tuple[float, Functional]]  # Each with its factor.


class Functional(ABC):
    """A real function of the flow. All ranks must make each call.

    The optimiser needs `value`, `derivative` and `hessian`, and error estimates need `loads`. One
    that is made of others states `linearised` and `ingredients` in their place.
    """

    # 0 if it is constant, and 1 if it is affine. With 2 it is a convex quadratic in the velocity.
    degree: float = np.inf
    sees_pressure = False

    @abstractmethod
    def value(self, state: State) -> float:
        """The functional's value for this flow."""

    def derivative(self, state: State) -> Floats:
        """The derivative by the flow, as `State.stacked`. Override this or `linearised`."""
        return Sum(state, [(1.0, self)]).derivative(state)

    def lift(self, state: State) -> Floats | float:
        """At the boundary nodes, the test function of the reaction that the functional holds.

        The derivative by ∂u/∂t is the density times its mass.
        """
        return 0.0

    def hessian(self, state: State, stack: ExitStack) -> Matrix | None:
        """A new matrix of the second derivative by the velocity, if its degree is 2."""
        return None

    def linearised(self, state: State) -> Terms:
        """The functional's ingredients, each with the partial derivative by it at this flow."""
        return [(1.0, self)]

    def ingredients(self) -> list["Functional"]:
        """The elementary functionals that this one is made of."""
        return [self]

    def stiffness(self, state: State) -> Floats | float:
        """The `objectives.stiffnesses` by facet: the curvature for short boundary waves."""
        return 0.0

    def loads(self, state: State, factor: float) -> list[Load]:
        """The functional's derivative times a factor, as the loads of the adjoint equation."""
        return Sum(state, [(factor, self)]).loads(state, 1.0)


class Sum(Functional):
    """A sum of functionals with their factors, to first order at a flow."""

    def __init__(self, state: State, terms: Terms) -> None:
        self._spaces, merged = state.discrete.spaces, defaultdict[Functional, float](float)
        for factor, functional in terms:
            for derivative, ingredient in functional.linearised(state):
                merged[ingredient] += factor * derivative
        self.terms = [(k, f) for f, k in merged.items()]

    def linearised(self, state: State) -> Terms:
        return self.terms

    def value(self, state: State) -> float:
        return sum(k * f.value(state) for k, f in self.terms)

    def derivative(self, state: State) -> Floats:
        zero = state.stacked(np.zeros((self._spaces.nodes, self._spaces.dim)))
        return sum((k * f.derivative(state) for k, f in self.terms if k and f.degree), zero)

    def hessian(self, state: State, stack: ExitStack) -> Matrix:
        total = None
        with ExitStack() as scratch:
            for factor, functional in self.terms:
                if not (matrix := functional.hessian(state, scratch if total else stack)):
                    continue
                matrix.petsc.scale(factor)
                if total:
                    total.petsc.axpy(1.0, matrix.petsc)
                else:
                    total = matrix
        return total or self._zero_matrix(stack)

    def stiffness(self, state: State) -> Floats:
        zero = np.zeros((len(state.discrete.boundary.facets), 3))
        return zero + sum(k * f.stiffness(state) for k, f in self.terms)

    def loads(self, state: State, factor: float) -> list[Load]:
        return [load for k, f in self.terms for load in f.loads(state, factor * k)]

    def _zero_matrix(self, stack: ExitStack) -> Matrix:
        comm, rows = self._spaces.comm, self._spaces.dim * self._spaces.nodes
        empty = sparse.csr_array((rows, comm.allreduce(rows)))
        return Matrix(from_rows(empty, rows, comm), comm, stack)
