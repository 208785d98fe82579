"""The quasi-Newton step for a cost that is not quadratic, and may not exist everywhere."""

from typing import Protocol

import numpy as np

from ...flow.discretization.vectors import FlowVectors
from ...flow.reynolds import likely_cause, reynolds_number
from ...support import parallel
from ...support.arrays import Floats, largest
from ...support.errors import InputError, NoSteadyFlowError, SolveError
from ..discrete.problem import DiscreteProblem
from ..reduced import Point
from .quasi_newton import Model

_SHORT = 1e-3  # Over a relative step this short, gradients tell a fall better than values do.
_SHORTEST = 1e-6
_ENDLESS = 1e8  # A control so many times as fast as its start has run away.
_NOISE = 0.03  # An inexact gradient errs as if its point were off by this share of a step.
_SOFTENING = 0.2  # Where the cost curves downwards, the model's curvature shrinks to this share.
_FLAT = 1e-8  # A smaller share of the model's curvature is rounding, as of a linear cost.


class SmoothCost[P: Point](Protocol):
    """A merit function, as far as a step needs to know it."""

    def attempt(self, x: Floats, near: P, exact: bool) -> P | None:
        """The point at x with its gradient, or None if that cannot be had from `near`."""

    def value(self, point: P) -> float:
        """The function's value at a point."""


class Searched(Protocol):
    """A cost, steady or in time, as far as a step's sizes and its messages need it."""

    comm: parallel.Comm
    discrete: DiscreteProblem
    vectors: FlowVectors

    def speed(self, flow: Floats) -> float:
        """A natural size for the unknowns."""

    def by_unknown(self, x: Floats) -> Floats:
        """The greatest size of each of the steady unknowns."""


class GuardedStep[P: Point]:
    """A trust-region step: an `Advance` that lowers the `merit`, and stays within a `radius`."""

    def __init__(
        self,
        cost: Searched,
        merit: SmoothCost[P],
        model: Model | None,
        flow: Floats,
        radius: float,
    ) -> None:
        self._cost, self._merit, self.model, self.radius = cost, merit, model, radius
        self._runaway = _ENDLESS * cost.speed(flow)
        self._noise = float(np.finfo(float).tiny)  # The first point is inexact too.

    def __call__(self, point: P, goal: Floats, descent: float, exact: bool) -> tuple[P, bool]:
        """Step towards the goal, or stay at the point if the step turns out to be too long."""
        if is_cut := (length := largest(goal - point.x)) > self.radius:
            share = self.radius / length
            goal, descent, length = point.x + share * (goal - point.x), share * descent, self.radius
        if (trial := self._merit.attempt(goal, point, exact)) is None:
            self.radius = length / 4
            if self.radius < _SHORTEST * point.size:
                raise _stuck(self._cost, point.state)
            return point, exact
        is_short = length < _SHORT * trial.size
        falls = self._falls(point, trial, descent, is_short)
        if not falls and self._noise:  # The fault may lie with the gradient that chose the step.
            point, self._noise = self._merit.attempt(point.x, point, True) or point, 0.0
        step, change = trial.x - point.x, trial.gradient - point.gradient
        # Along a straight slope, a model that overshoots the radius is soft enough already.
        if self.model and length > self._noise and not (is_cut and _is_flat(point, change)):
            self.model.learn(step, _convex(self.model, step, change))
        if falls and largest(goal) > self._runaway:
            raise _endless(self._cost, goal)
        if falls:
            self.radius = max(self.radius, 2 * length)
            self._noise = 0.0 if exact else _NOISE * (length + self._noise)
            return trial, exact
        self.radius = self.radius if is_short else length / 2
        return point, exact

    def _falls(self, point: P, trial: P, descent: float, is_short: bool) -> bool:
        if is_short:
            fall = descent - (trial.x - point.x) @ (trial.gradient - point.gradient) / 2
        else:
            fall = self._merit.value(point) - self._merit.value(trial)
        return self._cost.comm.bcast(bool(fall > 1e-4 * descent))


def _stuck(cost: Searched, flow: Floats) -> SolveError:
    if cost.discrete.physics.is_linear:
        return SolveError("The objective falls towards a flow for which a quantity has no value.")
    if cost.discrete.statement.span:
        return SolveError(
            "The steps cannot follow the flow under a better control. Give more time.steps, a "
            "finer mesh, tighter bounds or a larger rho."
        )
    state = cost.vectors.state(flow)
    number, growth = reynolds_number(state), cost.discrete.growth
    where = f", past a Reynolds number of {number:.3g}" if number else ""
    sought = "steady flow whose modes converge" if growth and growth.drives else "steady flow"
    return NoSteadyFlowError(
        f"No {sought} was found for a better control{where}. Tighter bounds or a larger rho may "
        f"keep the flow steady. {likely_cause(state, state)}"
    )


def _endless(cost: Searched, x: Floats) -> InputError:
    boundary, unknowns = cost.discrete.boundary, cost.discrete.unknowns
    nodes = unknowns.node[unknowns.index == cost.by_unknown(x).argmax()]
    keys = boundary.keys(np.isin(boundary.nodes, nodes).any(axis=1) & boundary.is_control)
    remedy = "stronger regularization" if cost.discrete.statement.penalty.rho else "regularization"
    return InputError(
        f"objective: it has no minimum, as it keeps falling while the control on {keys} grows. "
        f"Give that bounds, limit a quantity, or add a {remedy}."
    )


def _is_flat(point: Point, change: Floats) -> bool:
    return largest(change) <= _FLAT * largest(point.gradient)


def _convex(model: Model, step: Floats, change: Floats) -> Floats:
    """Powell's damping: the gradient's change, moved towards the model's if it is not convex."""
    curvature, predicted = step @ change, model @ step
    if curvature > _FLAT * (step @ predicted):
        return change
    share = (1 - _SOFTENING) * (step @ predicted) / (step @ predicted - curvature)
    return share * change + (1 - share) * predicted
