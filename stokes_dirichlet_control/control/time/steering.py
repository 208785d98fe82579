"""A control's values along a course, with its own terms and the multipliers of each instant."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...fem.linear import Cholesky
from ...flow.discretization.surface_matrices import surface_mass
from ...flow.time.scheme import Timeline
from ...support.arrays import Floats, Mask, largest
from ..discrete.problem import DiscreteProblem
from .admissible import Admissible
from .penalty import MeanPenalty

_REACHED = 1e-8  # A tone or a flux that is so near a bound, relatively, is at it.


class Multipliers(NamedTuple):
    """Those of the limits on fluxes at a step, and the Lagrangian's gradient that they leave."""

    of_limits: Floats
    gradient: Floats


class Steering:
    """A control's `values` at t = 0 and at each step. With no `admissible` set, it is given."""

    def __init__(
        self,
        discrete: DiscreteProblem,
        penalty: MeanPenalty,
        timeline: Timeline,
        values: Floats,
        admissible: Admissible | None = None,
    ) -> None:
        self.discrete, self.penalty, self.timeline, self.values = (
            discrete,
            penalty,
            timeline,
            values,
        )
        self.admissible, rho = admissible, discrete.statement.penalty.rho
        self.terms = penalty.terms(rho, timeline, values)
        self.step_errors = penalty.step_errors(rho, timeline, values)
        self._gradient = penalty.gradient(rho, timeline, values)
        of_size, of_rate = penalty.parts(timeline, values)
        # To the mesh's errors, the smoothing is a heavier penalty on the same shapes.
        self.rho = rho * (1 + of_rate / (of_size or np.inf))
        self.at_lower = self.at_upper = np.zeros(values.shape, dtype=bool)
        if admissible:
            slack = _REACHED * largest(values) * ~admissible.space.is_free
            self.at_lower = values <= admissible.lower + slack
            self.at_upper = values >= admissible.upper - slack

    def towards(self, other: "Steering", share: float) -> "Steering":
        """The control that lies a share of the way to another. The same bounds hold it."""
        values = self.values + share * (other.values - self.values)
        blend = Steering(self.discrete, self.penalty, self.timeline, values, self.admissible)
        blend.at_lower, blend.at_upper = self.at_lower, self.at_upper
        return blend

    def at_bound(self, step: int) -> Mask:
        """The steady unknowns that are at a bound at the end of a step."""
        return self.at_lower[step + 1] | self.at_upper[step + 1]

    def multipliers(self, step: int, by_flow: Floats) -> Multipliers:
        """The multipliers of a step, from the derivative of the flow's terms by its values."""
        gradient, found = by_flow + self._gradient[step], np.zeros(len(self.discrete.limits))
        if self.admissible is None or not len(found):
            return Multipliers(found, gradient)
        weights, x = self.admissible.weights, self.values[step + 1]
        gaps = np.abs(self.admissible.ranges[step + 1] - (weights @ x)[:, None]).min(axis=1)
        is_active = gaps <= _REACHED * np.abs(weights).sum(axis=1) * largest(self.values)
        scales = ~self.at_bound(step) / np.sqrt(self.discrete.unknown_areas)
        found[is_active] = -np.linalg.lstsq((scales * weights[is_active]).T, scales * gradient)[0]
        return Multipliers(found, gradient + found @ weights)

    def reactions(self, step: int, multipliers: Multipliers) -> Floats | float:
        """The stress on the control's facets that keeps a step from being optimal by itself.

        It is what ties the step to the others: the smoothing, and the restriction to some tones.
        """
        unknowns, boundary = self.discrete.unknowns, self.discrete.boundary
        if self.admissible is None or unknowns.is_amplitude.all():
            return 0.0
        is_pressed = self.at_bound(step) & self.admissible.space.is_free
        loads = self._alone[step] - self._gradient[step] + ~is_pressed * multipliers.gradient
        nodal = unknowns.expand(self._mass.solve(loads * ~unknowns.is_amplitude))
        return boundary.spaces.pair.at_facet_points(nodal[boundary.nodes[boundary.is_control]])

    @cached_property
    def _alone(self) -> Floats:
        """The gradient of the terms as the instants' systems have them."""
        of_cost = np.outer(self.timeline.means, self.discrete.cost)
        return self.rho * self.penalty.of_size(self.timeline, self.values) + of_cost

    @cached_property
    def _mass(self) -> Cholesky:
        boundary = self.discrete.boundary
        return Cholesky(self.discrete.unknowns.form(surface_mass(boundary, boundary.is_control)))
