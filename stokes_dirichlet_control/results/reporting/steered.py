"""From an optimum in time to its `Solution`."""

from dataclasses import replace

import numpy as np

from ...control.system import amplitudes
from ...control.time.cost import MeanCost
from ...control.time.search import Search
from ...control.time.steering import Steering
from ...error.bars.backtrack import Backtrack
from ...error.estimator.contact import find_contact
from ...error.estimator.estimate import Estimator, estimator
from ...flow.discretization.spaces import from_nodes
from ...flow.time.adjoints import Backward
from ...flow.time.journal import Journal
from ...flow.time.numbers import Numbers
from ...support import parallel
from ...support.errors import InputError, SolveError
from ...support.stages import stage
from ..solution import Flow, Solution
from . import control_table
from .averages import Gauges
from .in_time import flow_in_time, solution_of
from .steered_readings import SteeredBars
from .time_readings import given_readings

_ESTIMATED = 8  # The instants at which the residual estimator is taken.


def describe_steered(search: Search) -> Solution:
    """The `Solution` of the optimum that a search has found. All ranks must call this."""
    cost, discrete, spaces = search.cost, search.cost.discrete, search.cost.discrete.spaces
    gauges = Gauges(discrete, discrete.aims.ingredients)
    with stage(cost.comm, "evaluate"):
        without = _uncontrolled(search, gauges)
        bars, visitor = SteeredBars(search, gauges), _Visitor(cost)
        found = bars.find(visitor)
    course, steering = bars.course, bars.steering
    solution = solution_of(
        discrete, course, gauges, bars.numbers, steering, found, visitor.estimators
    )
    multipliers = [steering.multipliers(*pair) for pair in enumerate(bars.by_flow)]
    nodes = control_table.tabulate_history(
        steering, np.array([own.gradient for own in multipliers]), gauges.controls(course)
    )
    of_limits, last = np.sum([own.of_limits for own in multipliers], axis=0), steering.values[-1]
    adjoint = cost.vectors.velocity(visitor.adjoint), -cost.stepper.pressure(visitor.adjoint)
    overshoot = max(
        control_table.overshoot(discrete.with_bounds_at(t), x)
        for t, x in zip(cost.space.times[1:], steering.values[1:])
    )
    return replace(
        solution,
        rho=cost.rho or None,
        control=from_nodes(spaces.velocity, cost.penalty.extended(last), "control"),
        adjoint_velocity=from_nodes(spaces.velocity, adjoint[0], "adjoint_velocity"),
        adjoint_pressure=from_nodes(spaces.pressure, adjoint[1], "adjoint_pressure"),
        control_nodes=nodes,
        uncontrolled=without,
        amplitude={n: own for n, own in amplitudes(discrete, last).items() if n in bars.constants},
        amplitude_error=found.amplitude_errors,
        flux_multiplier={
            k.part: float(own) for k, own in zip(discrete.limits, of_limits) if k.part
        },
        active_lower=int(steering.at_lower[1:].sum()),
        active_upper=int((steering.at_upper & ~steering.at_lower)[1:].sum()),
        overshoot=overshoot,
        iterations=search.steps,
        optimality=bars.tilts.optimality,
    )


class _Visitor:
    """Takes the mean `adjoint` on the way back, and the paper's estimator at a few instants."""

    def __init__(self, cost: MeanCost) -> None:
        self._timeline, self.adjoint = cost.timeline, np.zeros(cost.stepper.size)
        times = cost.timeline.length * (np.arange(_ESTIMATED) + 0.5) / _ESTIMATED
        self._indices, self.estimators = set(map(cost.timeline.index_of, times)), list[Estimator]()

    def __call__(self, backtrack: Backtrack, back: Backward) -> None:
        self.adjoint += back.adjoints[0]
        if back.index not in self._indices:
            return
        steering = backtrack.steering
        assert steering is not None
        scale = 1 / self._timeline.means[step := back.index - self._timeline.lead]
        system = backtrack.system(back, 0, scale)
        pressing = -scale * steering.multipliers(step, back.gradients[0]).gradient
        now = replace(system, discrete=system.discrete.with_bounds_at(back.instant.time))
        contact = find_contact(now, steering.values[step + 1], pressing * system.at_bound)
        self.estimators.append(estimator(system, contact.indicators))


def _uncontrolled(search: Search, gauges: Gauges) -> Flow | None:
    """The flow for y = 0, with its bars. That it fails does not spoil the optimum."""
    cost, admissible = search.cost, search.admissible
    is_closed = np.array([not limit.part for limit in cost.discrete.limits], dtype=bool)
    if admissible.ranges[1:, is_closed].any():
        return None
    x = np.zeros(cost.space.size)
    steering = Steering(cost.discrete, cost.penalty, cost.timeline, 0 * cost.space.values(x))
    try:
        numbers = Numbers(cost.aims, course := cost.follow(x, gauges), {})
        found = given_readings(cost.discrete, course, numbers, steering, Journal(cost.comm))
        return flow_in_time(course, gauges, numbers, steering, found)
    except (SolveError, InputError) as error:
        parallel.log(cost.comm).warning(f"The results lack the flow without control. {error}")
        return None
