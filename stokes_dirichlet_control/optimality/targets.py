"""The terms (weight/2)(q − target)² of the objective, for functionals q."""

import numpy as np

from ..discrete_problem.problem import DiscreteProblem
from ..flow.solver import FlowSolver
from ..support.arrays import Floats


def make_targets(discrete: DiscreteProblem, flow: FlowSolver) -> "Targets":
    """Of the kind that suits the flow and the functionals."""
    is_affine = all(term.functional.is_linear for term in discrete.targets)
    return (AffineTargets if is_affine and discrete.physics.is_linear else Targets)(discrete, flow)


class Targets:
    """They enter the adjoint as a load. A term's *pull* is its derivative by its q."""

    residual = 0.0  # The largest of its solves.

    def __init__(self, discrete: DiscreteProblem, flow: FlowSolver) -> None:
        self._terms, self._unknowns, self._flow = discrete.targets, discrete.unknowns, flow
        self._weights = np.array([term.weight for term in self._terms])

    def pulls(self, x: Floats, flow: Floats) -> Floats:
        """For these unknowns and their flow."""
        state = self._flow.equations.state(flow)
        values = np.array([term.functional.value(state) for term in self._terms])
        return self._weights * (values - [term.target for term in self._terms])

    def values(self, pulls: Floats) -> dict[str, float]:
        """Each term, by name."""
        values = pulls**2 / self._weights / 2
        return {term.name: float(value) for term, value in zip(self._terms, values)}

    def load(self, pulls: Floats, flow: Floats) -> Floats | float:
        """What the adjoint must be solved for."""
        return sum(pull * load for pull, load in zip(pulls, self._loads(flow)))

    def gradient(self, pulls: Floats) -> Floats | float:
        """Their share of the gradient that is not in the adjoint."""
        return 0.0

    def adjoint(self, pulls: Floats) -> Floats | float:
        """Their share of the adjoint that has been solved for beforehand."""
        return 0.0

    def roots(self, flow: Floats) -> Floats:
        """The rows w that make the Hessian Σ wwᵀ at this flow, but for the curvature of each q."""
        return np.sqrt(self._weights)[:, None] * self._linearise(flow)[0]

    def _loads(self, flow: Floats) -> list[Floats]:
        equations = self._flow.equations
        return [equations.load_of(t.functional.slope(equations.state(flow))) for t in self._terms]

    def _linearise(self, flow: Floats) -> tuple[Floats, list[Floats]]:
        """The slope by the unknowns and the adjoint of each q."""
        slopes, adjoints = np.zeros((len(self._terms), len(self._unknowns))), []
        for slope, load in zip(slopes, self._loads(flow)):
            adjoint = self._flow.adjoint(flow, load, None)
            slope[:] = self._unknowns.restrict(self._flow.pull(flow, adjoint.x, load))
            adjoints.append(adjoint.x)
            self.residual = max(self.residual, adjoint.residual)
        return slopes, adjoints


class AffineTargets(Targets):
    """If each q is affine in the unknowns, one adjoint solve gives its slope for good.

    So the terms are exact however roughly the flow is solved, and no weight slows the optimiser.
    """

    def __init__(self, discrete: DiscreteProblem, flow: FlowSolver) -> None:
        super().__init__(discrete, flow)
        without = np.zeros(flow.equations.size)
        if self._terms:
            solved = flow.state(0.0, None)
            without, self.residual = solved.x, solved.residual
        self._without_control = super().pulls(np.zeros(0), without)
        self._slopes, self._adjoints = super()._linearise(without)

    def pulls(self, x: Floats, flow: Floats) -> Floats:
        return self._without_control + self._weights * (self._slopes @ x)

    def load(self, pulls: Floats, flow: Floats) -> float:
        return 0.0

    def gradient(self, pulls: Floats) -> Floats:
        return pulls @ self._slopes

    def adjoint(self, pulls: Floats) -> Floats | float:
        return sum(pull * adjoint for pull, adjoint in zip(pulls, self._adjoints))

    def _linearise(self, flow: Floats) -> tuple[Floats, list[Floats]]:
        return self._slopes, self._adjoints
