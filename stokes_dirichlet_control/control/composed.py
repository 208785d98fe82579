"""The terms φ(q(u)) that the chain rule differentiates: those with a target, or not quadratic."""

from collections.abc import Sequence

import numpy as np

from ..flow.discretization.state import State
from ..flow.functionals.functional import Functional, Sum
from ..flow.functionals.terms import Term
from ..flow.protocol import FlowSolver
from ..support.arrays import Floats
from ..support.constants import ACCEPTABLE
from ..support.errors import SolveError
from .discrete.admissible import ReducedGradient


def reduced_gradient(
    solver: FlowSolver, functional: Functional, flow: Floats, exact: bool = True
) -> ReducedGradient:
    """The derivative of a functional by the unknowns at this flow, for one adjoint solve."""
    state = solver.vectors.state(flow)
    load = solver.vectors.load_of(Sum(state, [(1.0, functional)]).derivative(state))
    adjoint = solver.adjoint(flow, load, None, exact)
    if exact and not adjoint.residual <= ACCEPTABLE:
        raise SolveError(f"An adjoint was solved only to a residual of {adjoint.residual:.1e}.")
    constraints = state.discrete.constraints
    control = state.discrete.boundary.take(solver.vectors.velocity(flow)) - constraints.given
    weights = constraints.gradient(solver.gradient(flow, adjoint.x, load), control)
    return ReducedGradient(functional, weights, adjoint.x)


class ComposedTerms:
    """Terms φ(q) of functionals q. Their `factors` φ′(q) weigh each q′ in the adjoint's load."""

    def __init__(self, terms: Sequence[Term], solver: FlowSolver) -> None:
        self.terms, self._solver = terms, solver

    def values(self, x: Floats, state: State) -> Floats:
        """Each q, for these unknowns and their flow."""
        return np.array([term.functional.value(state) for term in self.terms])

    def factors(self, values: Floats) -> Floats:
        """The chain rule's factor φ′(q) of each term, at these values of q."""
        return np.array([term.derivative(q) for term, q in zip(self.terms, values)])

    def linearised(self, factors: Floats) -> list[tuple[float, Functional]]:
        """The linearisation Σ φ′(q)·q, as pairs of a factor and a functional."""
        return [(factor, term.functional) for factor, term in zip(factors, self.terms)]

    def load(self, factors: Floats, state: State) -> Floats | float:
        """The terms' share of the adjoint's load."""
        terms = [(factor, functional) for factor, functional in self.linearised(factors) if factor]
        return self._solver.vectors.load_of(Sum(state, terms).derivative(state)) if terms else 0.0

    def gradient(self, factors: Floats) -> Floats | float:
        """The terms' share of the gradient that is not in the adjoint."""
        return 0.0

    def adjoint(self, factors: Floats) -> Floats | float:
        """The terms' share of the adjoint that has been solved for beforehand."""
        return 0.0

    def gauss_newton_rows(self, flow: Floats) -> Floats:
        """The rows w = √weight·dq/dx of the Gauss–Newton Hessian Σ wwᵀ at this flow."""
        rows = [
            np.sqrt(term.weight) * self._gradient_of(index, flow).weights
            for index, term in enumerate(self.terms)
            if term.target is not None
        ]
        return np.reshape(rows, (len(rows), len(self._solver.vectors.discrete.unknowns)))

    def _gradient_of(self, index: int, flow: Floats) -> ReducedGradient:
        return reduced_gradient(self._solver, self.terms[index].functional, flow)


class AffineTerms(ComposedTerms):
    """Terms whose q are affine in the unknowns, so one adjoint solve gives each gradient for good.

    So the terms are exact however roughly the flow is solved, and no weight slows the optimiser.
    """

    def __init__(self, terms: Sequence[Term], solver: FlowSolver, uncontrolled: Floats) -> None:
        super().__init__(terms, solver)
        self._uncontrolled = super().values(np.zeros(0), solver.vectors.state(uncontrolled))
        self._gradients = [
            reduced_gradient(solver, term.functional, uncontrolled) for term in terms
        ]

    def values(self, x: Floats, state: State) -> Floats:
        return self._uncontrolled + [gradient.weights @ x for gradient in self._gradients]

    def load(self, factors: Floats, state: State) -> float:
        return 0.0

    def gradient(self, factors: Floats) -> Floats | float:
        return sum(factor * gradient.weights for factor, gradient in zip(factors, self._gradients))

    def adjoint(self, factors: Floats) -> Floats | float:
        return sum(factor * gradient.adjoint for factor, gradient in zip(factors, self._gradients))

    def _gradient_of(self, index: int, flow: Floats) -> ReducedGradient:
        return self._gradients[index]
