"""The body of fluid that a mesh stands for: the mesh itself, a layer, or a body of revolution."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support.arrays import Floats


@dataclass(frozen=True)
class Body:
    """A plain mesh, a layer with a `depth`, or a body from whose axis the mesh lies `outwards`.

    The facets on the axis have the `label`. `weight` and `drag` serve numbers and UFL alike.
    """

    depth: float | None = None
    outwards: tuple[float, ...] | None = None
    label: int | None = None

    @staticmethod
    def from_figures(figures: Mapping[str, Any]) -> "Body":
        """The body from its fields as JSON keeps them."""
        outwards = figures.get("outwards")
        return Body(figures.get("depth"), outwards and tuple(outwards), figures.get("label"))

    @property
    def radial(self) -> int | None:
        """The coordinate that runs away from the axis."""
        return None if self.outwards is None else int(self.outwards[1] != 0)

    @property
    def drag(self) -> Any:
        """What floor and lid add to the viscous operator, for a unit of viscosity."""
        return 0 if self.depth is None else 12 / self.depth**2

    def weight(self, radius: Any) -> Any:
        """How much of the fluid a unit of the mesh stands for, this far from any axis."""
        if self.outwards is not None:
            return 2 * np.pi * radius
        return 1 if self.depth is None else self.depth

    def weights(self, points: Floats) -> Floats:
        """The `weight` at each of these points."""
        radii = (points @ self.outwards).clip(0) if self.outwards else 0
        return np.full(points.shape[:-1], self.weight(radii), dtype=float)

    def whole(self, vectors: Floats) -> Floats:
        """What is left of vectors, such as forces, once they are summed around the axis."""
        return vectors * (np.arange(vectors.shape[-1]) != self.radial)
