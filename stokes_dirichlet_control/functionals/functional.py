"""The one kind of functional, and sums of them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np
import scipy.sparse as sparse
from dolfinx import fem

from ..assembly.compiler import Parameter
from ..assembly.function_spaces import Space
from ..discretization.boundary import Boundary
from ..discretization.state import State
from ..forms import objectives
from ..forms.notation import Integrand
from ..solvers.matrices import Matrix, from_rows
from ..support.arrays import Floats


class Functional(ABC):
    """A number of the flow, of degree two at most. All ranks must make each call.

    The optimiser needs only `value`, `slope` and `hessian`. The estimator and the error bar need
    the slope as the loads of an equation: in cells, on facets or at points. Each default says
    that the functional has no such part.
    """

    is_linear = False
    integrand: Integrand | None = None  # Its part in cells.
    has_own_data = False  # If so, only the rule for data integrates that well.
    # In each owned cell, the size of what the integrand's slope lacks, and of its doubt.
    oscillation: Floats | float = 0.0
    doubt: Floats | float = 0.0
    pulls: Floats | float = 0.0  # Its derivative by the flux through each boundary facet.
    # By facet, the `objectives.stiffnesses`: how much it resists short waves of boundary values.
    stiffness: Floats | float = 0.0
    spacing = np.inf  # A usual distance between its points.

    @abstractmethod
    def value(self, state: State) -> float:
        """For this flow."""

    @abstractmethod
    def slope(self, state: State) -> Floats:
        """The derivative by the flow, laid out by `State.slope`."""

    def hessian(self, state: State, stack: ExitStack) -> Matrix | None:
        """A new matrix of the second derivative by the velocity, if it has any."""
        return None

    def point_loads(self, state: State, space: Space) -> Floats | float:
        """What its points add to the slope, at the local nodes of any scalar space."""
        return 0.0

    def point_curvature(self, space: Space, change: Floats) -> Floats | float:
        """What they add to ½J″ in each owned cell, for a velocity at those nodes."""
        return 0.0

    def pooled(self, shares: Floats, claims: Floats) -> Floats:
        """The cells' shares of an error, divided by their claims around each of its points."""
        return shares

    def quadrature_errors(self, velocity: fem.Function) -> Floats | float:
        """How far off its value may be in each owned cell."""
        return 0.0


class Sum(Functional):
    """Of functionals, each with its factor."""

    integrand: Integrand

    def __init__(self, boundary: Boundary, terms: Sequence[tuple[float, Functional]]) -> None:
        self._spaces, self._terms = boundary.spaces, terms
        cells, facets = np.zeros(len(boundary.spaces.cells)), np.zeros(len(boundary.facets))
        self.integrand = objectives.weighted_sum(
            [(Parameter(self._spaces.mesh, k), f.integrand) for k, f in terms if f.integrand]
        )
        self.has_own_data = any(f.has_own_data for _, f in terms)
        self.oscillation: Floats = cells + sum(abs(k) * f.oscillation for k, f in terms)
        self.doubt: Floats = cells + sum(f.doubt for _, f in terms)
        self.pulls: Floats = facets + sum(k * f.pulls for k, f in terms)
        self.stiffness: Floats = np.zeros((len(facets), 3)) + sum(k * f.stiffness for k, f in terms)
        self.spacing = min((f.spacing for _, f in terms), default=np.inf)

    def value(self, state: State) -> float:
        return sum(k * f.value(state) for k, f in self._terms)

    def slope(self, state: State) -> Floats:
        zero = state.slope(np.zeros((self._spaces.nodes, self._spaces.dim)))
        return sum((k * f.slope(state) for k, f in self._terms), zero)

    def hessian(self, state: State, stack: ExitStack) -> Matrix:
        total = None
        with ExitStack() as scratch:
            for factor, functional in self._terms:
                if not (matrix := functional.hessian(state, scratch if total else stack)):
                    continue
                matrix.petsc.scale(factor)
                if total:
                    total.petsc.axpy(1.0, matrix.petsc)
                total = total or matrix
        return total or self._zero_matrix(stack)

    def point_loads(self, state: State, space: Space) -> Floats | float:
        return sum(k * f.point_loads(state, space) for k, f in self._terms)

    def point_curvature(self, space: Space, change: Floats) -> Floats | float:
        return sum(k * f.point_curvature(space, change) for k, f in self._terms)

    def pooled(self, shares: Floats, claims: Floats) -> Floats:
        for _, functional in self._terms:
            shares = functional.pooled(shares, claims)
        return shares

    def quadrature_errors(self, velocity: fem.Function) -> Floats | float:
        return sum(abs(k) * f.quadrature_errors(velocity) for k, f in self._terms)

    def _zero_matrix(self, stack: ExitStack) -> Matrix:
        comm, rows = self._spaces.comm, self._spaces.dim * self._spaces.nodes
        empty = sparse.csr_array((rows, comm.allreduce(rows)))
        return Matrix(from_rows(empty, rows, comm), comm, stack)
