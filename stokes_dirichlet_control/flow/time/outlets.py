"""Windkessel outlets: P = resistance·Q + Pc, with compliance·dPc/dt = Q − (Pc − value)/distal.

A step sees one as the resistance `Part.impedance`, with a known pressure behind it.
"""

import numpy as np

from ...support import parallel
from ...support.arrays import Floats
from ..discretization.discrete_flow import DiscreteFlow


class Windkessels:
    """The outlets that have a compliance. Arrays have an entry for each."""

    def __init__(self, discrete: DiscreteFlow) -> None:
        self._discrete, boundary = discrete, discrete.boundary
        self.indices = [k for k, part in enumerate(boundary.parts) if part.compliance]
        parts = [boundary.parts[k] for k in self.indices]
        self.names = [part.name for part in parts]
        self.compliances = np.array([part.compliance for part in parts], dtype=float)
        self.distal = np.array([part.distal_resistance for part in parts], dtype=float)
        self.areas = np.array([boundary.areas[boundary.part == k].sum() for k in self.indices])
        weights = [boundary.spread(boundary.flux_weights(boundary.part == k)) for k in self.indices]
        self.weights = np.reshape(weights, (len(parts), discrete.spaces.nodes * boundary.dim))

    def fluxes(self, velocity: Floats) -> Floats:
        """The fluxes Q, for a velocity by owned node."""
        return parallel.total(self._discrete.comm, self.weights @ velocity.ravel())

    def values(self) -> Floats:
        """The means of the pressures that they drain to, at the clock's time."""
        boundary, points = self._discrete.boundary, self._discrete.spaces.pair.facet_rule[0]
        parts = [boundary.part == k for k in self.indices]
        integrals = [
            boundary.integrals(boundary.data("pressure", points, facets)[..., 0], facets).sum()
            for facets in parts
        ]
        return integrals / self.areas

    def steady(self, velocity: Floats) -> Floats:
        """The pressures Pc that a velocity would keep up."""
        return self.values() + self.distal * self.fluxes(velocity)

    def admittances(self, rate: float) -> Floats:
        """The flux that raises each Pc by one, in a step."""
        return rate * self.compliances + 1 / self.distal

    def back_pressures(self, velocity: Floats, behind: Floats) -> Floats:
        """What is added to the pressure of every part, with this `behind` the resistances."""
        pressures = self._discrete.back_pressures(velocity)
        pressures[self.indices] += behind - self.distal * self.fluxes(velocity)
        return pressures
