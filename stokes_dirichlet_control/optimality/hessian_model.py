"""A first guess of the reduced Hessian, from the shape of the control boundary alone.

A boundary wave of wave number k dies out within 1/|k| of the wall. So a term in ∇u or ∇y
costs about |k|, and a term in u about 1/|k|. The guess affects the speed, never the result.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sparse

from ..discretization.boundary import Boundary
from ..discretization.discretization import Discretization
from ..discretization.surface_matrices import surface_mass, surface_stiffness
from ..flow.equations import StokesEquations
from ..solvers.symbol import Symbol
from ..support.arrays import Floats, scaled, unit
from .objective import AssembledObjective

_SLENDER = 5


def guess_symbol(
    discrete: Discretization, equations: StokesEquations, objective: AssembledObjective
) -> Symbol:
    """What the fast path starts from. Its diagonal serves the reference path too."""
    boundary, unknowns, penalty = discrete.boundary, discrete.unknowns, discrete.statement.penalty
    control = boundary.is_control
    stiffness = unknowns.form(surface_stiffness(boundary, control))
    gradient, value, across = _objective_weights(discrete, equations, objective)
    # Against a harmonic extension, a Stokes flow has twice the dissipation, and three times the
    # kinetic energy if the wave is normal to the wall.
    rough, smooth = 2 * gradient + penalty.rho * (penalty.norm == "energy"), value * (0.5 + across)
    # Waves that are longer than the domain is wide drive a parabolic flow along it.
    gap = 2 * equations.volume / boundary.facets.area.sum()
    length = np.ptp(boundary.points, axis=0).max()
    slender = across * (1.2 * value / gap + 12 * gradient / gap**3) * (length > _SLENDER * gap)
    layer = unknowns.form(surface_stiffness(boundary, control, _thickness(boundary)))
    local = scaled(layer, np.sqrt(rough), np.sqrt(rough))
    if penalty.norm == "l2":
        local += penalty.rho * unknowns.form(surface_mass(boundary, control))
    elif penalty.norm == "h1":
        local += penalty.rho * stiffness
    return Symbol(
        discrete.unknown_areas,
        stiffness,
        local,
        rough,
        smooth,
        slender,
        lowest=1 / gap,
        longest=1.5 / length,
        coarse=partial(_linear, discrete),
    )


def _linear(discrete: Discretization) -> Any:
    """The controls that are linear on each facet, and the amplitudes."""
    boundary, unknowns = discrete.boundary, discrete.unknowns
    ends = np.empty((boundary.size, 2), dtype=int)
    ends[boundary.nodes] = boundary.nodes[:, boundary.facets.shape.node_ends]
    entries = np.full(ends.size, 0.5), (np.repeat(np.arange(boundary.size), 2), ends.ravel())
    halfway = unknowns.form(sparse.csr_array(entries, (boundary.size, boundary.size)))
    nodal = sparse.diags_array(1.0 * ~unknowns.is_amplitude)
    kept = np.union1d(
        unknowns.index[ends[unknowns.node, 0] == unknowns.node],
        np.flatnonzero(unknowns.is_amplitude),
    )
    amplitudes = sparse.diags_array(1.0 * unknowns.is_amplitude)
    return sparse.csr_array(nodal @ halfway @ nodal + amplitudes)[:, kept]


def _thickness(boundary: Boundary) -> Floats:
    """The shortest waves cost more than |k|, as they cannot die out within a tall first cell."""
    facets, control = boundary.facets, boundary.is_control
    radii = np.square(facets.corners - facets.centre[:, None]).sum(axis=2).mean(axis=1)
    tallness = np.square(facets.apex - facets.centre).sum(axis=1) - radii
    return 0.1 * (tallness.clip(0) / facets.height)[control]


def _objective_weights(
    discrete: Discretization, equations: StokesEquations, objective: AssembledObjective
) -> tuple[Floats, Floats, Floats]:
    """At each unknown: the weights of |∇u|² and of |u|², and how normal it is to the wall."""
    boundary, unknowns, control = discrete.boundary, discrete.unknowns, discrete.boundary.is_control

    def at_nodes(values: Floats) -> Floats:
        return boundary.take(values.reshape(-1, boundary.dim).mean(axis=1))

    def at_unknowns(by_facet: Floats) -> Floats:
        sums = boundary.to_nodes(by_facet[:, None] * boundary.lumped[control], control)
        return unknowns.sums(sums) / discrete.unknown_areas

    # Only a term in u sees a constant. Midpoints alone tell it, as a vertex's mean may be 0.
    sums = at_nodes(objective.of_integrals @ np.ones(equations.split)).clip(0)
    weights = sums / at_nodes(np.repeat(discrete.spaces.masses, boundary.dim)).clip(1e-300)
    weight = at_unknowns(weights[boundary.nodes[control, boundary.dim :]].mean(axis=1))
    for probes in discrete.probes:
        density = probes.coverage.density(boundary.facets.centre[control])
        weight += probes.term.weight * probes.measured.mean() * at_unknowns(density)
    rough = (at_nodes(objective.of_integrals.diagonal()) - sums).clip(0)
    rough /= equations.unit * boundary.take(equations.laplacian.diagonal())
    rough = at_unknowns(rough[boundary.nodes[control, boundary.dim :]].mean(axis=1))
    normals = boundary.to_nodes(
        boundary.lumped[control, :, None] * boundary.facets.normal[control, None], control
    )
    return rough, weight, (unknowns.components(unit(normals)) ** 2).clip(max=1)
