"""The terms (weight/2)(flux − target)² of the objective."""

import numpy as np

from ..discretization.discretization import Discretization
from ..flow.solver import FlowSolver
from ..support.arrays import Floats


class FluxTerms:
    """A flux is affine in the unknowns, and one adjoint solve gives its slope.

    So the terms are exact however roughly the flow is solved, and no weight slows the optimiser.
    """

    def __init__(self, discrete: Discretization, flow: FlowSolver) -> None:
        self._terms, boundary = discrete.statement.flux_terms, discrete.boundary
        self._facets = [discrete.facets_of(term.boundary) for term in self._terms]
        self._weights = np.array([term.weight for term in self._terms])
        self._slopes = np.zeros((len(self._terms), len(discrete.unknowns)))
        self._misfits = np.array([-term.target for term in self._terms])  # For y = 0.
        self._adjoints: list[Floats] = []
        self.residual = 0.0  # The largest of its solves.
        if not self._terms:
            return
        rest, equations = flow.state(0.0, None), flow.equations
        for index, facets in enumerate(self._facets):
            load = boundary.spread(boundary.flux_weights(facets))
            adjoint = flow.adjoint(load, None)
            reaction = boundary.take(equations.reaction(adjoint.x, load))
            self._slopes[index] = discrete.unknowns.restrict(reaction)
            flux = np.vdot(load, equations.velocity(rest.x))
            self._misfits[index] += discrete.comm.allreduce(flux)
            self._adjoints.append(adjoint.x)
            self.residual = max(self.residual, rest.residual, adjoint.residual)

    @property
    def roots(self) -> Floats:
        """The rows w that make the Hessian Σ wwᵀ."""
        return np.sqrt(self._weights)[:, None] * self._slopes

    def values(self, x: Floats) -> dict[str, float]:
        """Each term, by name."""
        values = self._pulls(x) ** 2 / self._weights / 2
        return {term.name: float(value) for term, value in zip(self._terms, values)}

    def gradient(self, x: Floats) -> Floats:
        """The derivative of their sum by each unknown."""
        return self._pulls(x) @ self._slopes

    def adjoint(self, x: Floats) -> Floats | float:
        """Their share of the adjoint."""
        return sum(pull * adjoint for pull, adjoint in zip(self._pulls(x), self._adjoints))

    def tractions(self, x: Floats) -> Floats | float:
        """The normal traction that they put on the adjoint, on each boundary facet."""
        return sum(pull * facets for pull, facets in zip(self._pulls(x), self._facets))

    def _pulls(self, x: Floats) -> Floats:
        return self._weights * (self._misfits + self._slopes @ x)
