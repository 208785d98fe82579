"""Limits on quantities, linearised, as cuts of the feasible set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..flow.discretization.state import State
from ..flow.functionals.terms import Limited
from ..flow.protocol import FlowSolver
from ..support import parallel
from ..support.arrays import Floats
from ..support.constants import TOLERANCE
from ..support.errors import InputError, SolveError
from .composed import reduced_gradient
from .discrete.admissible import ReducedGradient
from .discrete.problem import DiscreteProblem
from .feasible import FeasibleSet


@dataclass(frozen=True)
class Cut:
    """The linearisation of a limited quantity: its value and its reduced gradient at x."""

    limited: Limited
    x: Floats
    value: float
    gradient: ReducedGradient

    @staticmethod
    def at(solver: FlowSolver, limited: Limited, x: Floats, flow: Floats) -> "Cut":
        """Linearise at x. Mere solver error counts as zero, or a vast control would do."""
        gradient, vectors = reduced_gradient(solver, limited.functional, flow), solver.vectors
        force = vectors.unit * parallel.maximum(vectors.discrete.comm, gradient.adjoint)
        weights = gradient.weights * (np.abs(gradient.weights) > TOLERANCE * force)
        value = limited.functional.value(vectors.state(flow))
        return Cut(limited, x, value, replace(gradient, weights=weights))

    @property
    def excess(self) -> float:
        """How far the value lies beyond its limit, with the sign."""
        return self.value - float(np.clip(self.value, self.limited.low, self.limited.high))

    def applied(self, feasible: FeasibleSet, share: float = 1.0) -> FeasibleSet:
        """The subset on which the linear quantity is rid of this share of its excess."""
        weights = self.gradient.weights
        if not weights.any() and abs(self.excess) <= TOLERANCE * abs(self.value):
            return feasible.with_limit(weights, 0.0, 0.0)
        shift = weights @ self.x - self.value + (1 - share) * self.excess
        low, high = self.limited.low + shift, self.limited.high + shift
        return feasible.with_limit(weights, low, high)


def within_cuts(discrete: DiscreteProblem, cuts: Sequence[Cut]) -> FeasibleSet:
    """The feasible set with a further balance for each cut at x = 0. An empty set is refused."""
    feasible = discrete.feasible
    for cut in cuts:
        before, feasible = feasible, cut.applied(feasible)
        if feasible.conflicts().any():
            nearest = cut.value + np.clip(-cut.excess, *before.range_of(cut.gradient.weights))
            raise unmet(discrete, cut.limited, nearest)
    return feasible


def unmet(discrete: DiscreteProblem, limited: Limited, nearest: float) -> InputError:
    """The refusal of a limit that no control meets, with how near the quantity came."""
    return InputError(_shortfall(discrete, limited, nearest, "cannot be met"))


class StalledError(SolveError):
    """A local search ended at this `flow`, with this `excess` over each curved limit."""

    flow: Floats
    excess: Floats


def stalled(discrete: DiscreteProblem, cuts: Sequence[Cut], worst: Cut, flow: Floats) -> Exception:
    """The error of a search that comes no nearer to its limits. If they are convex, none can."""
    if discrete.physics.is_linear and all(_is_convex(discrete, cut.limited) for cut in cuts):
        return unmet(discrete, worst.limited, worst.value)
    error = missed(discrete, worst.limited, worst.value)
    error.flow, error.excess = flow, np.abs([cut.excess for cut in cuts])
    return error


def missed(discrete: DiscreteProblem, limited: Limited, nearest: float) -> StalledError:
    """The error of a local search that has not met a limit, with how near the quantity came."""
    return StalledError(
        f"{_shortfall(discrete, limited, nearest, 'was not met')} The search was local, so a "
        "control that meets it may still exist. Widen the bounds, ease the limit, or in Python "
        "give solve another start."
    )


def _is_convex(discrete: DiscreteProblem, limited: Limited) -> bool:
    """Whether the velocities that meet the limit form a convex set."""
    if limited.functional.degree > 2:
        return False
    terms = limited.functional.linearised(State.at_rest(discrete))
    return all(np.isinf(limited.low if k > 0 else limited.high) for k, f in terms if f.degree == 2)


def _shortfall(discrete: DiscreteProblem, limited: Limited, nearest: float, claim: str) -> str:
    word, wanted = ("lower", limited.low) if nearest < limited.low else ("upper", limited.high)
    cause = "There is no control, and it is"
    if len(discrete.unknowns):
        others = len(discrete.limited) > 1 or any(limit.part for limit in discrete.limits)
        within = "its bounds and the other limits" if others else "its bounds"
        cause = f"Within {within}, the control brought it no nearer than"
    key = f"quantity.{limited.name}.{word}"
    return f"{key} = {wanted:g} {claim}. {cause} {nearest + 0.0:.6g} on this mesh."
