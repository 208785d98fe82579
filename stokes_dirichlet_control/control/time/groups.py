"""A feasible set with a balance or a few for each instant."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ...support.arrays import Floats, Indices, Mask, components
from ..faces import SparseFace
from ..feasible import Balance, FeasibleSet


class GroupedSet(FeasibleSet):
    """A `FeasibleSet` whose many balances fall into small groups that share no entry."""

    @staticmethod
    def of(lower: Floats, upper: Floats, rows: Any, lows: Floats, highs: Floats) -> "GroupedSet":
        """The part of a box on which lows ≤ rows·x ≤ highs, for sparse rows."""
        balances, ranged, ends = list[Balance](), list[int](), [np.c_[lower, upper]]
        for index, (low, high) in enumerate(zip(lows, highs)):
            entries = slice(*rows.indptr[index : index + 2])
            row = rows.indices[entries], rows.data[entries]
            balance, range_ = Balance.within(*row, low, high, len(lower) + len(ranged))
            balances.append(balance)
            if range_:
                ranged.append(index)
                ends.append(np.array([range_]))
        lower, upper = np.concatenate(ends).T
        return GroupedSet(lower, upper, balances, ranged)

    @cached_property
    def rows(self) -> Any:
        """The balances as a sparse matrix."""
        members, weights = (
            [getattr(own, n) for own in self.balances] for n in ("members", "weights")
        )
        starts = np.cumsum([0, *map(len, members)])
        entries = np.concatenate([[], *weights]), np.concatenate([starts[:0], *members]), starts
        return sparse.csr_array(entries, (len(self.balances), len(self.lower)))

    @cached_property
    def _groups(self) -> list[tuple[Indices, Indices, FeasibleSet]]:
        """The balances and the entries of each group, and its own set."""
        count, groups = len(self.balances), []
        links = np.column_stack(self.rows.nonzero()) + np.array([0, count])
        labels = components(links, count + len(self.lower))[:count]
        for label in np.unique(labels):
            chosen = np.flatnonzero(labels == label)
            balances = [self.balances[index] for index in chosen.tolist()]
            entries = np.unique(np.concatenate([own.members for own in balances]))
            balances = [replace(b, members=np.searchsorted(entries, b.members)) for b in balances]
            own = FeasibleSet(self.lower[entries], self.upper[entries], balances)
            groups.append((chosen, entries, own))
        return groups

    def independent(self, held: Mask) -> Indices:
        found = [rows[own.independent(held[entries])] for rows, entries, own in self._groups]
        return np.concatenate([np.zeros(0, dtype=int), *found])

    def _shares_group_with(self, chosen: Mask) -> Mask:
        shares = chosen.copy()
        for rows, _, _ in self._groups:
            shares[rows] = chosen[rows].any()
        return shares

    def face(self, held: Mask, metric: Floats) -> SparseFace:
        chosen = self.binding(held)
        return SparseFace(self.rows[chosen], self.fluxes[chosen], held, metric)

    def _project(self, x: Floats, metric: Floats) -> tuple[Floats, Floats]:
        nearest, multipliers = self.clip(x), np.zeros(len(self.balances))
        for rows, entries, own in self._groups:
            nearest[entries], multipliers[rows] = own._project(x[entries], metric[entries])
        return nearest, multipliers
