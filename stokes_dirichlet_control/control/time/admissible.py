"""The admissible controls in time: bounds and limits on fluxes, at every instant."""

from itertools import compress

import numpy as np
import scipy.sparse as sparse

from ...flow.discretization.balance import net_outflows
from ...flow.discretization.constraints import bounds_now, range_now
from ...flow.time.drive import Drive
from ...support.arrays import Floats, Indices
from ...support.errors import InputError
from ..discrete.admissible import Limit
from ..discrete.problem import DiscreteProblem
from ..feasible import FeasibleSet
from .groups import GroupedSet
from .space import ControlSpace

_ROUNDING = 1e-9


def flux_ranges(discrete: DiscreteProblem, drive: Drive, t: float) -> Floats:
    """The lowest and the highest value of each of the problem's `limits` at a time."""
    boundary, indices = (
        discrete.boundary,
        {p.name: k for k, p in enumerate(discrete.boundary.parts)},
    )
    assert discrete.spaces.clock is not None
    discrete.spaces.clock.set(t)
    needed = -net_outflows(boundary, drive.settled(t)) if boundary.closed.any() else np.zeros(0)
    ranges = [
        range_now(boundary, indices[k.part], "flux") if k.part else (needed[k.piece],) * 2
        for k in discrete.limits
    ]
    return np.reshape(ranges, (-1, 2))


def nearest_at_start(discrete: DiscreteProblem, drive: Drive, x: Floats) -> Floats:
    """The steady unknowns that are admissible at t = 0, and nearest to these."""
    feasible = FeasibleSet(discrete.unknowns.lower, discrete.unknowns.upper)
    for limit, ends in zip(discrete.limits, flux_ranges(discrete, drive, 0.0)):
        if limit.weights.any():
            feasible = feasible.with_limit(limit.weights, *ends)
    return feasible.nearest(x, discrete.unknown_areas)


class Admissible:
    """The bounds and the limits at each instant, and the `feasible` set of the unknowns.

    A few tones meet far more conditions than they have unknowns. So the set has only some of
    those, and gains the others as they turn out to be needed: an exchange method.
    """

    def __init__(self, discrete: DiscreteProblem, drive: Drive, space: ControlSpace) -> None:
        self._discrete, self.space, count = discrete, space, len(discrete.unknowns)
        ranges, bounds = [], []
        for t in space.times:
            ranges.append(flux_ranges(discrete, drive, t))
            bounds.append(bounds_now(discrete.boundary, discrete.unknowns))
        self.lower, self.upper = (np.array(side) for side in zip(*bounds))
        self.weights = np.reshape([limit.weights for limit in discrete.limits], (-1, count))
        self.ranges = np.array(ranges)  # As (instant, limit, end).
        self._check_balance(drive)
        is_toned = np.zeros(count, dtype=bool)
        for block in space.blocks:
            is_toned[block.unknowns] = bool(block.harmonics)
        self._toned = np.flatnonzero(is_toned & np.isfinite(bounds).any(axis=(0, 1)))
        weights = sparse.vstack(
            [sparse.csr_array(self.weights), sparse.eye_array(count, format="csr")[self._toned]]
        )
        each = sparse.eye_array(space.timeline.steps)
        self.rows = sparse.csr_array(sparse.kron(each, weights, "csr") @ space.at_steps)
        self.rows.eliminate_zeros()
        self.lows = np.c_[self.ranges[1:, :, 0], self.lower[1:, self._toned]]
        self.highs = np.c_[self.ranges[1:, :, 1], self.upper[1:, self._toned]]
        enough = 2 * max(block.harmonics or 0 for block in space.blocks) + 1
        self._is_held = np.tile(abs(weights) @ space.is_free > 0, (space.timeline.steps, 1))
        self._is_held[np.arange(enough) * space.timeline.steps // enough] = True
        self.box = self._box()
        self._cut()

    def _check_balance(self, drive: Drive) -> None:
        """Where the control can carry no flux, the data must balance by themselves."""
        is_idle = [not (k.part or k.weights.any()) for k in self._discrete.limits]
        if any(is_idle):
            pieces = [k.piece for k in compress(self._discrete.limits, is_idle)]
            drive.check_balance(
                self.space.times, lambda _: np.zeros(len(self.space.is_free)), pieces
            )
            self.ranges[:, is_idle] = 0

    def _box(self) -> tuple[Floats, Floats]:
        lower, upper = (np.full(self.space.size, end) for end in (-np.inf, np.inf))
        for unknowns, _, harmonics, entries in self.space.blocks:
            low, high = self.lower[1:, unknowns], self.upper[1:, unknowns]
            if harmonics is None:
                lower[entries], upper[entries] = low.ravel(), high.ravel()
            elif harmonics == 0:
                lower[entries], upper[entries] = low.max(axis=0), high.min(axis=0)
                if (is_crossed := lower[entries] > upper[entries]).any():
                    raise self._no_control(unknowns[is_crossed], [], None)
        return lower, upper

    def _cut(self) -> None:
        """Make the `feasible` set of the conditions that are held."""
        rows = np.flatnonzero(self._is_held & (np.isfinite(self.lows) | np.isfinite(self.highs)))
        ends = self.lows.flat[rows], self.highs.flat[rows]
        self.feasible = GroupedSet.of(*self.box, self.rows[rows], *ends)
        if len(conflicts := rows[self.feasible.conflicts()]):
            step, kinds = np.divmod(conflicts, self.lows.shape[1])
            count, kinds = len(self.weights), np.unique(kinds)
            limits = [self._discrete.limits[k] for k in kinds[kinds < count]]
            unknowns = np.r_[
                self._toned[kinds[kinds >= count] - count],
                np.flatnonzero(self.weights[kinds[kinds < count]].any(axis=0)),
            ]
            raise self._no_control(unknowns, limits, self.space.times[step[0] + 1])

    def tighten(self, x: Floats) -> bool:
        """Hold the conditions that x fails most at each stretch of time, if it fails any."""
        values, sizes = np.reshape([self.rows @ x, abs(self.rows) @ abs(x)], (2, *self.lows.shape))
        excess = np.maximum(self.lows - values, values - self.highs)
        excess = np.where(self._is_held | (excess <= _ROUNDING * sizes.max(axis=0)), 0, excess)
        is_worst = (excess >= np.roll(excess, 1, 0)) & (excess >= np.roll(excess, -1, 0))
        if (is_new := is_worst & (excess > 0)).any():
            self._is_held |= is_new
            self._cut()
        return bool(is_new.any())

    def nearest(self, x: Floats) -> Floats:
        """The admissible unknowns that are nearest to these."""
        areas = self.space.spread(self._discrete.unknown_areas)
        while self.tighten(nearest := self.feasible.nearest(x, areas)):
            pass
        return nearest

    def balanced(self, x: Floats) -> Floats:
        """The nearest unknowns that balance each closed piece, whatever their bounds."""
        is_balance = np.zeros(self.lows.shape, dtype=bool)
        is_balance[:, : len(self.weights)] = [not limit.part for limit in self._discrete.limits]
        rows, ones = np.flatnonzero(is_balance & self._is_held), np.ones(len(x))
        fluxes = self.lows.flat[rows]
        return GroupedSet.of(
            -np.inf * ones, np.inf * ones, self.rows[rows], fluxes, fluxes
        ).nearest(x, ones)

    def _no_control(self, unknowns: Indices, limits: list[Limit], t: float | None) -> InputError:
        discrete, boundary = self._discrete, self._discrete.boundary
        nodes = discrete.unknowns.node[np.isin(discrete.unknowns.index, unknowns)]
        facets = np.isin(boundary.nodes[:, boundary.dim :], nodes).any(axis=1) & boundary.is_control
        demands = ["stays within its bounds"]
        demands += [f"meets boundary.{limit.part}.flux" for limit in limits if limit.part]
        demands += [
            f"carries the net flux that {boundary.describe_piece(k.piece)} needs, with no outflow"
            for k in limits
            if not k.part
        ]
        if self.space.is_free[unknowns].all():
            kind, when = "control", f"at t = {t:.6g}"
        else:
            kind, when = "control that is constant or has only its harmonics", "at all times"
        return InputError(f"{boundary.keys(facets)}: no {kind} {' and '.join(demands)} {when}.")
