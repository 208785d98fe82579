"""The terms (weight/2)(flux − target)² of the objective."""

import numpy as np

from ..discrete_problem.problem import DiscreteProblem
from ..flow.solver import FlowSolver
from ..support import parallel
from ..support.arrays import Floats


class FluxTerms:
    """They enter the adjoint as a load. A term's *pull* is its derivative by its flux."""

    residual = 0.0  # The largest of its solves.

    def __init__(self, discrete: DiscreteProblem, flow: FlowSolver) -> None:
        self._terms, self._discrete, self._flow = discrete.statement.flux_terms, discrete, flow
        self._facets = [discrete.facets_of(term.boundary) for term in self._terms]
        self._weights = np.array([term.weight for term in self._terms])
        self._loads = [
            flow.equations.vector(discrete.boundary.spread(discrete.boundary.flux_weights(own)))
            for own in self._facets
        ]

    def pulls(self, x: Floats, state: Floats) -> Floats:
        """For these unknowns and their flow."""
        fluxes = parallel.total(
            self._discrete.comm, np.array([np.vdot(own, state) for own in self._loads])
        )
        return self._weights * (fluxes - [term.target for term in self._terms])

    def values(self, pulls: Floats) -> dict[str, float]:
        """Each term, by name."""
        values = pulls**2 / self._weights / 2
        return {term.name: float(value) for term, value in zip(self._terms, values)}

    def tractions(self, pulls: Floats) -> Floats | float:
        """The normal traction that they put on the adjoint, on each boundary facet."""
        return sum(pull * facets for pull, facets in zip(pulls, self._facets))

    def load(self, pulls: Floats) -> Floats | float:
        """What the adjoint must be solved for."""
        return sum(pull * load for pull, load in zip(pulls, self._loads))

    def gradient(self, pulls: Floats) -> Floats | float:
        """Their share of the gradient that is not in the adjoint."""
        return 0.0

    def adjoint(self, pulls: Floats) -> Floats | float:
        """Their share of the adjoint that has been solved for beforehand."""
        return 0.0

    def roots(self, state: Floats) -> Floats:
        """The rows w that make the Hessian Σ wwᵀ at this flow, but for the fluxes' curvature."""
        return np.sqrt(self._weights)[:, None] * self._linearise(state)[0]

    def _linearise(self, state: Floats) -> tuple[Floats, list[Floats]]:
        """The slope and the adjoint of each flux."""
        slopes, adjoints = np.zeros((len(self._terms), len(self._discrete.unknowns))), []
        for slope, load in zip(slopes, self._loads):
            adjoint = self._flow.adjoint(state, load, None)
            slope[:] = self._discrete.unknowns.restrict(self._flow.pull(state, adjoint.x, load))
            adjoints.append(adjoint.x)
            self.residual = max(self.residual, adjoint.residual)
        return slopes, adjoints


class AffineFluxTerms(FluxTerms):
    """Without inertia, a flux is affine in the unknowns, and one adjoint solve gives its slope.

    So the terms are exact however roughly the flow is solved, and no weight slows the optimiser.
    """

    def __init__(self, discrete: DiscreteProblem, flow: FlowSolver) -> None:
        super().__init__(discrete, flow)
        rest = np.zeros(flow.equations.size)
        if self._terms:
            solved = flow.state(0.0, None)
            rest, self.residual = solved.x, solved.residual
        self._at_rest = super().pulls(np.zeros(0), rest)
        self._slopes, self._adjoints = super()._linearise(rest)

    def pulls(self, x: Floats, state: Floats) -> Floats:
        """For these unknowns."""
        return self._at_rest + self._weights * (self._slopes @ x)

    def load(self, pulls: Floats) -> float:
        """Nothing is left to solve for."""
        return 0.0

    def gradient(self, pulls: Floats) -> Floats:
        """The derivative of their sum by each unknown."""
        return pulls @ self._slopes

    def adjoint(self, pulls: Floats) -> Floats | float:
        """Their share of the adjoint."""
        return sum(pull * adjoint for pull, adjoint in zip(pulls, self._adjoints))

    def _linearise(self, state: Floats) -> tuple[Floats, list[Floats]]:
        return self._slopes, self._adjoints
