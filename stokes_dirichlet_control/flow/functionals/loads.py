"""How a functional loads the adjoint equation, for the estimator and the error bars.

The optimiser needs only a functional's derivative as a vector. An error estimate must also know
where that acts: in cells, on facets, at points, or through equations of the functional's own.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...fem.compiler import Parameter
from ...fem.function_spaces import Space
from ...forms import objectives
from ...forms.adjoint import Fields
from ...forms.notation import Integrand
from ...forms.state import Physics
from ...forms.surface_integrals import SurfaceSource
from ...support.arrays import Floats, Mask
from ..discretization.spaces import Spaces


@dataclass(frozen=True)
class CellLoad:
    """The derivative of factor·∫integrand. The arrays have an entry for each owned cell."""

    factor: float
    integrand: Integrand
    has_own_data: bool  # If so, only the rule for data integrates it well.
    quadrature_errors: Floats | float
    oscillation: Floats | float  # The size of what the data's L² projection misses.
    uncertainty: Floats | float  # How far off the data's mean may be.
    is_at_point: bool  # The value at a point is an integral over the cell that holds it.


@dataclass(frozen=True)
class FacetLoad:
    """A load on the velocity of some facets. If it sees their traction, it lifts the adjoint."""

    facets: Mask
    source: SurfaceSource
    lift: Floats | None  # At the boundary nodes.
    is_quadratic: bool  # Whether it has products of tractions, which feel the corners of facets.
    errors: Floats | float  # A guess for each boundary facet, beyond what the derivative tells.


class Points(Protocol):
    """Scattered points, about `spacing` apart."""

    spacing: float

    def point_curvature(self, space: Space, change: Floats) -> Floats:
        """The points' share of ½J″ in each owned cell, for a velocity at a space's local nodes."""

    def point_loads(self, space: Space, forces: Floats) -> Floats:
        """The loads at the local nodes of a scalar space, from a force at each point."""

    def pooled(self, shares: Floats, claims: Floats) -> Floats:
        """The cells' shares of an error, divided by their claims around each point."""


@dataclass(frozen=True)
class PointLoad:
    """A load of point `forces`, times a factor."""

    factor: float
    points: Points
    forces: Floats


@dataclass(frozen=True)
class InnerFlow:
    """A linear flow, such as a mode, that a functional is computed from and has the errors of."""

    factor: float
    physics: Physics
    objective: Integrand  # That of its adjoint.
    fields: Fields


type Load = CellLoad | FacetLoad | PointLoad | InnerFlow


class AdjointLoads:
    """All loads of a functional, by their kind."""

    def __init__(self, spaces: Spaces, loads: Sequence[Load]) -> None:
        self._mesh = spaces.mesh
        self.in_cells = [load for load in loads if isinstance(load, CellLoad)]
        self.on_facets = [load for load in loads if isinstance(load, FacetLoad)]
        self.at_points = [load for load in loads if isinstance(load, PointLoad)]
        self.inner_flows = [load for load in loads if isinstance(load, InnerFlow)]
        zero = np.zeros(len(spaces.cells))
        self.oscillation = zero + sum(abs(k.factor) * k.oscillation for k in self.in_cells)
        self.uncertainty = zero + sum(load.uncertainty for load in self.in_cells)

    @property
    def spacing(self) -> float:
        """A usual distance between the points that are loaded. With none it is infinite."""
        if any(load.is_at_point for load in self.in_cells):
            return 0.0
        return min((load.points.spacing for load in self.at_points), default=np.inf)

    def integrand(self, loads: Iterable[CellLoad]) -> Integrand:
        """The sum of the integrands of some of the loads in cells."""
        terms = [(Parameter(self._mesh, load.factor), load.integrand) for load in loads]
        return objectives.weighted_sum(terms)

    def pooled(self, shares: Floats, claims: Floats) -> Floats:
        """The cells' shares of an error, divided by their claims around each loaded point."""
        for load in self.at_points:
            shares = load.points.pooled(shares, claims)
        return shares
