"""The misfit of measurements that each belong to a time of their own."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ...fem.function_spaces import Space
from ...support import parallel
from ...support.arrays import Floats, Indices
from ..discretization.state import State
from ..functionals.functional import Functional
from ..functionals.loads import Load, PointLoad
from ..functionals.misfit import Misfit
from .course import Course
from .scheme import DEPTH, Timeline
from .stepper import Instant

_NEGLIGIBLE = 1e-9  # A smaller weight is the rounding of a time that a step ends at.


class DatedMisfit(Functional):
    """Σ|u(xᵢ, tᵢ) − dᵢ|²/2N for one course, whose velocity is a cubic in time between the steps.

    It belongs to no single instant. Its derivative at a step is for a unit of that step's `shares`.
    """

    degree = 2

    def __init__(self, misfit: Misfit, course: Course) -> None:
        assert misfit.term.samples.times is not None
        self._misfit, self._timeline, comm = misfit, course.timeline, course.stepper.comm
        self._weights = _interpolation(
            course.timeline, misfit.term.samples.times[misfit.held.index]
        )
        self.fitted = np.zeros((len(misfit.held.index), len(misfit.measured)))
        sizes = parallel.total(comm, abs(self._weights).sum(axis=1)) / misfit.used
        self.shares = sizes[course.timeline.lead :]
        for index, flow in course.backwards():
            if sizes[index]:
                state = course.stepper.state(Instant(course.timeline.times[index], flow, flow))
                rows, weights = self._row(index)
                self.fitted[rows] += weights[:, None] * misfit.at(state.velocity, rows)
        self._misfits = misfit.misfits_of(self.fitted)
        self.total = parallel.norm(comm, self._misfits) ** 2 / (2 * misfit.used)

    def value(self, state: State) -> float:
        raise NotImplementedError

    def derivative(self, state: State) -> Floats:
        return self._misfit.derivative_for(state, self._now(state)[:, None] * self._misfits)

    def loads(self, state: State, factor: float) -> list[Load]:
        weights = self._now(state)
        forces = weights[:, None] * self._misfits / self._misfit.used
        return [PointLoad(factor, _Weighted(self._misfit, weights, self._misfit.spacing), forces)]

    def _row(self, index: int) -> tuple[Indices, Floats]:
        entries = slice(*self._weights.indptr[index : index + 2])
        return self._weights.indices[entries], self._weights.data[entries]

    def _now(self, state: State) -> Floats:
        """Each point's weight at the clock's time."""
        index = self._timeline.index_of(state.discrete.time)
        (rows, own), weights = self._row(index), np.zeros(len(self.fitted))
        weights[rows] = own / self.shares[index - self._timeline.lead]
        return weights


@dataclass
class _Weighted:
    """The `Points` of a misfit, each with a weight."""

    misfit: Misfit
    weights: Floats
    spacing: float

    def point_curvature(self, space: Space, change: Floats) -> Floats:
        return self.misfit.point_curvature(space, change, self.weights)

    def point_loads(self, space: Space, forces: Floats) -> Floats:
        return self.misfit.point_loads(space, forces)

    def pooled(self, shares: Floats, claims: Floats) -> Floats:
        return self.misfit.pooled(shares, claims)


def _interpolation(timeline: Timeline, times: Floats) -> Any:
    """The weights of each instant in the values at these times, as a matrix (instant, time)."""
    first = (np.searchsorted(timeline.times, times) - 2).clip(0, len(timeline.times) - DEPTH)
    stencils = first[:, None] + np.arange(DEPTH)
    nodes, own = timeline.times[stencils], np.eye(DEPTH, dtype=bool)
    gaps = nodes[:, :, None] - nodes[:, None] + own
    weights = np.where(own, 1, (times[:, None] - nodes)[:, None] / gaps).prod(axis=2)
    if timeline.is_periodic:
        stencils[stencils < timeline.lead] += timeline.steps
    places = np.nonzero(np.abs(weights) > _NEGLIGIBLE)
    entries = weights[places], (stencils[places], places[0])
    return sparse.csr_array(entries, (len(timeline.times), len(times)))


def mean_at_points(misfit: Misfit, course: Course) -> Floats:
    """The mean velocity at the points that this rank holds, over the time of the misfit's term."""
    timeline = course.timeline
    weights = timeline.weights(*misfit.term.during or (0, timeline.length))
    mean = np.zeros(course.stepper.size)
    for weight, (_, flow) in zip(weights[::-1] / weights.sum(), course.backwards()):
        mean += weight * flow
    return misfit.at(course.stepper.state(Instant(timeline.length, mean, mean)).velocity)
