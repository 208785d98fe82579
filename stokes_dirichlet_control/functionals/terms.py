"""The terms of the objective on one mesh. Only this file knows which functional each has."""

from dataclasses import dataclass

from ..discretization.discrete_flow import DiscreteFlow
from ..problem.measured import MeasuredTerm
from ..problem.terms import CheckedTerm, FluxTerm, IntegralTerm
from .flux import Flux
from .functional import Functional
from .integrals import Integral
from .misfit import Misfit


@dataclass(frozen=True)
class Term:
    """weight·q for the functional's value q, or with a target (weight/2)(q − target)²."""

    name: str
    weight: float
    functional: Functional
    target: float | None = None


def discretize_term(discrete: DiscreteFlow, term: CheckedTerm) -> Term:
    """Making one checks its data on the mesh."""
    match term:
        case IntegralTerm():
            return Term(term.name, term.weight, Integral(discrete, term))
        case MeasuredTerm():
            return Term(term.name, term.weight, Misfit(discrete.boundary, term))
        case FluxTerm():
            flux = Flux(discrete.facets_of(term.boundary))
            return Term(term.name, term.weight, flux, term.target)
