"""From a flow that has been stepped through to its `Solution`."""

from dataclasses import replace

import numpy as np

from ...control.discrete.problem import DiscreteProblem
from ...control.system import SolvedSystem, flow_system
from ...error.bars.bar import ErrorBar
from ...error.estimator.contact import find_contact
from ...error.estimator.estimate import estimator, root_mean_square
from ...flow.discretization.spaces import from_nodes
from ...flow.reynolds import reynolds_number
from ...flow.time.course import Course
from ...flow.time.histories import Histories, find_jumps
from ...flow.time.journal import Journal
from ...flow.time.stepper import Instant, Stepper
from ...support.arrays import Floats
from ...support.stages import timed
from ..findings import Findings
from ..solution import Frame, Solution
from ..wall_shear import WallShear
from . import control_table
from .averages import Gauges
from .flow import flow_of
from .time_readings import time_readings


def describe_course(
    discrete: DiscreteProblem, stepper: Stepper, course: Course, gauges: Gauges, journal: Journal
) -> Solution:
    """The `Solution` of a flow in time. Its fields are those of the last instant."""
    timeline, statement, record = course.timeline, discrete.statement, course.record
    blows = find_jumps(record, timeline.is_periodic) & bool(statement.density)
    rows = gauges.functionals(course)
    histories = Histories(statement.quantities, discrete.quantities, timeline, rows, blows)
    with timed("quantities"):
        readings, bars = time_readings(discrete, stepper, course, histories, journal)
    frames = [
        _frame(stepper, flow, timeline.length * (k + 1) / len(record.frames))
        for k, flow in enumerate(record.frames)
    ]
    estimators, numbers = [], []
    for time, (flow, change) in zip(record.snapshot_times, record.snapshots):
        system = _system(discrete, stepper, Instant(time, flow, change))
        estimators.append(estimator(system, np.zeros(len(discrete.boundary.facets))))
        numbers.append(reynolds_number(system.state))
    walls, nothing = gauges.walls(course, system.state), np.zeros(0)
    flow = replace(
        flow_of(system.state, {"regularization": 0.0, "linear_cost": 0.0}, readings),
        **gauges.parts(course),
        objective_error=0.0,
        reynolds=max(numbers),
        series={"t": histories.times} | {name: histories.of[name].values for name in readings},
        shear=WallShear(discrete.spaces, discrete.boundary.facets, lambda: walls),
        steps=timeline.steps,
        periods=course.periods,
        period=timeline.length if timeline.is_periodic else None,
        windkessel=dict(
            zip(stepper.outlets.names, stepper.tails(record.snapshots[-1][0])[0].tolist())
        ),
    )
    contact = find_contact(system, nothing, nothing)
    return Solution(
        **vars(flow),
        rho=None,
        problem=discrete.problem,
        domain=discrete.problem.domain,
        element=discrete.spaces.element,
        control=system.fields.deviation,
        adjoint_velocity=system.fields.adjoint_velocity,
        adjoint_pressure=system.fields.adjoint_pressure,
        control_nodes=control_table.tabulate(discrete, nothing, nothing, contact.full, None),
        uncontrolled=flow,
        measurements=None,
        dofs=discrete.dofs,
        active_lower=0,
        active_upper=0,
        overshoot=0.0,
        iterations=0,
        linear_iterations=stepper.most_iterations,
        optimality=0.0,
        fineness=discrete.fineness,
        findings=Findings(
            system, contact, ErrorBar(0.0, np.zeros((len(discrete.spaces.cells), 4))), bars
        ),
        stored_estimator=root_mean_square(estimators),
        frames=frames,
    )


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
