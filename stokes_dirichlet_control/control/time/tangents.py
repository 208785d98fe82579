"""The hinges of a merit, linearised in the unknowns, so that the model has them as they are."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...flow.functionals.functional import Sum
from ...flow.time.adjoints import Backward
from ...flow.time.scheme import Timeline
from ...problem.checked_quantities import CheckedQuantity
from ...problem.terms import QuantityTerm
from ...support import parallel
from ...support.arrays import Floats, Indices
from .cost import MeanCost, Trial
from .merit import Hinge, number_hinge

_NEAR_PEAK = 0.2  # Of a history's range.
_MOST_ADJOINTS = 32


@dataclass(frozen=True)
class Tangent:
    """A hinge with its `values` at a point, and a row for each with about its gradient."""

    hinge: Hinge
    values: Floats
    rows: Floats

    def gain(self, values: Floats) -> Floats:
        """What the hinge's gradient gains if the values become these."""
        return (self.hinge.slopes(values) - self.hinge.slopes(self.values)) @ self.rows

    def curvature(self, values: Floats) -> Floats:
        """The rows w of its Hessian Σ wwᵀ at these values."""
        hinge = self.hinge
        is_pressed = (hinge.next_multipliers(values) != 0) | (hinge.low == hinge.high)
        return np.sqrt(hinge.stiffness * hinge.weights[is_pressed, None]) * self.rows[is_pressed]


def hinges_of(cost: MeanCost) -> dict[str, Hinge]:
    """The limits' hinges by name. A term with a target for a number is one too, by its key."""
    terms = cost.discrete.statement.terms
    return dict(cost.merit.limits) | {
        f"objective.{t.name}": replace(
            number_hinge(t.quantity, (t.target,) * 2), stiffness=t.weight
        )
        for t in terms
        if isinstance(t, QuantityTerm) and t.target is not None
    }


def rows_of(cost: MeanCost, x: Floats) -> dict[str, Floats]:
    """The rows of each of the `hinges_of` a cost."""
    hinges = hinges_of(cost)
    plain = {
        key: cost.numbers(x).of_quantity(h.quantity) for key, h in hinges.items() if h.at is None
    }
    rows = dict(zip(plain, cost.gradients(x, list(plain.values()))[:, None]))
    return {
        key: rows[key] if key in rows else _history_rows(cost, x, hinges[key]) for key in hinges
    }


def tangents_at(cost: MeanCost, point: Trial, rows: Mapping[str, Floats]) -> list[Tangent]:
    """The tangents of the hinges that have a stiffness."""
    hinges = hinges_of(cost).items()
    return [
        Tangent(own, own.values(point.numbers), rows[key]) for key, own in hinges if own.stiffness
    ]


def smooth_change(point: Trial, other: Trial, tangents: Sequence[Tangent]) -> Floats:
    """The change of the gradient from a point to another, less what its tangents explain."""
    gains = [own.gain(own.hinge.values(other.numbers)) for own in tangents]
    return other.gradient - point.gradient - sum(gains)


def _history_rows(cost: MeanCost, x: Floats, hinge: Hinge) -> Floats:
    """The gradient of a history at each step. Most are that of one step, shifted in time.

    That is exact for a linear flow and even steps. So uneven steps get adjoints of their own.
    """
    assert hinge.at is not None
    numbers, timeline, at = cost.numbers(x), cost.timeline, hinge.at
    heights = hinge.values(numbers) * (1 if np.isfinite(hinge.high) else -1)
    is_uneven = timeline.following(
        np.flatnonzero(np.abs(timeline.lengths / timeline.lengths.max() - 1) > 0.01)
    )[at]
    if (even := heights[~is_uneven]).size:
        model = at[~is_uneven][even >= even.max() - _NEAR_PEAK * np.ptp(even)][-1]
    else:
        model = at[-1]
    own = np.argsort(-heights)[is_uneven[np.argsort(-heights)]][:_MOST_ADJOINTS]
    wanted = [
        numbers.at_steps(hinge.quantity, k, np.ones(1)) for k in np.r_[model, at[own]][:, None]
    ]
    likeness = _Likeness(cost, x, hinge.quantity, model)
    found = cost.adjoints(x, wanted).gradients(likeness.visit)
    rows = likeness.ratios()[at, None] * [
        cost.space.restrict(k) for k in _shifted(timeline, found[0], model, at)
    ]
    rows[own] = np.reshape([cost.space.restrict(k) for k in found[1:]], (len(own), len(x)))
    return rows


def _shifted(timeline: Timeline, gradient: Floats, step: int, others: Indices) -> Iterator[Floats]:
    """A step's gradient by the values of all steps, as it would be at each of some others."""
    from scipy.interpolate import make_interp_spline  # Slow to import.

    times, densities = timeline.ends, gradient / timeline.lengths[:, None]
    kernel = make_interp_spline(times, np.r_[densities[-1:] * timeline.is_periodic, densities], 1)
    for other in others:
        shifted, lengths = times[1:] + (times[step + 1] - times[other + 1]), timeline.lengths
        if timeline.is_periodic:
            shifted %= timeline.length
        else:
            lengths = lengths * (shifted > 0) * (np.arange(timeline.steps) <= other)
        yield kernel(shifted) * lengths[:, None]


class _Likeness:
    """How a history's derivative by the flow compares with that at one step, along its flow.

    The size of a shear has the opposite derivative where the flow turns round.
    """

    def __init__(self, cost: MeanCost, x: Floats, quantity: CheckedQuantity, step: int) -> None:
        self._cost, self._step, self._numbers = cost, step, cost.numbers(x)
        _, flow = next(cost.course(x).backwards(cost.timeline.lead + step))
        pressure = cost.discrete.statement.viscosity * cost.stepper.pressure(flow)
        self._flow = np.r_[flow[cost.stepper.velocities], pressure]
        self._factors = self._numbers.histories.of[quantity.name].derivatives[1:]
        self._slopes = np.zeros(cost.timeline.steps)

    def visit(self, back: Backward) -> None:
        if (step := back.index - self._cost.timeline.lead) >= 0:
            state = self._cost.stepper.state(back.instant)
            terms = [(k, f) for k, f in zip(self._factors[step], self._numbers.ingredients) if k]
            self._slopes[step] = Sum(state, terms).derivative(state) @ self._flow

    def ratios(self) -> Floats:
        slopes = parallel.total(self._cost.comm, self._slopes)
        return slopes / slopes[self._step] if slopes[self._step] else np.ones_like(slopes)
