"""A viscosity that varies, on one mesh."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import ufl
from dolfinx import fem

from ..assembly.compiler import Parameter, evaluate
from ..forms.notation import Expr
from ..forms.state import Law, Physics
from ..mesh.domain import Domain
from ..problem.viscosity import SHEAR_RATE, ViscosityFormula
from ..support import parallel
from ..support.arrays import Floats

_STEP = 1e-3  # Of the shear rate, for the slope of the stress.


@dataclass(frozen=True)
class Viscosities:
    """In each owned cell: the viscosity, and the slope of the shear stress by the shear rate."""

    secant: Floats
    tangent: Floats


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
    slopes = ((1 + _STEP) * formula.at(points, (1 + _STEP) * rates) - values) / _STEP
    secant = np.exp(np.log(values).mean(axis=1))
    return Viscosities(secant, secant * (slopes / values).min(axis=1))


def _shear_rate(physics: Physics, u: Expr) -> Expr:
    return physics.shear_rate(u, ufl.grad(u))


def _samples(domain: Domain) -> Floats:
    """Barycentric points close to the nodes of a cell. A formula may jump from cell to cell."""
    return 0.99 * domain.cell.nodes + 0.01 * domain.cell.centre
