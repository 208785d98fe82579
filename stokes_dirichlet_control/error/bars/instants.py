"""The mesh's errors in time: the sum of each instant's `contributions`, with their signs.

They change smoothly, so only some instants are evaluated, and those between are interpolated.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...flow.time.course import Course
from ...flow.time.journal import CELLS, STATES, Journal
from ...flow.time.scheme import Timeline
from ...flow.time.stepper import Stepper
from ...support import parallel
from ...support.arrays import Floats, Mask
from .bar import SignedErrors
from .contributions import Contributions

_CHANGE = 0.6  # An adjoint that has changed by this share since the last sample gets another.
_FAINT = 0.3  # Of its mean size so far: below it, an adjoint's changes count for less.
_STRIDE = 4  # The most steps of a first level between samples. They follow the flow's changes.
_MOST_SAMPLES = 64  # But so many stand for any longer flow.


@dataclass
class Sums:
    """For each number, its errors so far, and its last sample for a unit of time."""

    totals: list[Floats] = field(default_factory=list, metadata=CELLS)
    densities: list[Floats] = field(default_factory=list, metadata=CELLS)
    table_totals: list[Floats] = field(default_factory=list)
    table_densities: list[Floats] = field(default_factory=list)
    adjoints: list[Floats] = field(default_factory=list, metadata=STATES)
    indices: list[int] = field(default_factory=list)
    sizes: Floats = field(default_factory=lambda: np.zeros(1))  # Of the adjoints so far, summed.


class Moment(NamedTuple):
    """An instant on the way back, with a row for each number, and what gives one's errors."""

    position: int  # Its index in the timeline.
    adjoints: Floats
    is_loaded: Mask
    errors: Callable[[int], SignedErrors]


def summed_errors(
    course: Course, moments: Iterable[Moment], is_rough: Mask, fineness: float, journal: Journal
) -> list[SignedErrors]:
    """The errors of each number. `is_rough` marks the steps that must be sampled, by number."""
    stepper, timeline, sums = course.stepper, course.timeline, journal.stage("errors", Sums, Sums())
    stride = max(_STRIDE * fineness, timeline.steps / _MOST_SAMPLES)
    for index, adjoints, is_loaded, errors in moments:
        step, velocities = index - timeline.lead, adjoints[:, stepper.velocities]
        sums.sizes = sums.sizes + np.sqrt(
            parallel.total(stepper.comm, np.vecdot(velocities, velocities))
        )
        densities = adjoints / (timeline.shares[step] if step >= 0 else 1)
        is_due = np.ones(len(densities), dtype=bool)
        if sums.indices and step > 0:
            least = _FAINT * sums.sizes / timeline.length
            is_due = is_rough[:, step] | (np.array(sums.indices) - index >= stride)
            is_due |= _has_changed(stepper, densities, np.array(sums.adjoints), least)
        for row in np.flatnonzero(is_due).tolist():
            is_idle = row < len(sums.indices) and not (sums.sizes[row] or is_loaded[row])
            if is_idle and not parallel.any_rank(stepper.comm, adjoints[row].any()):
                sums.indices[row] = index
            else:
                _add(sums, row, timeline, index, errors(row), densities[row])
    return [
        SignedErrors(Contributions(*own), tables)
        for own, tables in zip(sums.totals, sums.table_totals)
    ]


def _has_changed(stepper: Stepper, now: Floats, before: Floats, least: Floats) -> Mask:
    parts = (own[:, stepper.velocities] for own in (now - before, now, before))
    gap, *sizes = np.sqrt(parallel.total(stepper.comm, np.array([np.vecdot(x, x) for x in parts])))
    return gap > _CHANGE * np.max([*sizes, least], axis=0)


def _add(
    sums: Sums, row: int, timeline: Timeline, index: int, errors: SignedErrors, adjoint: Floats
) -> None:
    """Add a sample, and the instants between it and the last one."""
    cells, tables = np.array(errors.of_cells), errors.of_tables
    weight = timeline.shares[index - timeline.lead] if index >= timeline.lead else 1.0
    if row == len(sums.indices):
        sums.totals.append(0 * cells)
        sums.densities.append(0 * cells)
        sums.table_totals.append(0 * tables)
        sums.table_densities.append(0 * tables)
        sums.adjoints.append(adjoint)
        sums.indices.append(index + 1)
    between, times = np.arange(index + 1, sums.indices[row]), timeline.times
    shares, of_last = timeline.shares[between - timeline.lead], 0.0
    if len(between):
        of_last = (
            shares @ (times[between] - times[index]) / (times[sums.indices[row]] - times[index])
        )
    own = 1 + (shares.sum() - of_last) / weight
    sums.totals[row] = sums.totals[row] + own * cells + of_last * sums.densities[row]
    sums.table_totals[row] = (
        sums.table_totals[row] + own * tables + of_last * sums.table_densities[row]
    )
    sums.densities[row], sums.table_densities[row] = cells / weight, tables / weight
    sums.adjoints[row], sums.indices[row] = adjoint, index
