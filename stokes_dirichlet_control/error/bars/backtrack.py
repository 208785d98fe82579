"""The way back through a course: the adjoints of some numbers, and each instant's system."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from ...control.discrete.admissible import Limit
from ...control.discrete.problem import DiscreteProblem
from ...control.system import SolvedSystem, amplitudes, flow_system, pressure_constants
from ...control.time.steering import Steering
from ...flow.discretization.spaces import from_nodes, owned
from ...flow.time.adjoints import Adjoints, Backward, Guess
from ...flow.time.course import Course
from ...flow.time.histories import Number
from ...flow.time.journal import Journal
from ...flow.time.numbers import Numbers
from ...flow.time.stepper import Instant
from ...support.arrays import Floats


def blended(first: Backward, second: Backward, share: float) -> Backward:
    """The first rows of an instant, moved by a share of the way to those of another course."""

    def mixed(own: Floats, other: Floats) -> Floats:
        return own + share * (other - own)

    instant = Instant(first.instant.time, *map(mixed, first.instant[1:], second.instant[1:]))
    rows = {
        name: mixed(getattr(first, name)[:1], getattr(second, name)[:1])
        for name in ("adjoints", "changes", "gradients")
    }
    weights = np.c_[(1 - share) * first.weights[:1], share * second.weights[:1]]
    return Backward(first.index, instant, weights=weights, **rows)


class Backtrack:
    """The adjoints of the `wanted` numbers of a course, with a row for each.

    With a `steering`, the first is the objective, and also has that control's own terms.
    """

    def __init__(
        self,
        discrete: DiscreteProblem,
        course: Course,
        numbers: Numbers,
        wanted: Sequence[Number],
        journal: Journal,
        steering: Steering | None = None,
        similar: Guess | None = None,
    ) -> None:
        self.course, self.numbers, self.wanted, self.steering = course, numbers, wanted, steering
        self.discrete, self._stepper, self._ingredients = (
            discrete,
            course.stepper,
            numbers.ingredients,
        )
        self.adjoints = Adjoints(course, numbers.ingredients, wanted, journal, similar)

    def towards(self, other: Self, share: float) -> Self:
        """A copy for the systems of instants that are `blended` with another's by this share."""
        assert self.steering is not None and other.steering is not None
        blend, first, second = copy.copy(self), self._stepper.control, other._stepper.control
        blend.steering = self.steering.towards(other.steering, share)
        blend._stepper = self._stepper.under(lambda t: first(t) + share * (second(t) - first(t)))
        blend._ingredients = [*self._ingredients, *other._ingredients]
        return blend

    def system(self, back: Backward, row: int, scale: float = 1.0) -> SolvedSystem:
        """The system of one instant, with one number's adjoint and loads times a `scale`."""
        step, steering = back.index - self.course.timeline.lead, self.steering
        if row or step < 0 or steering is None:
            return self._of_flow(back, row, scale, [])
        multipliers = steering.multipliers(step, back.gradients[0])
        limits = list(zip(scale * multipliers.of_limits, self.discrete.limits))
        system, share = self._of_flow(back, 0, scale, limits), scale * steering.timeline.means[step]
        control = steering.penalty.extended(steering.values[step + 1])
        deviation = from_nodes(
            self.discrete.spaces.velocity, control - owned(self.discrete.reference)
        )
        return replace(
            system,
            fields=replace(system.fields, deviation=deviation),
            is_given=steering.admissible is None,
            at_bound=steering.at_bound(step),
            rho=share * steering.rho,
            share=share,
            reactions=scale * steering.reactions(step, multipliers),
        )

    def _of_flow(
        self, back: Backward, row: int, scale: float, limits: Sequence[tuple[float, Limit]]
    ) -> SolvedSystem:
        stepper, discrete = self._stepper, self.discrete
        state, adjoint = stepper.state(back.instant), scale * back.adjoints[row]
        weights = (scale * back.weights[row]).tolist()
        terms = [(k, functional) for k, functional in zip(weights, self._ingredients) if k]
        lift = sum((k * f.lift(state) for k, f in terms), 0 * discrete.boundary.points)
        free = stepper.vectors.velocity(adjoint) + discrete.boundary.spread(np.asarray(lift))
        terms += [(k, limit.functional) for k, limit in limits if limit.part]
        pressure = pressure_constants(discrete, limits) - stepper.pressure(adjoint)
        system, change = flow_system(discrete, state, terms, free, pressure), None
        if state.acceleration:
            changes = scale * back.changes[row, stepper.velocities]
            change = from_nodes(discrete.spaces.velocity, changes)
        backs = [
            stepper.back_pressures(back.instant),
            stepper.outlets.back_pressures(free, -stepper.tails(adjoint)[0]),
        ]
        return replace(
            system,
            fields=replace(system.fields, adjoint_acceleration=change),
            amplitudes=amplitudes(discrete, stepper.control(back.instant.time)),
            back_pressures=backs,
        )
