"""Solve a flow in time on one mesh."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from ..control.discrete.problem import DiscreteProblem
from ..control.methods import are_steps_iterative
from ..control.time.admissible import Admissible
from ..control.time.penalty import MeanPenalty
from ..control.time.posed import check_posed
from ..control.time.space import ControlSpace
from ..control.time.steering import Steering
from ..flow.time.course import Origin, follow_flow
from ..flow.time.drive import ControlHistory, Drive, uneven_times
from ..flow.time.journal import Journal
from ..flow.time.planning import plan_steps
from ..flow.time.scheme import timeline_of
from ..flow.time.signals import Signals
from ..flow.time.stepper import Stepper
from ..problem.fields import Field
from ..results.files import layout
from ..results.files.checkpoint import load_checkpoint
from ..results.reporting.averages import Gauges
from ..results.reporting.in_time import describe_course
from ..results.solution import Solution
from ..support import parallel
from ..support.environment import one_blas_thread
from ..support.errors import InputError
from ..support.stages import timed


def solve_in_time(
    discrete: DiscreteProblem,
    method: str,
    earlier: Solution | None,
    journal: Journal,
    control: ControlHistory | None = None,
) -> Solution:
    """Step through the flow, and describe it. An `earlier` one is a guess for one that repeats."""
    with one_blas_thread(), ExitStack() as stack:
        stepper = Stepper(discrete, are_steps_iterative(method, discrete.spaces.domain), stack)
        stepper, gauges = (
            stepper.under(control or stepper.control),
            Gauges(discrete, discrete.aims.ingredients),
        )
        with timed("steps"):
            origin = origin_of(discrete, earlier)
            course = follow_flow(stepper, discrete.fineness, origin, gauges, journal)
        steering, timeline = None, course.timeline
        if control:
            values = np.array([control(t) for t in timeline.ends])
            steering = Steering(discrete, MeanPenalty(discrete, stepper, stack), timeline, values)
        return describe_course(discrete, course, gauges, steering, journal)


def check_in_time(discrete: DiscreteProblem) -> None:
    """Raise any `InputError` that the data, the bounds and the start would."""
    span = discrete.statement.span
    assert span is not None
    origin_of(discrete, None)
    if not span.length:
        return
    steps = plan_steps(Signals(discrete), 1.0)
    if not discrete.statement.controlled:
        Drive(discrete).check_balance(uneven_times(span.length), lambda _: np.zeros(0))
        return
    check_posed(discrete)
    space = ControlSpace(discrete, timeline_of(steps.times, span.is_periodic), np.zeros(1))
    Admissible(discrete, Drive(discrete), space)


def origin_of(discrete: DiscreteProblem, earlier: Solution | None) -> Origin | None:
    """The flow to start from. One that repeats may start from an `earlier` one."""
    span, dim = discrete.statement.span, discrete.spaces.dim
    assert span is not None
    if isinstance(span.start, Field):
        return Origin(span.start)
    if isinstance(span.start, Path):
        earlier = _stored(span.start, discrete.comm)
    elif earlier is None or not span.is_periodic or not (span.length or earlier.period):
        return None
    if earlier.domain.dim != dim:
        raise InputError(f"time.start: that flow has {earlier.domain.dim} dimensions, not {dim}.")
    velocity = Field("time.start", earlier.velocity, dim)
    return Origin(
        velocity, earlier.windkessel, earlier.period, earlier.steps / (earlier.fineness or 1)
    )


def _stored(folder: Path, comm: parallel.Comm) -> Solution:
    try:
        return load_checkpoint(folder / layout.CHECKPOINT, comm)[0].solution
    except InputError as error:
        raise InputError(
            f'time.start must be "rest", "steady", a vector, or the folder of a run. {error}'
        ) from None
