"""How the data of a flow change in time, and the steps that this calls for."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...fem.compiler import evaluator
from ...problem.fields import Field
from ...support import parallel
from ...support.arrays import Floats, largest
from ...support.errors import InputError
from ..discretization.boundary import Boundary
from ..discretization.data import expression
from ..discretization.discrete_flow import DiscreteFlow
from .drive import ControlHistory
from .scheme import DEPTH, ORDER

_SAMPLES = 2048  # A pulse may go unseen if it is shorter than the span over this.
_REPEATS = 1e-3  # Of the data's range: what a period with four digits leaves.
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples avoid the round times at which data jump.


class Cut(NamedTuple):
    """A step that the data need: its end, how often it has been halved, and if that is enough."""

    end: float
    halvings: int
    is_resolved: bool


class Signals:
    """The data that depend on time, each as a few weighted sums over places.

    A flow that has a `period` of its own has none. A `control` that is given counts as data.
    """

    def __init__(
        self, discrete: DiscreteFlow, period: float = 1.0, control: ControlHistory | None = None
    ) -> None:
        assert discrete.statement.span is not None
        self.span, self._clock = discrete.statement.span, discrete.spaces.clock
        self.length = length = self.span.length or period
        fields = [field for field in discrete.statement.may_be_timed if field.is_timed]
        self._probes = {field.key: _probe(discrete, field) for field in fields}
        if control:
            self._probes["control"] = _control_probe(discrete, control)
        rows = [own.series(field.key).times for field in fields for own in field.waveforms]
        times = np.concatenate([length * (np.arange(_SAMPLES) + _GOLDEN) / _SAMPLES, *rows])
        self._times = np.unique(times % length if self.span.is_periodic else times.clip(0, length))
        self._known: dict[float, Floats] = {}
        self._values = np.array([self.at(t) for t in self._times] if self._probes else [])
        if self._probes:
            by_field = self._values.reshape(len(self._times), len(self._probes), -1)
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
        sums = (2 + np.sin(37.1 * self._times / self.length)) @ np.c_[
            self._values, abs(self._values)
        ]
        by_field = sums.reshape(2, len(self._probes), -1).transpose(1, 0, 2)
        return {key: own.ravel().tolist() for key, own in zip(self._probes, by_field)}

    def check_periodic(self) -> None:
        """Refuse data that do not repeat."""
        for t in self._times[::16] if self._probes else []:
            gaps = np.abs(self.at(t + self.length) - self.at(t)) / self._scales
            if gaps.max() > _REPEATS:
                key = list(self._probes)[gaps.argmax() * len(self._probes) // len(gaps)]
                raise InputError(
                    f"{key} does not repeat with time.period = {self.length:g}: it differs "
                    f"between t = {t:.4g} and {t + self.length:.4g}. Give the data's own period "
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
        if not self.span.is_periodic:
            start = min(max(start, 0), self.length - ORDER * step)
        nodes = np.array([self.at(self._wrapped(start + k * step)) for k in range(DEPTH)])
        within = slice(*np.searchsorted(self._times, [first, last]))
        times = np.r_[(first + last) / 2, self._times[within]]
        values = np.r_[[self.at(times[0])], self._values[within]]
        basis = np.vander((times - start) / step, DEPTH) @ np.linalg.inv(
            np.vander(np.arange(DEPTH))
        )
        return 128 / 3 * largest((basis @ nodes - values) / self._scales)

    def _wrapped(self, t: float) -> float:
        return t % self.length if self.span.is_periodic else min(t, self.length)


def _probe(discrete: DiscreteFlow, field: Field) -> Callable[[], Floats]:
    """What gives three weighted sums of each of a field's components, at the clock's time."""
    boundary, spaces = discrete.boundary, discrete.spaces
    part = next((part for part in boundary.parts if field in part.data.values()), None)
    if part is None and field.is_vector:
        data, centre = expression(spaces, field, spaces.cells), spaces.pair.cell.centre[None, 1:]
        sample = evaluator(spaces.mesh, data, centre, spaces.cells)
        weights = _weights(boundary, spaces.domain.corners().mean(axis=1))
        return lambda: parallel.total(spaces.comm, weights @ np.nan_to_num(sample()[:, 0])).ravel()
    facets = boundary.part == boundary.parts.index(part) if part else boundary.everywhere
    weights = _weights(boundary, boundary.points[boundary.nodes[facets].ravel()])
    bounds = {"lower": -np.inf, "upper": np.inf}
    absent = next((k for name, k in bounds.items() if part and part.data.get(name) is field), 0.0)

    def sums() -> Floats:
        values = boundary.sample(field, boundary.facets.shape.nodes, facets, absent)
        values = np.nan_to_num(values, posinf=0, neginf=0).reshape(weights.shape[1], -1)
        return np.broadcast_to(weights @ values, (3, boundary.dim)).ravel()

    return sums


def _control_probe(discrete: DiscreteFlow, control: ControlHistory) -> Callable[[], Floats]:
    weights = _weights(discrete.boundary, discrete.boundary.points)
    return lambda: (weights @ discrete.unknowns.expand(control(discrete.time))).ravel()


def _weights(boundary: Boundary, points: Floats) -> Floats:
    places = (points - boundary.facets.box[0]) / boundary.extent
    phases = places @ np.array([9.173, 13.117, 17.771])[: boundary.dim]
    return np.array([np.ones_like(phases), np.sin(phases), np.cos(3 * phases)])
