"""A viscosity that varies, on one mesh."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl
from dolfinx import fem

from ...fem.compiler import Parameter, evaluate
from ...forms.geometry import Geometry
from ...forms.laws import Law, UniformLaw, VaryingLaw, shear_rate
from ...forms.notation import Expr
from ...mesh.domain import Domain
from ...problem.viscosity import ViscosityLaw
from ...support import parallel
from ...support.arrays import Floats, unit


@dataclass(frozen=True)
class Viscosities:
    """In each owned cell: the viscosity, and the slope of the shear stress by the shear rate."""

    secant: Floats
    tangent: Floats


@dataclass(frozen=True)
class LinearisedLaw:
    """The stress ν·s at some points, for strains s whose length is the shear rate.

    Newton's tangent is ν + (ν′ − ν) e⊗e, with the slope ν′ of the shear stress and the direction e
    of the strain. Where a fluid thins strongly, its steps overshoot and reverse the strain. So the
    stress is an unknown of its own here, and stands for the first e (Chan, Golub and Mulet's
    primal-dual method). The tangent becomes Newton's as the stress comes to agree with the strain.
    """

    viscosities: Floats
    stresses: Floats
    directions: Floats
    turns: Floats  # (ν′ − ν) times the first e.
    lags: Floats  # What those have beyond Newton's.

    @staticmethod
    def at(
        law: ViscosityLaw, points: Floats, strains: Floats, expected: Floats | None
    ) -> "LinearisedLaw":
        """For the stresses that the last step `expected`."""
        rates, directions = np.linalg.norm(strains, axis=-1), unit(strains)
        secant = law.checked_at(points, rates)
        excess = (law.tangent_at(points, rates) - secant)[..., None]
        expected = 0 * strains if expected is None else expected
        sizes = np.maximum(np.linalg.norm(expected, axis=-1), secant * rates)[..., None]
        turns = excess * np.where(excess < 0, expected / np.where(sizes, sizes, 1), directions)
        secant, lags = secant[..., None], turns - excess * directions
        return LinearisedLaw(secant, secant * strains, directions, turns, lags)

    @property
    def tangents(self) -> Floats:
        """The matrix from a change of the strain to that of the stress, at each point."""
        isotropic = self.viscosities[..., None] * np.eye(self.stresses.shape[-1])
        return isotropic + self.turns[..., :, None] * self.directions[..., None, :]

    def after(self, change: Floats) -> Floats:
        """The stresses that it expects after this change of the strains."""
        along = np.vecdot(self.directions, change)[..., None]
        return self.stresses + self.viscosities * change + self.turns * along


def discretize_law(domain: Domain, law: ViscosityLaw, scale: Expr) -> Law:
    """The law as UFL, once it is known to be positive and finite at rest."""
    if not law.varies:
        return UniformLaw(scale)
    with parallel.together(domain.comm):
        law.checked_at(_samples(domain) @ domain.corners(), 0.0)
    symbol, x = ufl.Constant(domain.mesh), ufl.SpatialCoordinate(domain.mesh)
    return VaryingLaw(law.expression(x, symbol, partial(Parameter, domain.mesh)), symbol)


def viscosities(
    domain: Domain, law: ViscosityLaw, geometry: Geometry, u: fem.Function
) -> Viscosities:
    """The geometric means in each cell. Any value that is not positive and finite is refused."""
    if not law.varies:
        values = law.at(domain.corners()[:, 0], 0.0)
        return Viscosities(values, values)
    samples, cells = _samples(domain), np.arange(domain.owned)
    rates = evaluate(domain.mesh, partial(_shear_rate, geometry, u), samples[:, 1:], cells)
    with parallel.together(domain.comm):
        values = law.checked_at(points := samples @ domain.corners(), rates)
    slopes = law.tangent_at(points, rates)
    secant = np.exp(np.log(values).mean(axis=1))
    return Viscosities(secant, secant * (slopes / values).min(axis=1))


def _shear_rate(geometry: Geometry, u: Expr) -> Expr:
    return shear_rate(geometry, u, ufl.grad(u))


def _samples(domain: Domain) -> Floats:
    """Barycentric points close to the nodes of a cell. A formula may jump from cell to cell."""
    return 0.99 * domain.cell.nodes + 0.01 * domain.cell.centre
