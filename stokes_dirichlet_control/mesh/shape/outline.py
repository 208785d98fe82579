"""The boundary of the first mesh, and the smooth shape through its vertices.

Every refinement keeps it, so that all ways of refining lead to the same shape.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...support.arrays import Mask
from ..facets import Facets
from .arcs import Arcs
from .contacts import Contacts, find_contacts
from .patches import Patches


@dataclass(frozen=True, eq=False)
class Outline:
    """The first mesh's boundary facets, with their contacts and their shape, each found once."""

    facets: Facets

    @cached_property
    def contacts(self) -> Contacts:
        """Where the boundary meets itself."""
        return find_contacts(self.facets)

    @cached_property
    def shape(self) -> Arcs | Patches:
        """The curve or the surface over each facet."""
        return Arcs(self.facets) if self.facets.shape.dim == 1 else Patches(self.facets)

    def bent(self, facets: Facets) -> Mask:
        """Which facets of this boundary, or of a refinement of it, stand for a curve."""
        if not self.shape.bent.any():
            return np.zeros(len(facets), dtype=bool)
        return self.shape.bent[self.facets.covering(facets)]
