"""The steps that the data need, before any flow is known."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...fem.compiler import evaluator
from ...problem.fields import Field
from ...support import parallel
from ...support.arrays import Floats, largest
from ...support.constants import LONG_STEP, STEP_TOLERANCE
from ...support.errors import InputError
from ..discretization.boundary import Boundary
from ..discretization.data import expression
from ..discretization.discrete_flow import DiscreteFlow
from .scheme import DEPTH, ORDER

_BASE = 32  # The fewest steps of a first level whose steps the run chooses.
_FEWEST = 8  # Of any level, as the bars need a few beyond the start.
_HALVINGS = 8  # From the steps of a first level to its shortest, which a jump gets.
_SAMPLES = 2048  # A pulse may go unseen if it is shorter than the span over this.
_CHANGE = 30  # A change of the step costs a factorisation, which is about so many steps.
_REPEATS = 1e-3  # Of the data's range: what a period with four digits leaves.
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples avoid the round times at which data jump.


@dataclass(frozen=True)
class Steps:
    """The `times` that a flow must step to, and when it takes shorter steps between them.

    A step is halved while its flow is too far from the extrapolated one, but not below `shortest`.
    Steps that are `fixed` are kept unless they are far too long. A start begins with `first`. The
    data jump in the steps that end at the `jumps`.
    """

    times: Floats
    fineness: float
    shortest: float
    first: float
    is_fixed: bool
    jumps: Sequence[float] = ()
    has_limit: bool = True

    @property
    def tolerance(self) -> float:
        """The furthest that a flow may be from its guess, as a share of the greatest flow."""
        first = LONG_STEP if self.is_fixed else STEP_TOLERANCE
        return first / self.fineness**DEPTH if self.has_limit else np.inf


class Cut(NamedTuple):
    """A step that the data need: its end, how often it has been halved, and if that is enough."""

    end: float
    halvings: int
    is_resolved: bool


def plan_steps(discrete: DiscreteFlow, length: float, fineness: float, count: float = 0) -> Steps:
    """The steps of a level, which are `fineness` times as many as the `count` of the first."""
    span = discrete.statement.span
    assert span is not None
    count = max(round((count or span.steps or _BASE) * fineness), _FEWEST)
    shortest = (
        length / _BASE / fineness / 2 ** (_HALVINGS + round((ORDER - 1) * math.log2(fineness)))
    )
    ramp = math.ceil(math.log2(count) / 2) + 1  # The steps that a start takes of those given.
    if span.steps and not span.is_periodic:
        count -= ramp
    halvings = max(round(math.log2(length / count / shortest)), ramp)
    shortest, first = (length / count / 2**k for k in (halvings, ramp if span.steps else halvings))
    even = Steps(np.linspace(0, length, count + 1), fineness, shortest, first, bool(span.steps))
    signals = Signals(discrete, length, span.is_periodic)
    if span.is_periodic:
        signals.check_periodic()
    steps = pairwise(even.times)
    cuts = [cut for step in steps for cut in signals.split(*step, even.tolerance, halvings)]
    times = np.r_[0, [cut.end for cut in cuts]] if span.steps else _evened(cuts)
    return replace(even, times=times, jumps=[cut.end for cut in cuts if not cut.is_resolved])


def _evened(steps: Sequence[Cut]) -> Floats:
    """The times of steps with their halvings, of which all get as many as costs least."""
    ends, halvings, _ = np.array(steps).T

    def cost(least: int) -> float:
        changes = np.count_nonzero(np.diff(np.maximum(halvings, least)))
        return (2.0 ** np.maximum(least - halvings, 0)).sum() + _CHANGE * changes

    parts = 2 ** np.maximum(min(range(int(halvings.max()) + 1), key=cost) - halvings, 0)
    pieces = (np.linspace(*pair, int(n) + 1)[1:] for pair, n in zip(pairwise([0, *ends]), parts))
    return np.concatenate([[0], *pieces])


class Signals:
    """The data that depend on time, each as a few weighted sums over places."""

    def __init__(self, discrete: DiscreteFlow, length: float, is_periodic: bool) -> None:
        self._clock, self._length, self._is_periodic = discrete.spaces.clock, length, is_periodic
        fields = [field for field in discrete.statement.data if field.is_timed]
        self._probes = {field.key: _probe(discrete, field) for field in fields}
        rows = [own.series(field.key).times for field in fields for own in field.waveforms]
        times = np.concatenate([length * (np.arange(_SAMPLES) + _GOLDEN) / _SAMPLES, *rows])
        self._times = np.unique(times % length if is_periodic else times.clip(0, length))
        self._known: dict[float, Floats] = {}
        self._values = np.array([self.at(t) for t in self._times] if fields else [])
        if fields:
            by_field = self._values.reshape(len(self._times), len(fields), -1)
            ranges = np.maximum(np.ptp(by_field, axis=0), 1e-9 * np.abs(by_field).max(axis=0))
            self._scales = np.repeat(ranges.max(axis=1), by_field.shape[2]).clip(1e-300)

    def at(self, t: float) -> Floats:
        """The sums of all data at a time."""
        if t not in self._known:
            assert self._clock is not None
            self._clock.set(t)
            self._known[t] = np.concatenate([probe() for probe in self._probes.values()])
        return self._known[t]

    def digests(self) -> dict[str, list[float]]:
        """Weighted sums over all times by the key of the data, which tell them from others."""
        if not self._probes:
            return {}
        sums = (2 + np.sin(37.1 * self._times / self._length)) @ np.c_[
            self._values, abs(self._values)
        ]
        by_field = sums.reshape(2, len(self._probes), -1).transpose(1, 0, 2)
        return {key: own.ravel().tolist() for key, own in zip(self._probes, by_field)}

    def check_periodic(self) -> None:
        """Refuse data that do not repeat."""
        for t in self._times[::16] if self._probes else []:
            gaps = np.abs(self.at(t + self._length) - self.at(t)) / self._scales
            if gaps.max() > _REPEATS:
                key = list(self._probes)[gaps.argmax() * len(self._probes) // len(gaps)]
                raise InputError(
                    f"{key} does not repeat with time.period = {self._length:g}: it differs "
                    f"between t = {t:.4g} and {t + self._length:.4g}. Give the data's own period "
                    "with all its digits, or time.end."
                )

    def split(
        self, first: float, last: float, tolerance: float, halvings: int, done: int = 0
    ) -> Iterator[Cut]:
        """The steps into which the data cut this one, by at most so many halvings."""
        is_resolved = not self._probes or self._roughness(first, last) <= tolerance
        if is_resolved or done == halvings:
            yield Cut(last, done, is_resolved)
        else:
            for half in pairwise([first, (first + last) / 2, last]):
                yield from self.split(*half, tolerance, halvings, done + 1)

    def _roughness(self, first: float, last: float) -> float:
        """The data's fourth difference, from what a cubic misses of them within a step."""
        step = last - first
        start = first - step
        if not self._is_periodic:
            start = min(max(start, 0), self._length - ORDER * step)
        nodes = np.array([self.at(self._wrapped(start + k * step)) for k in range(DEPTH)])
        within = slice(*np.searchsorted(self._times, [first, last]))
        times = np.r_[(first + last) / 2, self._times[within]]
        values = np.r_[[self.at(times[0])], self._values[within]]
        basis = np.vander((times - start) / step, DEPTH) @ np.linalg.inv(
            np.vander(np.arange(DEPTH))
        )
        return 128 / 3 * largest((basis @ nodes - values) / self._scales)

    def _wrapped(self, t: float) -> float:
        return t % self._length if self._is_periodic else min(t, self._length)


def _probe(discrete: DiscreteFlow, field: Field) -> Callable[[], Floats]:
    """What gives three weighted sums of each of a field's components, at the clock's time."""
    boundary, spaces = discrete.boundary, discrete.spaces
    if field is discrete.statement.force:
        data, centre = expression(spaces, field, spaces.cells), spaces.pair.cell.centre[None, 1:]
        sample = evaluator(spaces.mesh, data, centre, spaces.cells)
        weights = _weights(boundary, spaces.domain.corners().mean(axis=1))
        return lambda: parallel.total(spaces.comm, weights @ np.nan_to_num(sample()[:, 0])).ravel()
    index = next(k for k, part in enumerate(boundary.parts) if field in part.data.values())
    facets, nodes = boundary.part == index, boundary.facets.shape.nodes
    weights = _weights(boundary, boundary.points[boundary.nodes[facets].ravel()])
    return lambda: np.broadcast_to(
        weights @ boundary.sample(field, nodes, facets).reshape(weights.shape[1], -1),
        (3, boundary.dim),
    ).ravel()


def _weights(boundary: Boundary, points: Floats) -> Floats:
    places = (points - boundary.facets.box[0]) / boundary.extent
    phases = places @ np.array([9.173, 13.117, 17.771])[: boundary.dim]
    return np.array([np.ones_like(phases), np.sin(phases), np.cos(3 * phases)])
