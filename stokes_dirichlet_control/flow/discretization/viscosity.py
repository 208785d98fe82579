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
    """In each owned cell, τ/γ and dτ/dγ for the shear stress τ and the shear rate γ."""

    secant: Floats
    tangent: Floats


@dataclass(frozen=True)
class LinearisedLaw:
    """The stress ν·s and its tangent at some points, for strains s whose length is the shear rate.

    Newton's tangent is ν + (ν′ − ν) e⊗e, for the tangent viscosity ν′ and the direction e of the
    strain. Where a fluid thins strongly, its steps overshoot and reverse the strain. So the
    stress is an unknown of its own here, and stands for the first e (Chan, Golub and Mulet's
    primal-dual method). The tangent becomes Newton's as the stress comes to agree with the strain.
    """

    viscosities: Floats
    stresses: Floats
    directions: Floats
    rank_one: Floats  # (ν′ − ν) times the first e.
    beyond_newton: Floats  # That, less Newton's (ν′ − ν) e.

    @staticmethod
    def at(
        law: ViscosityLaw, points: Floats, strains: Floats, expected: Floats | None
    ) -> "LinearisedLaw":
        """The law linearised at these strains, with the stresses that the last step `expected`."""
        rates, directions = np.linalg.norm(strains, axis=-1), unit(strains)
        secant = law.checked_at(points, rates)
        excess = (law.tangent_at(points, rates) - secant)[..., None]
        expected = 0 * strains if expected is None else expected
        sizes = np.maximum(np.linalg.norm(expected, axis=-1), secant * rates)[..., None]
        rank_one = excess * np.where(excess < 0, expected / np.where(sizes, sizes, 1), directions)
        secant, beyond_newton = secant[..., None], rank_one - excess * directions
        return LinearisedLaw(secant, secant * strains, directions, rank_one, beyond_newton)

    @property
    def tangents(self) -> Floats:
        """The matrix from a change of the strain to that of the stress, at each point."""
        isotropic = self.viscosities[..., None] * np.eye(self.stresses.shape[-1])
        return isotropic + self.rank_one[..., :, None] * self.directions[..., None, :]

    def predict(self, change: Floats) -> Floats:
        """The stresses to first order, after this change of the strains."""
        along = np.vecdot(self.directions, change)[..., None]
        return self.stresses + self.viscosities * change + self.rank_one * along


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
    """The geometric mean viscosities in each cell. Any not positive and finite is refused."""
    if not law.varies:
        values = law.at(domain.corners()[:, 0], 0.0)
        return Viscosities(values, values)
    samples, cells = _samples(domain), np.arange(domain.owned)
    rates = evaluate(domain.mesh, partial(_shear_rate, geometry, u), samples[:, 1:], cells)
    with parallel.together(domain.comm):
        values = law.checked_at(points := samples @ domain.corners(), rates)
    tangents = law.tangent_at(points, rates)
    secant = np.exp(np.log(values).mean(axis=1))
    return Viscosities(secant, secant * (tangents / values).min(axis=1))


def _shear_rate(geometry: Geometry, u: Expr) -> Expr:
    return shear_rate(geometry, u, ufl.grad(u))


def _samples(domain: Domain) -> Floats:
    """Barycentric points close to the nodes of a cell. A formula may jump from cell to cell."""
    return 0.99 * domain.cell.nodes + 0.01 * domain.cell.centre
