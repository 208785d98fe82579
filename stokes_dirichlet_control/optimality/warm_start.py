"""What one solve hands to the next: its control, and what it learned of the Hessian."""

import numpy as np

from ..discretization.discretization import Discretization
from ..results.control_nodes import ControlNodes
from ..solvers.surrogate import Surrogate
from ..support.arrays import Floats
from .control_table import table_nodes


def carry_control(table: ControlNodes, discrete: Discretization) -> Floats:
    """The table's control at this mesh's unknowns."""
    return _interpolate(table, table.control[:, None], discrete)[:, 0]


def carry_hessian(
    table: ControlNodes,
    old: Discretization,
    learned: Surrogate,
    new: Discretization,
    model: Surrogate,
) -> None:
    """Give `model` the corrections that `learned` needed, if the two Hessians are alike."""
    before, after = old.problem, new.problem
    same_terms = [id(t.objective) for t in before.terms] == [id(t.objective) for t in after.terms]
    same_penalty = (before.penalty.norm, before.penalty.rho) == (
        after.penalty.norm,
        after.penalty.rho,
    )
    if not (same_terms and same_penalty):
        return
    rows, factors = learned.corrections()
    # The rows are loads, so it is their densities that vary smoothly along the boundary.
    densities = np.array([old.unknowns.along(row / old.unknown_lengths) for row in rows])
    if len(rows):
        carried = _interpolate(table, densities.swapaxes(0, 1)[table_nodes(old)], new).T
        kept = carried.any(axis=1)
        model.adopt(carried[kept] * new.unknown_lengths, factors[kept])


def _interpolate(table: ControlNodes, vectors: Floats, discrete: Discretization) -> Floats:
    """From (table row, field, component) to (unknown, field), along the nearest table segment."""
    from scipy.spatial import KDTree  # Slow to import, and a single solve does without it.

    unknowns = discrete.unknowns
    first = np.flatnonzero(table.stretch[1:] == table.stretch[:-1])
    if len(first) == 0:
        return np.zeros((len(unknowns), vectors.shape[1]))
    points, each = discrete.boundary.points[unknowns.node], np.arange(len(unknowns))
    starts, spans = table.points[first], table.points[first + 1] - table.points[first]
    near = KDTree(starts + spans / 2).query(points, k=list(range(1, min(len(first), 3) + 1)))[1]
    offsets = points[:, None] - starts[near]
    shares = (np.vecdot(offsets, spans[near]) / np.vecdot(spans, spans)[near]).clip(0, 1)
    best = np.linalg.norm(offsets - shares[..., None] * spans[near], axis=2).argmin(axis=1)
    rows, share = first[near[each, best]], shares[each, best, None]
    before, after = (
        np.vecdot(vectors[row], unknowns.direction[:, None]) for row in (rows, rows + 1)
    )
    return before + share * (after - before)
