"""The whole reduced Hessian of a Stokes problem, for when its model turns out to be poor."""

import numpy as np
import scipy.sparse as sparse

from ...support import parallel
from ...support.arrays import Floats
from ..reduced import ReducedCost

_COLUMNS = 64  # Solved for at once.
_COLUMNS_A_STEP = 12  # A step reads the factors twice, and a block of columns only once.
_MOST_NUMBERS = 2e8  # That a rank keeps for it.


def allowance(cost: ReducedCost) -> float | None:
    """What the whole Hessian costs in steps, with the few that follow. None if it is too large."""
    count = len(cost.discrete.unknowns)
    seen = cost.comm.allreduce(np.count_nonzero(cost.hessian.diagonal()))
    if cost.method != "direct" or count * max(seen / cost.comm.size, 3 * count) > _MOST_NUMBERS:
        return None
    return count / _COLUMNS_A_STEP + 4


def whole_hessian(cost: ReducedCost) -> Floats:
    """All ranks get it. As UᵀHU for the responses U, its small eigenvalues are accurate too."""
    unknowns, hessian = cost.discrete.unknowns, cost.hessian
    count, seen = len(unknowns), np.flatnonzero(hessian.diagonal())
    basis, dim = sparse.csr_array(unknowns.basis), cost.discrete.spaces.dim
    responses, upper = np.empty((len(seen), count), order="F"), np.zeros((count, count))
    for start in range(0, count, _COLUMNS):
        end = min(start + _COLUMNS, count)
        velocities = cost.solver.linearised_columns(
            unknowns.expand(np.eye(count, end - start, -start))
        )
        responses[:, start:end] = velocities[seen]
        upper[:end, start:end] = responses[:, :end].T @ hessian.times_columns(velocities)[seen]
    upper, roots = np.triu(parallel.total(cost.comm, upper)), cost.targets.roots(cost.rest)
    nodes = np.unique(basis.nonzero()[0] // dim)
    among = cost.penalty.among(nodes)
    by_axis = (basis[dim * nodes + axis] for axis in range(dim))
    penalty = sum(rows.T @ matrix @ rows for rows, matrix in zip(by_axis, among))
    return upper + np.triu(upper, 1).T + roots.T @ roots + cost.rho * penalty
