"""Dörfler marking, without gathering the indicators."""

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from ...error.estimator.estimate import Estimator
from ...mesh.cells import cell_corners, owned_cells
from ...mesh.simplex import edge_lengths
from ...support import parallel, validation
from ...support.arrays import Floats, Indices, Mask
from ...support.errors import InputError

_TIE = 1e-6  # Indicators this close count as equal: rounding must not choose between them.
_WAYS = 64  # The search for the threshold cuts its interval into so many.
_SMALLEST = 1e-10  # Relative to the coordinates. Below it, rounding distorts a cell.


def mark(estimator: Estimator | fem.Function, theta: float = 0.3) -> Indices:
    """This rank's part of a smallest set of cells that holds a share of the indicators.

    Cells tied with a marked one are marked too. Cells too small to refine are left out. All ranks
    must call this.

    Args:
        estimator: An estimator, or any DG0 function of squared indicators.
        theta: The share.
    """
    theta = validation.share("adapt.theta", theta)
    indicators = estimator.indicators if isinstance(estimator, Estimator) else estimator
    if not isinstance(indicators, fem.Function):
        raise InputError(
            f"mark needs an estimator or a Function, not a {type(estimator).__name__}."
        )
    comm, values = indicators.function_space.mesh.comm, _of_refinable_cells(indicators)
    threshold = _threshold(comm, values, theta) * (1 - _TIE)
    return np.flatnonzero((values >= threshold) & (values > 0)).astype(np.int32)


def can_refine(estimator: Estimator) -> bool:
    """Whether `mark` would find a cell on some rank."""
    comm = estimator.indicators.function_space.mesh.comm
    return parallel.any_rank(comm, _of_refinable_cells(estimator.indicators).any())


def is_refinable(mesh: Mesh) -> Mask:
    """Which owned cells are large enough to be cut."""
    corners = cell_corners(mesh)[: owned_cells(mesh)]
    return edge_lengths(corners).max(axis=1) > _SMALLEST * parallel.maximum(mesh.comm, corners)


def _of_refinable_cells(indicators: fem.Function) -> Floats:
    space = indicators.function_space
    if space.dofmap.list.shape[1] * space.dofmap.bs != 1:
        raise InputError("mark needs an estimator or a scalar DG0 function.")
    comm, cells = space.mesh.comm, owned_cells(space.mesh)
    values = indicators.x.array[space.dofmap.list[:cells, 0]]
    if parallel.any_rank(comm, not ((values >= 0) & np.isfinite(values)).all()):
        raise InputError("mark needs indicators that are finite and not negative.")
    return values * is_refinable(space.mesh)


def _threshold(comm: parallel.Comm, values: Floats, theta: float) -> float:
    """The largest t such that the values from t upwards hold the share."""
    ascending = np.sort(values)
    from_here_up = np.r_[np.cumsum(ascending[::-1])[::-1], 0.0]
    needed = theta * comm.allreduce(from_here_up[0]) * (1 - 1e-10)
    # Positive floats are ordered like their bit patterns, so this ends on one of the values.
    low, high = 0, int(np.float64(np.inf).view(np.int64))
    while high - low > 1:
        trials = np.array([low + (high - low) * k // _WAYS for k in range(_WAYS + 1)])
        held = parallel.total(comm, from_here_up[np.searchsorted(ascending, trials.view(float))])
        last = np.count_nonzero(held[1:-1] >= needed)
        low, high = trials[last : last + 2].tolist()
    return float(np.int64(low).view(float))
