"""The integrated autocorrelation: how many close values are worth one independent value.

That is τ, the sum of a value's correlations with itself and with all others. A mean over many such
values has τ times the variance that it would have if they were independent. The sum runs over the
nearest neighbours, and ends once they are several times as many as it is large, since further terms
would only add noise (Madras and Sokal's automatic window).
"""

from collections.abc import Sequence

import numpy as np

from ...support import parallel
from ...support.arrays import Floats, Indices
from ..discretization.state import State
from .misfit import Misfit

_WINDOW = 5  # Neighbours for each unit of τ. A square window's correlations reach 4τ of them.
_FEWEST, _MOST = 9, 576  # Neighbours: one ring of a grid, and enough for an overlap of 90%.
_PATCH = 10_000  # So many points give τ to a tenth.
_SIGNIFICANT = 3  # Standard deviations of the sum for independent values.


def redundancy(misfits: Sequence[Misfit], state: State, parameters: float) -> float:
    """How many measured values are worth one independent value. All ranks must call this.

    The flow is a fit with so many effective `parameters`. Several terms count by their data.
    """
    data = sum(misfit.data for misfit in misfits)

    def of(misfit: Misfit) -> float:
        samples, used = misfit.term.samples, misfit.inside & ~misfit.dropped
        residuals = samples.values - misfit.gathered(misfit.at(state.velocity))
        points, residuals = samples.points[used], residuals[used][:, samples.measured]
        return parallel.on_root(
            state.discrete.comm, lambda: summed_correlation(points, residuals, parameters / data)
        )

    return 1 + sum((of(misfit) - 1) * misfit.data for misfit in misfits) / data


def summed_correlation(points: Floats, residuals: Floats, fitted: float) -> float:
    """τ for the errors of a fit. It is exactly 1 unless the residuals show a correlation.

    Args:
        points: A row for each place. Repeated measurements may share one.
        residuals: A row for each place, and a column for each component.
        fitted: The fit's effective number of parameters, as a share of all values.
    """
    from scipy.spatial import KDTree  # Slow to import.

    patch = _central(points)
    places, index = np.unique(points[patch], axis=0, return_inverse=True)
    sums = np.column_stack([np.bincount(index.ravel(), column) for column in residuals[patch].T])
    most, squares = min(len(places) // 4, _MOST), np.square(residuals[patch]).sum()
    if most < _FEWEST or not squares:
        return 1.0
    tree, of_place = KDTree(places), np.square(sums).sum() / squares
    for count in (min(4**k * _FEWEST, most) for k in range(4)):
        neighbours = tree.query(places, count)[1].T
        totals = np.cumsum([np.vdot(sums, sums[each]) for each in neighbours]) / np.vdot(sums, sums)
        sizes = np.arange(1, count + 1)
        if (is_wide := sizes >= np.maximum(_WINDOW * totals, _FEWEST)).any():
            break
    window = int(sizes[is_wide].min(initial=count))
    total = of_place * totals[window - 1]
    if total - 1 < _SIGNIFICANT * np.sqrt(2 * _FEWEST / sums.size):
        return 1.0
    # The fit has taken up the smoothest part of the errors, and so some of each product.
    return float(total / max(1 - window * fitted * len(index) / len(places), 0.5))


def _central(points: Floats) -> Indices:
    """The indices of a compact patch of the points, around their median."""
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    return np.argpartition(distances, min(_PATCH, len(points)) - 1)[:_PATCH]
