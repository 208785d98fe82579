"""Which measured vectors are outliers, judged again once a flow has been fitted to them.

Neighbours alone cannot tell a patch of vectors that are wrong alike, as under a reflection, from a
feature of the flow. The fit can, since no flow explains such a patch. A wrong model leaves large
residuals too, but those fade away, while the residuals of a patch end at its rim.
"""

import numpy as np
from dolfinx import fem

from ...problem.outliers import NEIGHBOURS, noise_of
from ...support.arrays import Floats, Indices, Mask, components
from ...support.constants import WILD_DEVIATIONS
from .misfit import Misfit

_LEAST = 0.025  # Of the greatest speed. A first mesh may be so far off, so no noise counts as less.
_MATTERS = 0.05  # Vectors that hold less of the misfit move the fit less than the noise does.
_EXPLAINED = 3  # Standard deviations. Fewer than make a vector odd, so that no verdict wavers.
_STEP = 1.3  # The ratio between the levels at which patches are sought.


def screen(misfit: Misfit, velocity: fem.Function) -> bool:
    """Change which vectors are dropped, if this fit calls for it. All ranks must call this."""
    samples, dropped = misfit.term.samples, misfit.dropped.copy()
    if not misfit.term.drops:
        return False
    fitted = misfit.gathered(misfit.at(velocity))
    residuals = (samples.values - fitted)[:, samples.measured]
    least = _LEAST * np.linalg.norm(fitted, axis=1).max()
    for side in samples.is_mirrored, ~samples.is_mirrored:
        rows = side & misfit.inside
        dropped[rows] = _judged(samples.points[rows], residuals[rows], dropped[rows], least)
    squares = np.vecdot(residuals, residuals) * (misfit.inside & ~misfit.dropped)
    if (dropped >= misfit.dropped).all() and squares[dropped].sum() <= _MATTERS * squares.sum():
        return False
    misfit.drop(dropped)
    return True


def _judged(points: Floats, residuals: Floats, dropped: Mask, least: float) -> Mask:
    """The outliers: the dropped vectors that the fit does not explain, and any patches."""
    from scipy.spatial import KDTree  # Slow to import.

    if (~dropped).sum() <= NEIGHBOURS[points.shape[1]]:
        return dropped
    near = KDTree(points).query(points, range(2, 3 ** points.shape[1] + 1))[1]
    beside = near[:, : 2 * points.shape[1]]
    steps = np.linalg.norm(residuals[:, None] - residuals[beside], axis=2)
    # Neighbours share the error of the model, so their differences show the noise alone.
    noise = max(noise_of(np.median(steps[~dropped]), residuals.shape[1]) / np.sqrt(2), least)
    sizes = np.linalg.norm(residuals, axis=1)
    outliers = dropped & (sizes >= _EXPLAINED * noise)
    level = max(WILD_DEVIATIONS * noise, np.median(sizes))
    while 0 < level < sizes[~outliers].max():
        outliers |= _patches(sizes > level, near, steps, _EXPLAINED * np.sqrt(2) * noise)
        level *= _STEP
    return outliers


def _patches(is_far: Mask, near: Indices, steps: Floats, least_jump: float) -> Mask:
    """The connected sets of far vectors along most of whose rim the residuals jump.

    `steps` are the changes of the residual from each vector to the first of those `near` it.
    """
    far, beside = np.flatnonzero(is_far), near[:, : steps.shape[1]]
    links = np.where(is_far[near[far]], near[far], far[:, None])
    patch = components(np.c_[far, links], len(near))[far]
    # A steep gradient goes on beyond the rim, and a jump does not.
    beyond = (steps * ~is_far[beside]).max(axis=1)[beside[far]]
    votes = np.sign(steps[far] - np.maximum(least_jump, 2 * beyond)) * ~is_far[beside[far]]
    found = np.zeros_like(is_far)
    found[far] = np.bincount(patch, votes.sum(axis=1))[patch] > 0
    return found
