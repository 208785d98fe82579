"""From a flow that has been stepped through to its `Flow` and its `Solution`."""

from collections.abc import Container, Sequence
from dataclasses import replace

import numpy as np

from ...control.discrete.problem import DiscreteProblem
from ...control.limits import unmet
from ...control.system import SolvedSystem, flow_system
from ...control.time.steering import Steering
from ...error.estimator.contact import find_contact
from ...error.estimator.estimate import Estimator, estimator, root_mean_square
from ...flow.discretization.spaces import from_nodes
from ...flow.functionals.misfit import Misfit
from ...flow.reynolds import reynolds_number
from ...flow.time.course import Course
from ...flow.time.dated import mean_at_points
from ...flow.time.journal import Journal
from ...flow.time.numbers import Numbers
from ...flow.time.stepper import Instant, Stepper
from ...support.arrays import Floats
from ...support.constants import TOLERANCE
from ...support.stages import timed
from ..findings import Findings
from ..solution import Flow, Frame, Solution
from ..wall_shear import WallShear
from . import control_table
from .averages import Gauges
from .flow import flow_of
from .optimum import find_fit
from .readings import BarsAndReadings
from .time_readings import given_readings


def describe_course(
    discrete: DiscreteProblem,
    course: Course,
    gauges: Gauges,
    steering: Steering | None,
    journal: Journal,
) -> Solution:
    """The `Solution` of a flow in time whose control, if it has any, is given."""
    numbers = Numbers(discrete.aims, course, {})
    for limit in () if steering else discrete.limited:
        value = numbers[limit.name].value
        if abs(value - np.clip(value, limit.low, limit.high)) > TOLERANCE * abs(value):
            raise unmet(discrete, limit, value)
    with timed("quantities"):
        found = given_readings(discrete, course, numbers, steering, journal)
    return solution_of(discrete, course, gauges, numbers, steering, found)


def solution_of(
    discrete: DiscreteProblem,
    course: Course,
    gauges: Gauges,
    numbers: Numbers,
    steering: Steering | None,
    found: BarsAndReadings,
    estimators: Sequence[Estimator] = (),
) -> Solution:
    """The `Solution` of a course with its bars. Its fields are those of the last instant.

    With no `estimators` of instants, it gets those of the flow alone.
    """
    stepper, record, nothing = course.stepper, course.record, np.zeros(0)
    frames = [
        _frame(stepper, flow, course.timeline.length * (k + 1) / len(record.frames))
        for k, flow in enumerate(record.frames)
    ]
    fit = find_fit(
        discrete.misfits, [_fitted(misfit, course, numbers) for misfit in discrete.misfits]
    )
    no_facets = np.zeros(len(discrete.boundary.facets))
    systems = (_system(discrete, stepper, instant) for instant in record.instants)
    estimators = estimators or [estimator(system, no_facets) for system in systems]
    flow = flow_in_time(course, gauges, numbers, steering, found)
    system = _system(discrete, stepper, record.instants[-1])
    last = stepper.control(course.timeline.length)
    return Solution(
        **vars(flow),
        rho=None,
        problem=discrete.problem,
        domain=discrete.problem.domain,
        element=discrete.spaces.element,
        control=system.fields.deviation,
        adjoint_velocity=system.fields.adjoint_velocity,
        adjoint_pressure=system.fields.adjoint_pressure,
        control_nodes=control_table.tabulate(discrete, last, 0 * last, last < last, None),
        uncontrolled=flow,
        measurements=fit,
        dofs=discrete.dofs,
        active_lower=0,
        active_upper=0,
        overshoot=0.0,
        iterations=0,
        linear_iterations=stepper.solvers.most_iterations,
        optimality=0.0,
        fineness=discrete.fineness,
        findings=Findings(
            system, find_contact(system, nothing, nothing), found.objective, found.bars
        ),
        stored_estimator=root_mean_square(estimators),
        frames=frames,
    )


def flow_in_time(
    course: Course,
    gauges: Gauges,
    numbers: Numbers,
    steering: Steering | None,
    found: BarsAndReadings,
) -> Flow:
    """The `Flow` of a course with its bars."""
    stepper, timeline, instants = course.stepper, course.timeline, course.record.instants
    discrete, histories = stepper.discrete, numbers.histories
    reynolds = max(reynolds_number(stepper.state(instant)) for instant in instants)
    state = stepper.state(instants[-1]).copy()
    walls = gauges.walls(course, state)
    terms = {name: number.value for name, number in numbers.terms().items()}
    terms |= steering.terms if steering else {"regularization": 0.0, "linear_cost": 0.0}
    series = {"t": histories.times} | {name: histories.of[name].values for name in found.readings}
    return replace(
        flow_of(state, terms, found.readings),
        **gauges.parts(course),
        objective_error=found.objective.size,
        reynolds=reynolds,
        series=series | (_amplitudes(steering, series) if steering else {}),
        shear=WallShear(discrete.spaces, discrete.boundary.facets, lambda: walls),
        steps=timeline.steps,
        periods=course.periods,
        period=timeline.length if timeline.is_periodic else None,
        windkessel=dict(zip(stepper.outlets.names, stepper.tails(instants[-1].flow)[0].tolist())),
    )


def _amplitudes(steering: Steering, taken: Container[str]) -> dict[str, Floats]:
    """Each pump's history, under the name of its part unless a quantity has that."""
    unknowns, parts, histories = steering.discrete.unknowns, steering.discrete.boundary.parts, {}
    for index, entry in unknowns.pumps.items():
        name = f"amplitude_{name}" if (name := parts[index].name) in taken else name
        histories[name] = steering.values[:, entry] / unknowns.speeds[index]
    return histories


def _fitted(misfit: Misfit, course: Course, numbers: Numbers) -> Floats:
    return numbers.dated[misfit].fitted if misfit.term.is_dated else mean_at_points(misfit, course)


def _system(discrete: DiscreteProblem, stepper: Stepper, instant: Instant) -> SolvedSystem:
    """The system of an instant, with no adjoint."""
    rest, back = np.zeros(stepper.size), stepper.back_pressures(instant)
    adjoint = stepper.vectors.velocity(rest), stepper.pressure(rest)
    system = flow_system(discrete, stepper.state(instant), [], *adjoint)
    return replace(system, back_pressures=[back, 0 * back])


def _frame(stepper: Stepper, flow: Floats, time: float) -> Frame:
    state, space = stepper.state(Instant(time, flow, 0 * flow)), stepper.discrete.spaces.velocity
    velocity = from_nodes(space, flow[stepper.velocities], "velocity")
    return Frame(time, velocity, stepper.discrete.hydrostatics.added_to(state.pressure))
