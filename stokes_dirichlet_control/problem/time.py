"""The time of a flow: from a start to an end, or through one period."""

import reprlib
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from ..support import validation
from ..support.errors import InputError
from .fields import Data, Field, Range, number

MAX_STEPS = 1_000_000
MAX_CONTROL_STEPS = 8000  # The model of the Hessian has dense matrices with a row for each step.
MAX_FRAMES = 10_000


@dataclass(frozen=True, kw_only=True)
class Time:
    """Makes a flow depend on time. Give one of `end` and `period`.

    Args:
        end: The flow is followed from t = 0 to this time.
        period: The flow that repeats with this period, whatever it started from. "auto" is the
            cycle that the flow takes by itself under steady data, as in vortex shedding.
        start: With `end`: "rest" (the default), "steady" for the steady flow of the data at t = 0,
            a vector field, or the folder of an earlier run.
        steps: The steps of the first level. By default the run chooses them.
        frames: The instants that are kept for ParaView and the film.
        memory: The megabytes on each rank for the flows that the error bars need again. Those
            that do not fit are computed a second time.
    """

    end: float | None = None
    period: float | str | None = None
    start: Data | PathLike[str] | None = None
    steps: int | None = None
    frames: int = 50
    memory: float = 2000


@dataclass(frozen=True)
class Span:
    """A `Time`, checked. Its `length` is None if the flow has a period of its own."""

    length: float | None
    is_periodic: bool
    start: str | Field | Path  # "rest", "steady", a velocity, or a run's folder.
    steps: int | None
    frames: int
    memory: float

    def __str__(self) -> str:
        if self.is_periodic:
            return f"period {self.length:g}" if self.length else "the flow's own period"
        start = "a given velocity" if isinstance(self.start, Field) else self.start
        return f"0 to {self.length:g}, from {'the steady flow' if start == 'steady' else start}"


def resolve_time(time: Time | None, dim: int) -> Span | None:
    """The time, checked, or None for a steady flow."""
    if time is None:
        return None
    if not isinstance(time, Time):
        raise InputError(f"time must be a Time, such as Time(end=8), not {reprlib.repr(time)}.")
    if (time.end is None) == (time.period is None):
        raise InputError("time needs one of these: end, period.")
    if time.period is not None and time.start is not None:
        raise InputError(
            "time.start has no meaning with a period, as the flow that repeats has no start."
        )
    steps = None if time.steps is None else at_most("time.steps", time.steps, 1, MAX_STEPS)
    frames = at_most("time.frames", time.frames, 0, MAX_FRAMES)
    memory = validation.positive("time.memory", time.memory)
    return Span(_length(time), time.end is None, _start(time.start, dim), steps, frames, memory)


def checked_times(key: str, given: Any) -> Range:
    """The first and the last time of a stretch of time."""
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != 2:
        raise InputError(f"{key} must be two times, as in [1, 2], not {reprlib.repr(given)}.")
    first, last = (number(key, time) for time in given)
    if not 0 <= first < last:
        raise InputError(f"{key} must be two times from 0 on, with the earlier one first.")
    return first, last


def checked_during(key: str, given: Any, span: Span | None) -> Range | None:
    """The `during` of the term or the quantity with this key, which must lie within the span."""
    if given is None:
        return None
    times = checked_times(f"{key}.during", given)
    if span is None or span.length is None:
        raise InputError(f"{key}.during needs time.end, or a number as time.period.")
    if times[1] > span.length * (1 + 1e-9):
        raise InputError(f"{key}.during must lie between 0 and {span.length:g}.")
    return times


def _length(time: Time) -> float | None:
    if time.end is not None:
        return validation.positive("time.end", time.end)
    if isinstance(time.period, str):
        validation.keyword("time.period", time.period, ["auto"])
        return None
    return validation.positive("time.period", time.period)


def at_most(key: str, value: object, least: int, most: int) -> int:
    """A whole number within these limits."""
    if (count := validation.count(key, value, least)) > most:
        raise InputError(f"{key} may be at most {most:,}.")
    return count


def is_folder(start: object) -> bool:
    """Whether a `start` names the folder of a run."""
    if isinstance(start, str):
        return validation.plain(start) not in ("rest", "steady")
    return isinstance(start, PathLike)


def _start(start: Data | PathLike[str] | None, dim: int) -> str | Field | Path:
    if isinstance(start, str | PathLike):
        return Path(start) if is_folder(start) else validation.plain(str(start))
    return "rest" if start is None else Field("time.start", start, dim)
