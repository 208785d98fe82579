"""A viscosity that varies, on one mesh."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl
from dolfinx import fem

from ...fem.compiler import Parameter, evaluate
from ...forms.notation import Expr
from ...forms.state import Law, Physics
from ...mesh.domain import Domain
from ...problem.viscosity import SHEAR_RATE, ViscosityFormula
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
        law: ViscosityFormula | None, points: Floats, strains: Floats, expected: Floats | None
    ) -> "LinearisedLaw":
        """For the stresses that the last step `expected`. With no law, the viscosity is 1."""
        rates, directions = np.linalg.norm(strains, axis=-1), unit(strains)
        secant = law.checked_at(points, rates) if law else np.ones_like(rates)
        excess = (law.tangent_at(points, rates) - secant if law else 0 * rates)[..., None]
        expected = 0 * strains if expected is None else expected
        sizes = np.maximum(np.linalg.norm(expected, axis=-1), secant * rates)[..., None]
        turns = excess * np.where(excess < 0, expected / np.where(sizes, sizes, 1), directions)
        secant = secant[..., None]
        return LinearisedLaw(
            secant, secant * strains, directions, turns, turns - excess * directions
        )

    @property
    def tangents(self) -> Floats:
        """The matrix from a change of the strain to that of the stress, at each point."""
        isotropic = self.viscosities[..., None] * np.eye(self.stresses.shape[-1])
        return isotropic + self.turns[..., :, None] * self.directions[..., None, :]

    def after(self, change: Floats) -> Floats:
        """The stresses that it expects after this change of the strains."""
        along = np.vecdot(self.directions, change)[..., None]
        return self.stresses + self.viscosities * change + self.turns * along


def discretize_law(domain: Domain, formula: ViscosityFormula) -> Law:
    """Once it is known to be positive and finite at rest."""
    with parallel.together(domain.comm):
        formula.checked_at(_samples(domain) @ domain.corners(), 0.0)
    symbol, mesh = ufl.Constant(domain.mesh), domain.mesh
    variables = dict(zip("xyz", ufl.SpatialCoordinate(mesh))) | {SHEAR_RATE: symbol}
    return Law(formula.formula.to_ufl(variables, partial(Parameter, mesh)), symbol)


def viscosities(
    domain: Domain, formula: ViscosityFormula, physics: Physics, u: fem.Function
) -> Viscosities:
    """Their geometric means. It refuses any that is not positive and finite in this flow."""
    samples, cells = _samples(domain), np.arange(domain.owned)
    rates = evaluate(domain.mesh, partial(_shear_rate, physics, u), samples[:, 1:], cells)
    with parallel.together(domain.comm):
        values = formula.checked_at(points := samples @ domain.corners(), rates)
    slopes = formula.tangent_at(points, rates)
    secant = np.exp(np.log(values).mean(axis=1))
    return Viscosities(secant, secant * (slopes / values).min(axis=1))


def _shear_rate(physics: Physics, u: Expr) -> Expr:
    return physics.shear_rate(u, ufl.grad(u))


def _samples(domain: Domain) -> Floats:
    """Barycentric points close to the nodes of a cell. A formula may jump from cell to cell."""
    return 0.99 * domain.cell.nodes + 0.01 * domain.cell.centre
