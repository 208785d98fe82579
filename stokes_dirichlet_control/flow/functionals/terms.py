"""The terms of the objective on one mesh. Only this file knows which functional each has."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

from ...forms import objectives
from ...problem.measured import MeasuredTerm
from ...problem.objectives import Dissipation, Quadratic, Quantity
from ...problem.terms import CheckedTerm, IntegralTerm, QuantityTerm
from ..discretization.data import bound_projection
from ..discretization.discrete_flow import DiscreteFlow
from ..discretization.spaces import assign
from . import own_densities
from .functional import Functional
from .integrals import Integral
from .misfit import Misfit
from .quantities import discretize_quantity


@dataclass(frozen=True)
class Term:
    """A term weight·q for a functional's value q, or with a target (weight/2)(q − target)²."""

    name: str
    weight: float
    functional: Functional
    target: float | None = None

    def value(self, q: float) -> float:
        """The term's share of the objective, for the value q of its functional."""
        return self.weight * (q if self.target is None else (q - self.target) ** 2 / 2)

    def derivative(self, q: float) -> float:
        """The derivative of the term by the value q of its functional."""
        return self.weight * (1.0 if self.target is None else q - self.target)


def discretize_term(
    discrete: DiscreteFlow, term: CheckedTerm, quantities: Mapping[str, Functional]
) -> Term:
    """A term of the objective on this mesh. This checks its data there."""
    match term:
        case IntegralTerm():
            return Term(term.name, term.weight, _integral(discrete, term))
        case MeasuredTerm():
            return Term(term.name, term.weight, Misfit(discrete.boundary, term))
        case QuantityTerm(objective=Quantity()):
            return Term(term.name, term.weight, quantities[term.quantity.name], term.target)
        case QuantityTerm():
            functional = discretize_quantity(discrete, term.quantity, quantities)
            return Term(term.name, term.weight, functional, term.target)


def _integral(discrete: DiscreteFlow, term: IntegralTerm) -> Integral:
    spaces, key, cells = discrete.spaces, f"objective.{term.name}", discrete.cells_of(term.region)
    integral = partial(Integral, discrete, key, cells, convex=True)
    if term.target is not None:
        target = (projection := bound_projection(spaces, term.target, cells))()
        oscillation = spaces.cellwise(target.oscillation)

        def follow() -> None:
            target.assign(projection())
            assign(oscillation, target.oscillation)

        if spaces.clock and term.target.is_timed:
            spaces.clock.followers.append(follow)
        tracking = integral(objectives.tracking(target.function, oscillation), 0)
        tracking.oscillation, tracking.uncertainty = target.oscillation, target.uncertainty
        return tracking
    if isinstance(term.objective, Quadratic):
        return integral(own_densities.quadratic(spaces, key, term.objective.density, cells), None)
    if isinstance(term.objective, Dissipation):
        return integral(objectives.dissipation(spaces.geometry), 2)
    return integral(objectives.vorticity, 2)


@dataclass(frozen=True)
class Limited:
    """The constraint low ≤ q ≤ high on the quantity of this name."""

    name: str
    functional: Functional
    low: float
    high: float
