"""The one kind of functional, and sums of them."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from ...fem.compiler import Parameter
from ...fem.function_spaces import Space
from ...fem.matrices import Matrix, from_rows
from ...forms import objectives
from ...forms.adjoint import Fields
from ...forms.notation import Integrand
from ...forms.state import Physics
from ...forms.surface_integrals import Pull
from ...support.arrays import Floats, Mask
from ..discretization.state import State


@dataclass(frozen=True)
class FacetLoad:
    """It pulls on the velocity of some facets. If it sees their traction, it lifts the adjoint."""

    facets: Mask
    pull: Pull
    lift: Floats | None  # At the boundary nodes.
    is_quadratic: bool  # Whether it has products of tractions, which feel the corners of facets.


type Terms = Sequence[tuple[float, Functional]]  # Each with its factor.


class Functional(ABC):
    """A number of the flow. All ranks must make each call.

    The optimiser needs only `value`, `slope` and `hessian`. The estimator and the error bar need
    the slope as the loads of an equation: in cells, on facets or at points. Each default says
    that the functional has no such part.
    """

    # 0 if it is constant, and 1 if it is affine. With 2 it is a convex quadratic in the velocity.
    degree: float = np.inf
    sees_pressure = False
    integrand: Integrand | None = None  # Its part in cells.
    has_own_data = False  # If so, only the rule for data integrates that well.
    # In each owned cell, the size of what the integrand's slope lacks, and of its doubt.
    oscillation: Floats | float = 0.0
    doubt: Floats | float = 0.0
    spacing = np.inf  # A usual distance between its points.
    # Linear flows that its value is solved from, whose errors are its own too. Each has its
    # equations, the objective of its adjoint, and its fields.
    inner_flows: Sequence[tuple[Physics, Integrand, Fields]] = ()

    @abstractmethod
    def value(self, state: State) -> float:
        """For this flow."""

    def slope(self, state: State) -> Floats:
        """The derivative by the flow, laid out by `State.slope`. State it, or `linearised`."""
        return Sum(state, [(1.0, self)]).slope(state)

    def hessian(self, state: State, stack: ExitStack) -> Matrix | None:
        """A new matrix of the second derivative by the velocity, if its degree is 2."""
        return None

    def linearised(self, state: State) -> Terms:
        """The functionals that it is made of, each with its derivative by that."""
        return [(1.0, self)]

    def ingredients(self) -> list["Functional"]:
        """Those alone."""
        return [self]

    def stiffness(self, state: State) -> Floats | float:
        """By facet, the `objectives.stiffnesses`: how it resists short waves of boundary values."""
        return 0.0

    def facet_loads(self, state: State, factor: float) -> list[FacetLoad]:
        """Its part on the boundary, times a factor."""
        return []

    def facet_errors(self, state: State) -> Floats | float:
        """A guess at its error on each boundary facet, beyond what its slope tells."""
        return 0.0

    def point_loads(self, state: State, space: Space) -> Floats | float:
        """What its points add to the slope, at the local nodes of any scalar space."""
        return 0.0

    def point_curvature(self, space: Space, change: Floats) -> Floats | float:
        """What they add to ½J″ in each owned cell, for a velocity at those nodes."""
        return 0.0

    def pooled(self, shares: Floats, claims: Floats) -> Floats:
        """The cells' shares of an error, divided by their claims around each of its points."""
        return shares

    def quadrature_errors(self, state: State) -> Floats | float:
        """How far off its value may be in each owned cell."""
        return 0.0


class Sum(Functional):
    """Of functionals with their factors, to first order at a flow."""

    integrand: Integrand

    def __init__(self, state: State, terms: Terms) -> None:
        self._spaces, merged = state.discrete.spaces, defaultdict[Functional, float](float)
        for factor, functional in terms:
            for slope, ingredient in functional.linearised(state):
                merged[ingredient] += factor * slope
        self.terms = terms = [(k, f) for f, k in merged.items()]
        self.integrand = self.integrand_of(terms)
        self.sees_pressure = any(f.sees_pressure for _, f in terms)
        self.has_own_data = any(f.has_own_data for _, f in terms)
        cells = np.zeros(len(self._spaces.cells))
        self.oscillation: Floats = cells + sum(abs(k) * f.oscillation for k, f in terms)
        self.doubt: Floats = cells + sum(f.doubt for _, f in terms)
        self.spacing = min((f.spacing for _, f in terms), default=np.inf)

    def integrand_of(self, terms: Terms) -> Integrand:
        """That of some of its terms."""
        mesh = self._spaces.mesh
        return objectives.weighted_sum(
            [(Parameter(mesh, k), f.integrand) for k, f in terms if f.integrand]
        )

    def linearised(self, state: State) -> Terms:
        return self.terms

    def value(self, state: State) -> float:
        return sum(k * f.value(state) for k, f in self.terms)

    def slope(self, state: State) -> Floats:
        zero = state.slope(np.zeros((self._spaces.nodes, self._spaces.dim)))
        return sum((k * f.slope(state) for k, f in self.terms if k and f.degree), zero)

    def hessian(self, state: State, stack: ExitStack) -> Matrix:
        total = None
        with ExitStack() as scratch:
            for factor, functional in self.terms:
                if not (matrix := functional.hessian(state, scratch if total else stack)):
                    continue
                matrix.petsc.scale(factor)
                if total:
                    total.petsc.axpy(1.0, matrix.petsc)
                total = total or matrix
        return total or self._zero_matrix(stack)

    def stiffness(self, state: State) -> Floats:
        zero = np.zeros((len(state.discrete.boundary.facets), 3))
        return zero + sum(k * f.stiffness(state) for k, f in self.terms)

    def facet_loads(self, state: State, factor: float) -> list[FacetLoad]:
        return [load for k, f in self.terms for load in f.facet_loads(state, factor * k)]

    def facet_errors(self, state: State) -> Floats | float:
        return sum(k * f.facet_errors(state) for k, f in self.terms)

    def point_loads(self, state: State, space: Space) -> Floats | float:
        return sum(k * f.point_loads(state, space) for k, f in self.terms)

    def point_curvature(self, space: Space, change: Floats) -> Floats | float:
        return sum(k * f.point_curvature(space, change) for k, f in self.terms)

    def pooled(self, shares: Floats, claims: Floats) -> Floats:
        for _, functional in self.terms:
            shares = functional.pooled(shares, claims)
        return shares

    def quadrature_errors(self, state: State) -> Floats | float:
        return sum(abs(k) * f.quadrature_errors(state) for k, f in self.terms)

    def _zero_matrix(self, stack: ExitStack) -> Matrix:
        comm, rows = self._spaces.comm, self._spaces.dim * self._spaces.nodes
        empty = sparse.csr_array((rows, comm.allreduce(rows)))
        return Matrix(from_rows(empty, rows, comm), comm, stack)
