"""Given velocities that balance, where there is no outflow, and still do once interpolated."""

import functools
from dataclasses import dataclass

import numpy as np

from ...mesh.simplex import Simplex
from ...support.arrays import Floats, Mask, unit
from .boundary import Boundary
from .elements import element_pair
from .sealing import bulges, flux_lifting, sliver_areas

ROUNDING = 1e-12
_STORED = 1e-6  # Mesh files may have no more digits than this.
_TABULATED = 0.01  # The uncertainty of a table between its rows, as a share of its speed.
_PANELS = 64  # On each facet. Their rule samples their rims, so no jump can hide.


@dataclass(frozen=True)
class GivenFlux:
    """The flux of the data out through each facet, before interpolation, and its uncertainty."""

    flux: Floats
    uncertainty: Floats

    def balances(self, facets: Mask) -> bool:
        """Whether the net flux through these facets may be zero."""
        flux, uncertainty = self.flux[facets], self.uncertainty[facets].sum()
        return bool(abs(flux.sum()) <= uncertainty + _STORED * np.abs(flux).sum())


def balanced(boundary: Boundary, given: Floats, closed: Mask, name: str, where: Mask) -> Floats:
    """The interpolant of these facets' data, mended in each closed piece that it alone unbalances.

    Midpoints then take the normal velocity that gives each facet its true flux.
    """
    unbalanced = np.flatnonzero(closed & (net_outflows(boundary, given) != 0))
    if len(unbalanced) == 0:
        return given
    true, fluxes = given_flux(boundary, given, name, where), boundary.fluxes(given)
    movable = ~boundary.between_parts & ~boundary.touching(boundary.is_wall)
    normals = unit(boundary.flux_weights(boundary.everywhere))
    lifting = flux_lifting(boundary, movable[:, None] * normals)
    can_carry, changes = abs(lifting).sum(axis=0) > 0, np.zeros(len(fluxes))
    for piece in unbalanced:
        facets = boundary.facets.piece == piece
        if true.balances(facets) and (carriers := facets & can_carry).any():
            changes[carriers] = (true.flux - fluxes)[carriers]
            shares = np.abs(true.flux[carriers]) + ROUNDING * np.abs(changes[carriers])
            changes[carriers] -= (fluxes + changes)[facets].sum() * shares / (shares.sum() or 1)
    return given + (lifting @ changes).reshape(given.shape)


def net_outflows(boundary: Boundary, values: Floats) -> Floats:
    """The flux of these boundary values out of each piece, with rounding taken for zero."""
    speeds = np.linalg.norm(values, axis=1)[boundary.nodes]
    sizes = np.bincount(boundary.facets.piece, np.vecdot(boundary.weights, speeds))
    fluxes = np.bincount(boundary.facets.piece, boundary.fluxes(values))
    return np.where(np.abs(fluxes) < ROUNDING * sizes, 0.0, fluxes)


def given_flux(boundary: Boundary, interpolant: Floats, name: str, where: Mask) -> GivenFlux:
    """The flux of the data, through their curves if they have any. Given rates are exact."""
    facets, has_data = boundary.facets, np.array([name in part.data for part in boundary.parts])
    given = where & has_data[boundary.part]
    points, fine, coarse = _nested_rules(facets.shape)
    speeds = np.vecdot(boundary.data(name, points, given), facets.normal[given, None])
    speeds *= boundary.corner_areas[given] @ points.T
    flux, uncertainty = where * boundary.fluxes(interpolant), np.zeros(len(facets))
    flux[given] = speeds @ fine.sum(axis=0)
    uncertainty[given] = 2 * np.abs(speeds @ (fine - coarse).T).sum(axis=1)
    sizes = np.vecdot(boundary.weights, np.linalg.norm(interpolant, axis=1)[boundary.nodes])
    uncertainty += _TABULATED * sizes * (given & boundary.tabulated(name))
    if boundary.is_curved.any():
        gain = _gain_towards_curves(boundary, name, given)
        flux[given] += gain.flux
        uncertainty[given] += gain.uncertainty
    return GivenFlux(flux, uncertainty)


def _simpson(facet: Simplex) -> Floats:
    """The weights of the nodes that give the mean of a quadratic."""
    return element_pair("taylor-hood", facet.dim + 1).facet_means


@functools.cache
def _nested_rules(facet: Simplex) -> tuple[Floats, Floats, Floats]:
    """Points, and for each panel the weights of Simpson's rule on its children and on itself."""
    panels = np.eye(facet.dim + 1)[None]
    while len(panels) * len(facet.children) < _PANELS:
        panels = np.concatenate(facet.nodes[facet.children] @ panels[:, None])
    children = facet.nodes[facet.children] @ panels[:, None]
    nodes = facet.nodes @ np.concatenate([children, panels[:, None]], axis=1)
    points, index = np.unique(nodes.reshape(-1, facet.dim + 1), axis=0, return_inverse=True)
    means = _simpson(facet) / len(panels)
    weights = means @ np.eye(len(points))[index.reshape(nodes.shape[:-1])]
    return points, weights[:, :-1].mean(axis=1), weights[:, -1]


def _gain_towards_curves(boundary: Boundary, name: str, given: Mask) -> GivenFlux:
    """The flux through each curve less that through its facet: ∫div u between, and the rims."""
    facets, nodes = boundary.facets, boundary.facets.shape.nodes
    bulge = bulges(boundary, boundary.everywhere)
    rims = sliver_areas(boundary, bulge * boundary.between_parts[:, None])[given]
    passing = np.vecdot(rims, boundary.data(name, nodes, given)).sum(axis=1)
    sources = np.zeros(boundary.nodes.shape)
    for index in np.unique(boundary.part[given & boundary.is_curved]):
        in_part, field = boundary.part == index, boundary.parts[index].data[name]
        if field.constant is None:
            divergence = boundary.spaces.geometry.divergence_of(boundary.expression(field, in_part))
            inner = (nodes + facets.shape.centre) / 2
            sources[in_part] = facets.evaluate([divergence], inner, in_part)[..., 0]
    sources = np.nan_to_num(sources[given], posinf=0, neginf=0)
    heights = np.vecdot(bulge[boundary.nodes], facets.normal[:, None])
    volume = (boundary.areas * (heights @ _simpson(facets.shape)))[given]
    turn = 12 * np.abs(volume) / (boundary.areas * facets.size)[given]
    spread = np.ptp(sources, axis=1) + turn * np.abs(sources.mean(axis=1))
    uncertainty = np.abs(volume) * spread + np.abs(passing) / 2
    return GivenFlux(volume * sources.mean(axis=1) - passing, uncertainty)
