"""Solve a flow in time on one mesh."""

from contextlib import ExitStack
from pathlib import Path

from ..control.discrete.problem import DiscreteProblem
from ..control.methods import are_steps_iterative
from ..flow.time.course import Origin, follow_flow
from ..flow.time.histories import ingredients_of
from ..flow.time.journal import Journal
from ..flow.time.planning import plan_steps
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
    discrete: DiscreteProblem, method: str, earlier: Solution | None, journal: Journal | None
) -> Solution:
    """Step through the flow, and describe it. An `earlier` one is a guess for one that repeats."""
    journal = journal or Journal(discrete.comm)
    with one_blas_thread(), ExitStack() as stack:
        stepper = Stepper(discrete, are_steps_iterative(method, discrete.spaces.domain), stack)
        gauges = Gauges(discrete, ingredients_of(discrete.quantities))
        with timed("steps"):
            origin = _origin(discrete, earlier)
            course = follow_flow(stepper, discrete.fineness, origin, gauges, journal)
        return describe_course(discrete, stepper, course, gauges, journal)


def check_in_time(discrete: DiscreteProblem) -> None:
    """Raise any `InputError` that the data and the start would."""
    span = discrete.statement.span
    assert span is not None
    _origin(discrete, None)
    if span.length:
        with ExitStack() as stack:
            Stepper(discrete, False, stack).check_balance(span.length)
        plan_steps(discrete, span.length, 1.0)


def _origin(discrete: DiscreteProblem, earlier: Solution | None) -> Origin | None:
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
