"""The optimality system on one mesh with its solution, as the errors are estimated from it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..assembly.compiler import Parameter
from ..discretization.state import State
from ..forms.adjoint import Fields, Lagrangian
from ..functionals.functional import Sum
from .problem import DiscreteProblem


@dataclass(frozen=True)
class SolvedSystem:
    """`functional` is the sum of the objective's terms and the limits, each with its multiplier."""

    discrete: DiscreteProblem
    functional: Sum
    fields: Fields
    amplitudes: dict[str, float]

    @property
    def state(self) -> State:
        """The flow."""
        return State(self.discrete, self.fields.velocity, self.fields.pressure)

    @cached_property
    def lagrangian(self) -> Lagrangian:
        """All of it as UFL."""
        discrete = self.discrete
        functional = self.functional
        penalty = self.discrete.statement.penalty
        sides, pulls = discrete.sides(functional.pulls)
        oscillations = np.column_stack([discrete.force.oscillation, functional.oscillation])
        return Lagrangian(
            physics=replace(discrete.physics, sides=sides),
            objective=functional.integrand,
            pulls=pulls,
            norm=penalty.norm,
            rho=Parameter(discrete.mesh, penalty.rho),
            oscillation=discrete.spaces.cellwise(oscillations),
            fields=self.fields,
        )
