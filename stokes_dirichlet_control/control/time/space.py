"""The unknowns of a control in time, and its values at the instants."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from ...flow.discretization.discrete_flow import DiscreteFlow
from ...flow.time.drive import ControlHistory
from ...flow.time.scheme import Timeline
from ...support.arrays import Floats, Indices


class Block(NamedTuple):
    """One part's `entries` among all unknowns, as (function of time, one of its `unknowns`)."""

    unknowns: Indices
    basis: Any  # The functions of time, as a sparse matrix (instant, function).
    harmonics: int | None
    entries: slice


class ControlSpace:
    """The controls that are linear between the instants, which are t = 0 and the steps' ends.

    *Values* have a row for each instant and a column for each of the steady `Unknowns`. A part
    that is free has an unknown for each step. With a smoothing, it starts from the `first` values.
    """

    def __init__(self, discrete: DiscreteFlow, timeline: Timeline, first: Floats) -> None:
        self.timeline, self.times = timeline, timeline.ends
        is_held = bool(discrete.statement.penalty.smoothing) and not timeline.is_periodic
        unknowns, parts, self.size = discrete.unknowns, discrete.boundary.parts, 0
        owners = np.zeros(len(unknowns), dtype=int)
        owners[unknowns.index] = discrete.boundary.node_part[unknowns.node]
        owners[list(unknowns.pumps.values())] = list(unknowns.pumps)
        self.blocks, self.is_free = list[Block](), np.zeros(len(unknowns), dtype=bool)
        for index in np.unique(owners):
            own, harmonics = np.flatnonzero(owners == index), parts[index].harmonics
            basis = self._hats(is_held) if harmonics is None else self._tones(harmonics)
            entries = slice(self.size, self.size + basis.shape[1] * len(own))
            self.blocks.append(Block(own, basis, harmonics, entries))
            self.size, self.is_free[own] = entries.stop, harmonics is None
        selection = sparse.eye_array(len(unknowns), format="csc")
        columns = [sparse.kron(k.basis, selection[:, k.unknowns], "csr") for k in self.blocks]
        self._matrix = sparse.csr_array(sparse.hstack(columns))
        self.at_steps = self._matrix[len(unknowns) :]  # From x to the values after t = 0.
        self._first = first * self.is_free * is_held

    def _hats(self, is_held: bool) -> Any:
        steps = self.timeline.steps
        at_zero = sparse.eye_array(1, steps, k=steps - 1 if self.timeline.is_periodic else 0)
        return sparse.vstack([at_zero * (not is_held), sparse.eye_array(steps)], "csr")

    def _tones(self, harmonics: int) -> Any:
        phases = np.outer(2 * np.pi * self.times / self.times[-1], np.arange(harmonics + 1))
        return sparse.csr_array(np.c_[np.cos(phases), np.sin(phases[:, 1:])])

    def values(self, x: Floats) -> Floats:
        """The values of these unknowns."""
        values = (self._matrix @ x).reshape(len(self.times), -1)
        values[0] += self._first
        return values

    def restrict(self, loads: Floats) -> Floats:
        """The load on each unknown, from those on the values of the steps."""
        return loads.ravel() @ self.at_steps

    def fit(self, values: Floats) -> Floats:
        """The unknowns whose values are nearest to these."""
        x, weights = np.zeros(self.size), np.sqrt(np.diff(self.times))[:, None]
        for block in self.blocks:
            own = values[1:, block.unknowns]
            if block.harmonics is not None:
                own = np.linalg.lstsq(weights * block.basis[1:].toarray(), weights * own)[0]
            x[block.entries] = own.ravel()
        return x

    def spread(self, by_unknown: Floats) -> Floats:
        """For each entry, the value of the steady unknown that it belongs to."""
        return np.concatenate(
            [np.tile(by_unknown[k.unknowns], k.basis.shape[1]) for k in self.blocks]
        )

    def history(self, x: Floats) -> ControlHistory:
        """The control of these unknowns, for a flow that takes the same steps."""
        values = self.values(x)
        return lambda t: values[np.searchsorted(self.times, t)]
