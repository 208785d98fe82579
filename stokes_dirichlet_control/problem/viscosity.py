"""The viscosity: a number, or a formula of the place and the shear rate."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError, place
from ..mesh.domain import Domain
from ..support import validation
from ..support.arrays import Floats
from .formula import Formula, names_in, parse_names

KEY, SHEAR_RATE = "flow.viscosity", "shear_rate"
_STEP = 1e-5  # Of the shear rate in a central difference, which then errs least.


@dataclass(frozen=True)
class ViscosityFormula:
    """One that varies."""

    text: str
    formula: Formula

    @property
    def has_shear_rate(self) -> bool:
        """Whether it is not of the place alone."""
        return SHEAR_RATE in names_in(self.formula)

    def at(self, points: Floats, shear_rates: Floats | float) -> Floats:
        """Its values, which need not be finite."""
        variables = dict(zip("xyz", np.moveaxis(points, -1, 0))) | {SHEAR_RATE: shear_rates}
        return np.broadcast_to(self.formula.at(variables), points.shape[:-1])

    def tangent_at(self, points: Floats, shear_rates: Floats) -> Floats:
        """The derivative of the shear stress by the shear rate."""
        below, above = (k * self.at(points, k * shear_rates) for k in (1 - _STEP, 1 + _STEP))
        return (above - below) / (2 * _STEP)

    def checked_at(self, points: Floats, shear_rates: Floats | float) -> Floats:
        """Its values, once they are known to be positive and finite."""
        values = self.at(points, shear_rates)
        for index in map(tuple, np.argwhere(~((values > 0) & (values < np.inf)))[:1]):
            rate = np.broadcast_to(shear_rates, values.shape)[index]
            hint = " For a power law, add a little to the shear rate." * bool(rate == 0)
            when = f", for the shear rate {rate:.3g}" * self.has_shear_rate
            raise InputError(
                f"{KEY} must be positive and finite, and is {values[index]:.3g} at "
                f"{place(points[index])}{when}.{hint * self.has_shear_rate}"
            )
        return values


def resolve_viscosity(domain: Domain, given: float | str) -> tuple[float, ViscosityFormula | None]:
    """The number, or a formula and its scale: the geometric mean on the first boundary, at rest."""
    names = (*"xyz"[: domain.dim], SHEAR_RATE)
    parsed = parse_names(KEY, given, names) if isinstance(given, str) else given
    if not isinstance(parsed, Formula):
        return validation.positive(KEY, parsed), None
    formula = ViscosityFormula(str(given), parsed)
    if formula.has_shear_rate and domain.body.depth:
        raise InputError(
            f"{KEY} may not depend on the shear rate if there is a depth, whose drag is that of a "
            "parabola between floor and lid. Solve such a flow in 3D."
        )
    scale = np.exp(np.log(formula.checked_at(domain.outline.facets.centre, 0.0)).mean())
    return validation.positive(KEY, float(scale)), formula
