"""The mesh's errors in time: the sum of each instant's `contributions`, with their signs.

They change smoothly, so only some instants are evaluated, and those between are interpolated.
"""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np

from ...control.system import SolvedSystem
from ...flow.discretization.spaces import from_nodes
from ...flow.time.adjoints import Adjoints, Backward
from ...flow.time.journal import CELLS, STATES, Journal
from ...flow.time.scheme import Timeline
from ...flow.time.stepper import Stepper
from ...support import parallel
from ...support.arrays import Floats, Mask
from .bar import SignedErrors, signed_errors
from .boundary_values import TableUncertainties
from .bubbles import WeightSolver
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


def summed_errors(
    stepper: Stepper,
    timeline: Timeline,
    adjoints: Adjoints,
    system_of: Callable[[Backward, int], SolvedSystem],
    is_rough: Mask,
    fineness: float,
    journal: Journal,
) -> list[SignedErrors]:
    """The errors of each number. `is_rough` marks the steps that must be sampled, by number."""
    sums = journal.stage("errors", Sums, Sums())
    stride = max(_STRIDE * fineness, timeline.steps / _MOST_SAMPLES)
    with ExitStack() as stack:
        evaluate = _Evaluator(stack)
        for back in adjoints:
            step = back.index - timeline.lead
            densities = back.adjoints / (timeline.shares[step] if step >= 0 else 1)
            is_due = np.ones(len(densities), dtype=bool)
            if sums.indices and step > 0:
                means = adjoints.way.sizes.sum(axis=1) / timeline.length
                is_due = is_rough[:, step] | (np.array(sums.indices) - back.index >= stride)
                is_due |= _has_changed(stepper, densities, np.array(sums.adjoints), _FAINT * means)
            for row in np.flatnonzero(is_due).tolist():
                is_idle = row < len(sums.indices) and not adjoints.way.sizes[row].any()
                if (
                    is_idle
                    and not back.weights[row].any()
                    and not parallel.any_rank(stepper.comm, back.adjoints[row].any())
                ):
                    sums.indices[row] = back.index
                    continue
                _add(
                    sums, row, timeline, back.index, evaluate(system_of(back, row)), densities[row]
                )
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


class _Evaluator:
    """The errors of one system after another. They share a solver, unless the viscosity changes."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack
        self._solver: WeightSolver | None = None

    def __call__(self, system: SolvedSystem) -> SignedErrors:
        if self._solver is None:
            self._tables = TableUncertainties(system.discrete.boundary)
        if self._solver is None or system.discrete.statement.law.has_shear_rate:
            self._stack.close()
            self._solver = WeightSolver(system, self._stack)
        weights = from_nodes(self._solver.space, self._solver.solve(self._solver.residuals(system)))
        return signed_errors(system, system, self._solver, self._tables, weights)
