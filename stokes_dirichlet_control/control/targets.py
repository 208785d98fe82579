"""The terms that the optimiser follows by their values: those with a target, or not quadratic."""

from collections.abc import Sequence

import numpy as np

from ..flow.discretization.state import State
from ..flow.functionals.functional import Functional, Sum
from ..flow.functionals.terms import Term
from ..flow.protocol import FlowSolver
from ..support.arrays import Floats
from ..support.constants import ACCEPTABLE
from ..support.errors import SolveError
from .discrete.admissible import Slope


def slope_at(solver: FlowSolver, functional: Functional, flow: Floats, exact: bool = True) -> Slope:
    """For one adjoint solve."""
    state = solver.vectors.state(flow)
    load = solver.vectors.load_of(Sum(state, [(1.0, functional)]).derivative(state))
    adjoint = solver.adjoint(flow, load, None, exact)
    if exact and not adjoint.residual <= ACCEPTABLE:
        raise SolveError(f"An adjoint was solved only to a residual of {adjoint.residual:.1e}.")
    constraints = state.discrete.constraints
    control = state.discrete.boundary.take(solver.vectors.velocity(flow)) - constraints.given
    weights = constraints.gradient(solver.gradient(flow, adjoint.x, load), control)
    return Slope(functional, weights, adjoint.x)


class Targets:
    """They enter the adjoint as a load. A term's *pull* is its derivative by its value q."""

    def __init__(self, terms: Sequence[Term], solver: FlowSolver) -> None:
        self.terms, self._solver = terms, solver

    def values(self, x: Floats, state: State) -> Floats:
        """Each q, for these unknowns and their flow."""
        return np.array([term.functional.value(state) for term in self.terms])

    def pulls(self, values: Floats) -> Floats:
        """For those."""
        return np.array([term.derivative(q) for term, q in zip(self.terms, values)])

    def pulled(self, pulls: Floats) -> list[tuple[float, Functional]]:
        """Each functional with its pull."""
        return [(pull, term.functional) for pull, term in zip(pulls, self.terms)]

    def load(self, pulls: Floats, state: State) -> Floats | float:
        """What the adjoint must be solved for."""
        terms = [(pull, functional) for pull, functional in self.pulled(pulls) if pull]
        return self._solver.vectors.load_of(Sum(state, terms).derivative(state)) if terms else 0.0

    def gradient(self, pulls: Floats) -> Floats | float:
        """Their share of the gradient that is not in the adjoint."""
        return 0.0

    def adjoint(self, pulls: Floats) -> Floats | float:
        """Their share of the adjoint that has been solved for beforehand."""
        return 0.0

    def roots(self, flow: Floats) -> Floats:
        """The rows w that make the Hessian Σ wwᵀ at this flow, but for the curvature of each q."""
        rows = [
            np.sqrt(term.weight) * self._slope(index, flow).weights
            for index, term in enumerate(self.terms)
            if term.target is not None
        ]
        return np.reshape(rows, (len(rows), len(self._solver.vectors.discrete.unknowns)))

    def _slope(self, index: int, flow: Floats) -> Slope:
        return slope_at(self._solver, self.terms[index].functional, flow)


class AffineTargets(Targets):
    """If each q is affine in the unknowns, one adjoint solve gives its slope for good.

    So the terms are exact however roughly the flow is solved, and no weight slows the optimiser.
    """

    def __init__(self, terms: Sequence[Term], solver: FlowSolver, uncontrolled: Floats) -> None:
        super().__init__(terms, solver)
        self._uncontrolled = super().values(np.zeros(0), solver.vectors.state(uncontrolled))
        self._slopes = [slope_at(solver, term.functional, uncontrolled) for term in terms]

    def values(self, x: Floats, state: State) -> Floats:
        return self._uncontrolled + [slope.weights @ x for slope in self._slopes]

    def load(self, pulls: Floats, state: State) -> float:
        return 0.0

    def gradient(self, pulls: Floats) -> Floats | float:
        return sum(pull * slope.weights for pull, slope in zip(pulls, self._slopes))

    def adjoint(self, pulls: Floats) -> Floats | float:
        return sum(pull * slope.adjoint for pull, slope in zip(pulls, self._slopes))

    def _slope(self, index: int, flow: Floats) -> Slope:
        return self._slopes[index]
