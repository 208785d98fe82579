"""A part's `curve` as a function that is zero on it, whether it is a formula or "auto"."""

import numpy as np
import ufl

from ...mesh.facets import Facets
from ...mesh.shape.outline import Outline
from ...problem.parts import Part
from ...support.arrays import Floats, Mask, unit
from .boundary import Boundary

_NUDGE = 1e-9  # A formula's gradient is taken just inside a facet, as it has two at a corner.
_LEAST_COSINE = 0.1  # Against the facet's. Below it, a gradient vanishes or is of another branch.


class Surface:
    """The curve or surface that some facets stand for."""

    def __init__(self, outline: Outline, part: Part, facets: Facets, chosen: Mask) -> None:
        self._outline, self._formula, self._chosen = outline, part.data.get("curve"), chosen
        if self._formula is None:
            self._ancestors = outline.facets.covering(facets, chosen)[:, None]

    def level(self, facets: Facets, points: Floats) -> tuple[Floats, Floats]:
        """The level-set function and its gradient, at barycentric points of the present facets."""
        if self._formula is None:
            return self._outline.shape.level(points @ facets.corners[self._chosen], self._ancestors)
        level = self._formula.expression(facets.mesh, facets.cells_of(self._chosen))
        both = np.r_[points, points + _NUDGE * (facets.shape.centre - points)]
        values = facets.evaluate([level, *ufl.grad(level)], both, self._chosen)
        return values[:, : len(points), 0], values[:, len(points) :, 1:]

    def normals(self, facets: Facets) -> Floats:
        """Unit normals out of the fluid, as (facet, node, component)."""
        flat = facets.normal[self._chosen, None]
        with np.errstate(all="ignore"):
            normals = unit(self.level(facets, facets.shape.nodes)[1])
        cosines = np.vecdot(normals, flat)[..., None]
        return np.where(np.abs(cosines) > _LEAST_COSINE, np.sign(cosines) * normals, flat)


def spline_uncertainties(boundary: Boundary) -> Floats:
    """For each facet, the signed distance that the true wall may have from its spline."""
    outline = boundary.spaces.domain.outline
    is_auto = np.array([part.follows_outline for part in boundary.parts])[boundary.part]
    if not (is_auto.any() and outline.shape.uncertainty.any()):
        return np.zeros(len(is_auto))
    return is_auto * outline.shape.uncertainty[outline.facets.covering(boundary.facets)]


def curve_gaps(boundary: Boundary) -> tuple[Floats, Floats]:
    """How far outside each point of the facet rule its curve lies, and 1 − cos of its tilt."""
    facets, points = boundary.facets, boundary.spaces.pair.facet_rule[0]
    gaps, tilts = np.zeros((2, len(facets), len(points)))
    for index in np.unique(boundary.part[boundary.is_curved]):
        in_part = boundary.part == index
        surface = Surface(boundary.spaces.domain.outline, boundary.parts[index], facets, in_part)
        with np.errstate(all="ignore"):
            level, gradient = surface.level(facets, points)
            normal = facets.normal[in_part, None]
            cosines = np.abs(np.vecdot(unit(gradient), normal))
            is_sound = cosines > _LEAST_COSINE
            gaps[in_part] = np.where(is_sound, -level / np.vecdot(gradient, normal), 0)
        tilts[in_part] = np.where(is_sound, 1 - cosines, 0.0)
    return gaps, tilts
