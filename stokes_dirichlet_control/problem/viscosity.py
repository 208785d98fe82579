"""The viscosity: a number, or a formula of the place and the shear rate."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..forms.notation import Expr
from ..mesh.domain import Domain
from ..support import validation
from ..support.arrays import Floats
from ..support.errors import InputError, place
from .formula import Formula, names_in, parse_names

KEY, SHEAR_RATE = "flow.viscosity", "shear_rate"
_STEP = 1e-5  # Of the shear rate in a central difference, which then errs least.
_RATES = np.exp(np.arange(-69, 23, 0.25))  # From 1e-30 to 1e10: all that a fluid may see.
_NOISE = 1e-9  # The share of a viscosity that may be rounding.


class ViscosityLaw(ABC):
    """A viscosity as a function of the place and the shear rate.

    A new law states that function twice, for arrays and for forms. Its `str` must tell it from any
    other, as a stored run knows it by that.
    """

    varies = True

    @property
    def has_shear_rate(self) -> bool:
        """Whether the viscosity depends on the flow."""
        return self.varies

    @abstractmethod
    def at(self, points: Floats, shear_rates: Floats | float) -> Floats:
        """The viscosity at points that have these shear rates. It need not be finite."""

    @abstractmethod
    def expression(self, x: Expr, shear_rate: Expr, number: Callable[[float], Expr]) -> Expr:
        """The viscosity in UFL. A constant made by `number` can change with no new compilation."""

    def tangent_at(self, points: Floats, shear_rates: Floats) -> Floats:
        """The derivative of the shear stress by the shear rate."""
        below, above = (k * self.at(points, k * shear_rates) for k in (1 - _STEP, 1 + _STEP))
        return (above - below) / (2 * _STEP)

    def typical(self, points: Floats, shear_rate: float, stress: float) -> float | None:
        """The viscosity's geometric mean in a flow that reaches this shear rate and stress, if any.

        If both are zero, as when only a control drives the flow, the shear rate is taken as 1.
        """
        with np.errstate(all="ignore"):
            stresses = _RATES * self.at(np.tile(points[0], (len(_RATES), 1)), _RATES)
            rate = max(shear_rate, _RATES[np.argmax(stresses >= stress)] if stress else 0) or 1.0
            mean = float(np.exp(np.log(self.at(points, rate)).mean()))
        return mean if 0 < mean < np.inf else None

    def checked_at(self, points: Floats, shear_rates: Floats | float) -> Floats:
        """The viscosity at these points and shear rates, which must be positive and finite."""
        values = self.at(points, shear_rates)
        if len(faults := np.argwhere(~((values > 0) & (values < np.inf)))):
            index = tuple(faults[0])
            rate = np.broadcast_to(shear_rates, values.shape)[index]
            found = f"{values[index]:.3g} at {place(points[index])}"
            if self.has_shear_rate:
                found += f", for the shear rate {rate:.3g}"
                found += ". For a power law, add a little to the shear rate" if rate == 0 else ""
            raise InputError(f"{KEY} must be positive and finite, and is {found}.")
        return values


@dataclass(frozen=True)
class UniformViscosity(ViscosityLaw):
    """The one viscosity of a Newtonian fluid."""

    varies = False

    value: float

    def at(self, points: Floats, shear_rates: Floats | float) -> Floats:
        return np.full(points.shape[:-1], self.value)

    def expression(self, x: Expr, shear_rate: Expr, number: Callable[[float], Expr]) -> Expr:
        return number(self.value)

    def __str__(self) -> str:
        return f"{self.value:g}"


@dataclass(frozen=True)
class ViscosityFormula(ViscosityLaw):
    """The law that a user has written as a formula."""

    text: str
    formula: Formula

    @property
    def has_shear_rate(self) -> bool:
        return SHEAR_RATE in names_in(self.formula)

    def at(self, points: Floats, shear_rates: Floats | float) -> Floats:
        variables = dict(zip("xyz", np.moveaxis(points, -1, 0))) | {SHEAR_RATE: shear_rates}
        return np.broadcast_to(self.formula.at(variables), points.shape[:-1])

    def expression(self, x: Expr, shear_rate: Expr, number: Callable[[float], Expr]) -> Expr:
        return self.formula.to_ufl(dict(zip("xyz", x)) | {SHEAR_RATE: shear_rate}, number)

    def __str__(self) -> str:
        return self.text


def resolve_viscosity(domain: Domain, given: object) -> tuple[float, ViscosityLaw]:
    """The law, and its scale: the geometric mean on the first mesh's boundary, at rest."""
    names, points = (*"xyz"[: domain.dim], SHEAR_RATE), domain.outline.facets.centre
    law = parse_names(KEY, given, names) if isinstance(given, str) else given
    if isinstance(law, Formula):
        law = _with_limit_at_rest(ViscosityFormula(str(given), law), points)
    if not isinstance(law, ViscosityLaw):
        value = validation.positive(KEY, law)
        return value, UniformViscosity(value)
    if law.has_shear_rate and domain.body.depth:
        raise InputError(
            f"{KEY} may not depend on the shear rate if there is a depth, whose drag is that of a "
            "parabola between floor and lid. Solve such a flow in 3D."
        )
    scale = np.exp(np.log(law.checked_at(points, 0.0)).mean())
    return validation.positive(KEY, float(scale)), law


def _with_limit_at_rest(law: ViscosityFormula, points: Floats) -> ViscosityFormula:
    """The law, held constant near rest if it is 0/0 there and has a limit.

    A term such as (1 − exp(−shear_rate))/shear_rate loses all its digits near rest. Below the shear
    rate at which a second difference shows that noise, the viscosity is held constant.
    """
    undefined = points[np.isnan(law.at(points, 0.0))]
    if len(undefined) == 0:
        return law
    places = np.broadcast_to(undefined[:, None], (len(undefined), len(_RATES), points.shape[1]))
    below, values, above = (law.at(places, k * _RATES) for k in (1 - 1e-6, 1, 1 + 1e-6))
    with np.errstate(all="ignore"):
        is_noisy = (np.abs((below + above) / values - 2) > _NOISE).any(axis=0)
        least = float(_RATES[is_noisy].max(initial=_RATES[0]))
        has_limit = np.allclose(law.at(undefined, 10 * least), law.at(undefined, least), 0.1, 0)
    held = Formula("max", (Formula(SHEAR_RATE), least))
    return replace(law, formula=law.formula.substituted(SHEAR_RATE, held)) if has_limit else law
