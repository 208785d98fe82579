"""A first guess of the reduced Hessian, from the shape of the control boundary alone.

A boundary wave of wave number k dies out within 1/|k| of the wall. So a term in ∇u or ∇y
costs about |k|, and a term in u about 1/|k|. The guess affects the speed, never the result.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ...flow.discretization.boundary import Boundary
from ...flow.discretization.surface_matrices import halfway, surface_mass, surface_stiffness
from ...support.arrays import Floats, scaled, unit
from ..discrete.problem import DiscreteProblem
from .symbol import Fraction, Symbol

_SLENDER = 5


def guess_symbol(discrete: DiscreteProblem, stiffnesses: Floats) -> Symbol:
    """The symbol of the reduced Hessian, for an objective with this `Functional.stiffness`."""
    boundary, unknowns, penalty = discrete.boundary, discrete.unknowns, discrete.statement.penalty
    control = boundary.is_control
    stiffness = unknowns.form(surface_stiffness(boundary, control))
    gradient, value, across = _objective_weights(discrete, stiffnesses)
    # Against a harmonic extension, a Stokes flow has twice the dissipation, and three times the
    # kinetic energy if the wave is normal to the wall.
    of_mass, of_wave, of_gradient = penalty.rho * (np.arange(3) == penalty.norm.order)
    rough, smooth = 2 * gradient + of_wave, value * (0.5 + across)
    gap = 2 * discrete.volume / boundary.areas.sum()
    # Waves that are longer than the domain is wide drive a parabolic flow along it.
    resistance = 2.4 * value / gap + 24 * gradient / gap**3
    is_slender = boundary.extent > _SLENDER * gap and resistance.any()
    layer = unknowns.form(surface_stiffness(boundary, control, _thickness(boundary)))
    local = scaled(layer, np.sqrt(rough), np.sqrt(rough))
    local += (
        of_mass * unknowns.form(surface_mass(boundary, control) + discrete.ripple_matrix)
        + of_gradient * stiffness
    )
    return Symbol(
        discrete.unknown_areas,
        stiffness,
        local,
        rough,
        smooth,
        fractions=[_through_flow(discrete, resistance)] if is_slender else [],
        lowest=1 / gap,
        coarse=partial(_linear, discrete),
    )


def _through_flow(discrete: DiscreteProblem, resistance: Floats) -> Fraction:
    """The cost of carrying the control's flux to an outflow. The walls stand in for the passage."""
    boundary, everywhere = discrete.boundary, discrete.boundary.everywhere
    vertices = np.setdiff1d(
        boundary.nodes[~boundary.is_axis, : boundary.dim], boundary.nodes[boundary.is_open]
    )
    pressures, weights = halfway(boundary)[:, vertices], boundary.flux_weights(boundary.is_control)
    starts = boundary.dim * np.arange(boundary.size + 1)
    fluxes = sparse.csr_array((weights.ravel(), np.arange(weights.size), starts))
    conduction = surface_stiffness(boundary, everywhere)
    # With no outflow, or none that the walls lead to, a slight leak keeps this definite.
    conduction += surface_mass(boundary, everywhere) / (3 * boundary.extent) ** 2
    link = pressures.T @ fluxes @ discrete.unknowns.basis
    return Fraction(
        sign=1,
        link=scaled(link, np.ones(len(vertices)), np.sqrt(resistance)),
        matrix=sparse.csr_array(pressures.T @ conduction @ pressures),
    )


def _linear(discrete: DiscreteProblem) -> Any:
    """The controls that are linear on each facet, and the amplitudes."""
    boundary, unknowns = discrete.boundary, discrete.unknowns
    nodal, amplitudes = 1.0 * ~unknowns.is_amplitude, 1.0 * unknowns.is_amplitude
    at_vertices = unknowns.index[np.isin(unknowns.node, boundary.nodes[:, : boundary.dim])]
    shapes = scaled(unknowns.form(halfway(boundary)), nodal, nodal) + sparse.diags_array(amplitudes)
    return shapes.tocsr()[:, np.union1d(at_vertices, np.flatnonzero(amplitudes))]


def _thickness(boundary: Boundary) -> Floats:
    """The height of the first cells, as the shortest waves cost more than |k| if they are tall."""
    facets, control = boundary.facets, boundary.is_control
    radii = np.square(facets.corners - facets.centre[:, None]).sum(axis=2).mean(axis=1)
    tallness = np.square(facets.apex - facets.centre).sum(axis=1) - radii
    return 0.1 * (tallness.clip(0) / facets.height)[control]


def _objective_weights(
    discrete: DiscreteProblem, stiffnesses: Floats
) -> tuple[Floats, Floats, Floats]:
    """At each unknown: the weights of |∇u|² and of |u|², and how normal it is to the wall."""
    boundary, unknowns, control = discrete.boundary, discrete.unknowns, discrete.boundary.is_control

    def at_unknowns(by_facet: Floats) -> Floats:
        sums = boundary.to_nodes(by_facet[:, None] * boundary.lumped[control], control)
        return unknowns.sums(sums) / discrete.unknown_areas

    weight, rough, _ = map(at_unknowns, stiffnesses[control].clip(0).T)
    normals = boundary.to_nodes(
        boundary.lumped[control, :, None] * boundary.facets.normal[control, None], control
    )
    return rough, weight, (unknowns.components(unit(normals)) ** 2).clip(max=1)
