"""J as a function of a vector of unknowns, for a steady flow or in time, behind one interface."""

from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np

from ..control.composed import reduced_gradient
from ..control.discrete.problem import DiscreteProblem, discretize
from ..control.feasible import FeasibleSet
from ..control.reduced import Evaluation, ReducedCost
from ..control.rho.choice import with_chosen_rho
from ..control.time.steering import Steering
from ..flow.functionals.terms import Limited
from ..flow.time.journal import Journal
from ..problem.problem import Problem
from ..results.reporting.averages import Gauges
from ..results.reporting.comparison import compared
from ..results.reporting.flow import describe_flow
from ..results.reporting.in_time import describe_course
from ..results.reporting.readings import with_bars
from ..results.solution import Flow
from ..support import parallel
from ..support.arrays import Floats, largest
from ..support.constants import ACCEPTABLE
from ..support.environment import one_blas_thread
from ..support.errors import InputError, SolveError
from .given_control import OwnControl, control_history, control_sampler
from .steering import new_search, with_relative_rho

_ERROR = 1e-9  # That of the solves in time, as users may take differences.
_BALANCED = 1e-6


def reduced_objective(
    discrete: DiscreteProblem, method: str, stack: ExitStack
) -> "SteadyObjective | ObjectiveInTime":
    """The objective that suits a problem. Its matrices live as long as `stack`."""
    is_in_time = discrete.statement.span and discrete.statement.controlled
    if discrete.statement.span and not is_in_time:
        raise InputError('The problem has no part with type = "control". Solve it instead.')
    return (ObjectiveInTime if is_in_time else SteadyObjective)(discrete, method, stack)


class SteadyObjective:
    """The unknowns lie in a `box`, and are `scales` times the values that users see."""

    def __init__(self, discrete: DiscreteProblem, method: str, stack: ExitStack) -> None:
        self._discrete, self._method, self._limits = discrete, method, discrete.limits
        self.scales, self.box = (
            discrete.unknowns.scales,
            (discrete.unknowns.lower, discrete.unknowns.upper),
        )
        self._cost, _ = with_chosen_rho(ReducedCost(discrete, method, stack))
        self._last: Evaluation | None = None

    def linear_limits(self) -> list[tuple[Any, Any, Any]]:
        """The rows of each linear constraint, with their lowest and highest values."""
        return [(k.weights, k.low, k.high) for k in self._limits if k.weights.any()]

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        """J and its gradient."""
        point = self._evaluate(x)
        return self._cost.objective(point), point.gradient

    def value_of(self, limit: Limited, x: Floats) -> float:
        """A limited quantity."""
        return limit.functional.value(self._cost.vectors.state(self._evaluate(x).state))

    def gradient_of(self, limit: Limited, x: Floats) -> Floats:
        """Its gradient."""
        return reduced_gradient(
            self._cost.solver, limit.functional, self._evaluate(x).state
        ).weights

    def vector(self, control: OwnControl) -> Floats:
        """The unknowns of a user's control."""
        return control_sampler(self._discrete, control)()

    def random(self, generator: np.random.Generator) -> Floats:
        """Random unknowns about as fast as the flow, which keep a closed domain's balance."""
        cost, count = self._cost, len(self.scales)
        unbounded = FeasibleSet(np.full(count, -np.inf), np.full(count, np.inf))
        for limit in (limit for limit in self._limits if limit.part is None):
            unbounded = unbounded.with_limit(limit.weights, limit.low, limit.high)
        at_rest = cost.vectors.velocity(cost.solve(np.zeros(count)).x)
        speed = _random_speed(self._discrete, parallel.maximum(cost.comm, at_rest) or 1.0)
        return unbounded.project(speed * generator.uniform(-1, 1, count), np.ones(count))

    def flow(self, x: Floats) -> Flow:
        """The flow for these unknowns. In a closed domain they must keep its balance."""
        point = self._evaluate(x)
        for limit in self._limits:
            flux, size = limit.weights @ point.x, np.abs(limit.weights) @ np.abs(point.x)
            if limit.part is None and abs(flux - limit.low) > _BALANCED * size:
                piece = self._discrete.boundary.describe_piece(limit.piece)
                raise InputError(
                    f"control: {piece} has no outflow, so the control's net flux must be "
                    f"{limit.low + 0.0:.6g}, not {flux:.6g}."
                )
        if not self._discrete.quantities:
            return describe_flow(self._cost, point.x, point.state, point.control)
        like = partial(flow_under, x=x / self.scales, method=self._method)
        return compared(self._discrete, self.with_bars(x), like)

    def with_bars(self, x: Floats) -> Flow:
        """The flow with the bars of this element alone."""
        point = self._evaluate(x)
        flow = describe_flow(self._cost, point.x, point.state, point.control)
        return with_bars(flow, self._cost, point)

    def _evaluate(self, x: Floats) -> Evaluation:
        if self._last is None or not np.array_equal(self._last.x, x):
            point = self._cost.evaluate(x, self._last)
            if not point.residual <= ACCEPTABLE:
                raise SolveError(f"The flow was solved only to a residual of {point.residual:.1e}.")
            self._last = point
        return self._last


def flow_under(problem: Problem, x: Floats, method: str) -> Flow:
    """The steady flow for the unknowns of another element, whose balance may differ slightly."""
    with one_blas_thread(), ExitStack() as stack:
        objective = SteadyObjective(discretize(problem), method, stack)
        return objective.with_bars(objective.scales * x)


def _random_speed(discrete: DiscreteProblem, speed: float) -> float:
    """A rough control as fast as a flow that is not linear may have no flow at all."""
    return speed if discrete.physics.is_linear else speed / 10


class ObjectiveInTime:
    """The same for a control in time. Its peaks are the true ones, which are not softened."""

    def __init__(self, discrete: DiscreteProblem, method: str, stack: ExitStack) -> None:
        search = new_search(discrete, method, None, Journal(discrete.comm), stack, _ERROR)
        self._cost, self._admissible = with_relative_rho(search), search.admissible
        self._discrete, self._space = self._cost.discrete, self._cost.space
        self.scales, self.box = self._space.spread(discrete.unknowns.scales), search.admissible.box

    def linear_limits(self) -> list[tuple[Any, Any, Any]]:
        own = self._admissible
        lows, highs = own.lows.ravel(), own.highs.ravel()
        kept = (np.diff(own.rows.indptr) > 0) & (np.isfinite(lows) | np.isfinite(highs))
        kinds = (kept & (lows == highs), kept & (lows < highs))  # SciPy wants them apart.
        return [(own.rows[rows], lows[rows], highs[rows]) for rows in kinds if rows.any()]

    def __call__(self, x: Floats) -> tuple[float, Floats]:
        point = self._cost.evaluate(x)
        return point.value, point.gradient

    def value_of(self, limit: Limited, x: Floats) -> float:
        return self._cost.numbers(x)[limit.name].value

    def gradient_of(self, limit: Limited, x: Floats) -> Floats:
        return self._cost.gradients(x, [self._cost.numbers(x)[limit.name]])[0]

    def vector(self, control: OwnControl) -> Floats:
        history = control_history(self._discrete, control)
        return self._space.fit(np.array([history(t) for t in self._space.times]))

    def random(self, generator: np.random.Generator) -> Floats:
        """Smooth in time, or else the penalty on the rate would hide all errors of the rest."""
        space, discrete = self._space, self._discrete
        turns = 2 * np.pi if space.timeline.is_periodic else 2.0
        phases = np.outer(turns * space.times / space.times[-1], [1, 2])
        shapes = np.c_[1 - np.cos(phases), np.sin(phases)] / 2
        values = shapes @ generator.uniform(-1, 1, (shapes.shape[1], len(discrete.unknowns)))
        speed = max(largest(self._cost.stepper.drive.settled(t)) for t in space.times)
        speed = _random_speed(
            discrete, speed or self._cost.speed(np.zeros(self._cost.stepper.size))
        )
        return self._admissible.balanced(space.fit(speed * values))

    def flow(self, x: Floats) -> Flow:
        cost, history = self._cost, self._space.history(x)
        cost.stepper.drive.check_balance(self._space.times[1:], history)
        course = cost.follow(x, gauges := Gauges(self._discrete, cost.aims.ingredients))
        steering = Steering(self._discrete, cost.penalty, cost.timeline, self._space.values(x))
        return describe_course(self._discrete, course, gauges, steering, Journal(cost.comm))
