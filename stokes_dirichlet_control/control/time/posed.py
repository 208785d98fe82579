"""Whether a control problem in time has an optimum."""

from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from ...flow.discretization.state import State
from ...flow.functionals.functional import Functional
from ...flow.functionals.surface import SurfaceIntegral
from ...problem.checked_quantities import CheckedQuantity
from ...problem.problem import Statement
from ...problem.terms import QuantityTerm
from ...problem.timing import driving
from ...support.arrays import Mask, largest, unit
from ...support.constants import CROSSING_SHARE
from ...support.errors import InputError
from ..discrete.problem import DiscreteProblem
from ..discrete.ripples import resisted
from ..discrete.uniqueness import check_control_unique


def check_posed(discrete: DiscreteProblem) -> None:
    """Refuse an objective that has no minimum, or many."""
    statement, boundary, unknowns = discrete.statement, discrete.boundary, discrete.unknowns
    with ExitStack() as stack:
        check_control_unique(discrete, discrete.objective.hessian(State.at_rest(discrete), stack))
    is_free = np.array([part.is_control and part.harmonics is None for part in boundary.parts])
    if not (facets := is_free[boundary.part]).any() or statement.penalty.smoothing:
        return
    keys, remedy = boundary.keys(facets), "Give regularization.smoothing above 0"
    if not statement.penalty.rho:
        remedy = "Give a regularization, with rho or relative"
    remedy += ", or restrict the control with constant or harmonics."
    for key, cause in _spikes(discrete, facets):
        raise InputError(
            f"{key} has no optimum with no smoothing, as {cause}. So ever shorter pulses of the "
            f"control on {keys} would do better. {remedy}"
        )
    is_bounded = np.isfinite(unknowns.upper - unknowns.lower)
    is_loose = unknowns.by_slot(~is_bounded, False).any(axis=1)[boundary.nodes].any(axis=1)
    loose = facets & is_loose & ~resisted(discrete, discrete.drivers)
    if loose.any() and not statement.penalty.rho:
        raise InputError(
            "regularization is missing, and the objective may have no minimum: nothing holds back "
            f"ever faster changes of the control on {boundary.keys(loose)}. {remedy}"
        )


def _spikes(discrete: DiscreteProblem, facets: Mask) -> Iterator[tuple[str, str]]:
    """The numbers that a short pulse of the control on these facets changes at no cost, and why."""
    statement, span = discrete.statement, discrete.statement.span
    assert span is not None
    for quantity in driving(statement.quantities, statement.terms):
        over, functional = quantity.over or "mean", discrete.quantities[quantity.name]
        if over == "end":
            yield quantity.key, "it looks at only one instant"
        if is_pushed_outwards(statement, quantity):
            yield quantity.key, f"one instant is enough to make its {over}"
        # Through a whole period, what a linear flow's acceleration adds comes to nothing.
        cancels = span.is_periodic and discrete.physics.is_linear and not quantity.during
        answers = any(_answers(discrete, own, facets) for own in functional.ingredients())
        if over in ("mean", "integral") and answers and not cancels:
            yield quantity.key, "a force or a pressure answers the control's acceleration"


def is_pushed_outwards(statement: Statement, quantity: CheckedQuantity) -> bool:
    """Whether a peak is rewarded for standing out, or is required to."""
    if (sign := {"max": 1, "min": -1}.get(str(quantity.over))) is None:
        return False
    terms = [t for t in statement.terms if isinstance(t, QuantityTerm) and not t.followed]
    is_rewarded = any(t.quantity.name == quantity.name and sign * t.weight < 0 for t in terms)
    return is_rewarded or bool(quantity.limit and np.isfinite(quantity.limit[sign < 0]))


def _answers(discrete: DiscreteProblem, functional: Functional, facets: Mask) -> bool:
    """Whether a functional has stresses in it that the control on some facets moves at once."""
    boundary, unknowns = discrete.boundary, discrete.unknowns
    if not (discrete.statement.density and functional.sees_pressure):
        return False
    if isinstance(functional, SurfaceIntegral) and (functional.facets & facets).any():
        return True
    across = np.vecdot(unknowns.direction, unit(boundary.flux_weights(facets))[unknowns.node])
    return largest(across) > CROSSING_SHARE
