"""Where a search in time starts: from an earlier control, on any mesh and with any steps."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...mesh.domain import Domain
from ...support.arrays import Floats
from ..discrete.problem import DiscreteProblem
from ..search.starts import interpolation_of
from .space import ControlSpace


@dataclass(frozen=True)
class EarlierControl:
    """A control's `vectors` as (time, point, component), and each pump's history by name."""

    domain: Domain
    element: str
    times: Floats
    points: Floats
    vectors: Floats
    amplitudes: Mapping[str, Floats]
    multipliers: Mapping[str, float]  # Of the limited quantities.


def carried(discrete: DiscreteProblem, earlier: EarlierControl) -> Floats:
    """An earlier control as steady unknowns of this mesh, with a row for each of its times."""
    from scipy.spatial import KDTree  # Slow to import.

    facets, unknowns = earlier.domain.facets(), discrete.unknowns
    gaps, rows = KDTree(earlier.points).query(facets.shape.nodes @ facets.corners)
    has_row = (gaps < 1e-3 * facets.size[:, None])[..., None]
    interpolate = interpolation_of(facets, earlier.element, discrete)
    values = np.array([interpolate(has_row * vectors[rows]) for vectors in earlier.vectors])
    for index, entry in unknowns.pumps.items():
        if (name := discrete.boundary.parts[index].name) in earlier.amplitudes:
            values[:, entry] = unknowns.speeds[index] * earlier.amplitudes[name]
    return values


def resampled(space: ControlSpace, times: Floats, values: Floats) -> Floats:
    """The unknowns of a control that has these values at other times."""
    return space.fit(np.column_stack([np.interp(space.times, times, own) for own in values.T]))
