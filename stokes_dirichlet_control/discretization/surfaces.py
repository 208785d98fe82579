"""A part's `curve` as a function that is zero on it, whether it is a formula or "auto"."""

import numpy as np
import ufl

from ..mesh.facets import Facets
from ..mesh.shape.outline import Outline
from ..problem.parts import Part
from ..support.arrays import Floats, Mask, unit

_NUDGE = 1e-9  # A formula's gradient is taken just inside a facet, as it has two at a corner.


class Surface:
    """The curve or surface that some facets stand for."""

    def __init__(self, outline: Outline, part: Part, facets: Facets, chosen: Mask) -> None:
        self._outline, self._formula, self._chosen = outline, part.data.get("curve"), chosen
        if self._formula is None:
            self._ancestors = outline.facets.covering(facets, chosen)[:, None]

    def level(self, facets: Facets, points: Floats) -> tuple[Floats, Floats]:
        """The function and its gradient, at barycentric points of the facets as they now lie."""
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
        # The facet's own normal stands in where the gradient vanishes, or is of another branch.
        return np.where(np.abs(cosines) > 0.1, np.sign(cosines) * normals, flat)
