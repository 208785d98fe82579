"""What keeps refinement away from the noise of measurements, and from their points.

Each point is a point force on the adjoint, whose energy error there never falls. Yet the control
sees the adjoint only through flows that are smooth away from the control's boundary.
"""

import numpy as np

from ...control.discrete.problem import DiscreteProblem
from ...control.solved import SolvedSystem
from ...mesh.simplex import edge_lengths
from ...support.arrays import Floats


def without_points(system: SolvedSystem, squares: Floats, of_state: Floats) -> Floats:
    """Columns of squared indicators with the adjoint, damped and spread as the state's are."""
    squares = squares * _damping(system.discrete, system.loads.spacing)[:, None]
    return np.column_stack([system.loads.pooled(column, of_state) for column in squares.T])


def _damping(discrete: DiscreteProblem, spacing: float) -> Floats:
    """(h/d)^m for each owned cell of size h, and the distance d of its far side from the control.

    d is at least the spacing of the points. With this m, the squared indicator of a cell with a
    point falls as fast as that of a smooth flow.
    """
    from scipy.spatial import KDTree  # Slow to import.

    spaces, boundary, corners = discrete.spaces, discrete.boundary, discrete.spaces.domain.corners()
    sizes = edge_lengths(corners).max(axis=1)
    controls = KDTree(boundary.points[np.unique(boundary.nodes[boundary.is_control])])
    gaps = controls.query(corners.mean(axis=1))[0]
    power = 2 * (spaces.pair.degree + spaces.dim - 1)
    return (sizes / np.maximum(gaps + sizes / 2, np.maximum(sizes, spacing))) ** power
