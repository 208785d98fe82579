"""Given velocities that balance, where there is no outflow, and still do once interpolated."""

from dataclasses import dataclass

import numpy as np
import ufl

from ..problem.parts import Kind, Part
from ..support.arrays import Floats, Mask, turn_left
from .boundary import Boundary
from .normals import curve_normals

ROUNDING = 1e-12
_STORED = 1e-6  # Mesh files may have no more digits than this.
_INTERVALS = 128  # Of Simpson's rule on each edge. It samples the ends, so no jump can hide.


@dataclass(frozen=True)
class GivenFlux:
    """What the data, before interpolation, carry out through each edge, and how sure that is."""

    flux: Floats
    doubt: Floats

    def balances(self, edges: Mask) -> bool:
        """Whether the net flux through these edges may be zero."""
        flux = self.flux[edges]
        return bool(abs(flux.sum()) <= self.doubt[edges].sum() + _STORED * np.abs(flux).sum())


def balanced(boundary: Boundary, given: Floats, closed: Mask) -> Floats:
    """The given velocity, mended in each closed piece where only interpolation spoilt its balance.

    The midpoint of each edge then takes the normal velocity that gives the edge its true flux.
    """
    spoilt = np.flatnonzero(closed & (net_outflows(boundary, given) != 0))
    if len(spoilt) == 0:
        return given
    true, given = given_flux(boundary), given.copy()
    for piece in spoilt:
        edges = boundary.piece == piece
        if true.balances(edges):
            flux, sizes = true.flux[edges], np.abs(true.flux[edges])
            flux = flux - flux.sum() * sizes / (sizes.sum() or 1)
            speeds = (flux - boundary.fluxes(given)[edges]) / boundary.weights[edges, 1]
            given[boundary.edge_nodes[edges, 1]] += speeds[:, None] * boundary.normal[edges]
    return given


def net_outflows(boundary: Boundary, values: Floats) -> Floats:
    """The flux of these boundary values out of each piece, with rounding taken for zero."""
    speeds = np.linalg.norm(values, axis=1)[boundary.edge_nodes]
    sizes = np.bincount(boundary.piece, np.vecdot(boundary.weights, speeds))
    fluxes = np.bincount(boundary.piece, boundary.fluxes(values))
    return np.where(np.abs(fluxes) < ROUNDING * sizes, 0.0, fluxes)


def given_flux(boundary: Boundary) -> GivenFlux:
    """The flux of the given velocities, through their curves where they have any."""
    values = boundary.data("value", np.linspace(0, 1, _INTERVALS + 1))
    speeds, step = np.vecdot(values, boundary.normal[:, None]), boundary.length / _INTERVALS
    flux = step / 3 * (speeds[:, :-1:2] + 4 * speeds[:, 1::2] + speeds[:, 2::2]).sum(axis=1)
    doubt = step / 2 * np.abs(np.diff(speeds, 4)).sum(axis=1)
    for index, part in enumerate(boundary.parts):
        if part.kind == Kind.VELOCITY and part.is_curved and part.data["value"].constant is None:
            edges = boundary.part == index
            gain = _gain_towards_curve(boundary, part, edges)
            flux[edges] += gain.flux
            doubt[edges] += gain.doubt
    return GivenFlux(flux, doubt)


def _gain_towards_curve(boundary: Boundary, part: Part, edges: Mask) -> GivenFlux:
    """∫ div u over the sliver between each edge and its curve."""
    start, end = curve_normals(boundary, part, edges).swapaxes(0, 1)
    turn = np.arctan2(np.vecdot(turn_left(start), end), np.vecdot(start, end))
    area = turn * boundary.length[edges] ** 2 / 12
    velocity = boundary.expression(part.data["value"], edges)
    sources = boundary.evaluate([ufl.div(velocity)], np.array([0.25, 0.5, 0.75]), edges)
    sources = np.nan_to_num(sources[edges, :, 0], posinf=0, neginf=0)
    spread = np.ptp(sources, axis=1) + np.abs(turn * sources[:, 1])
    return GivenFlux(area * sources.mean(axis=1), np.abs(area) * spread)
