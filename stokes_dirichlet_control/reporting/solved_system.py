"""What the estimator and the next level need of a solve."""

from dataclasses import dataclass

from ..discrete_problem.problem import DiscreteProblem
from ..error_bar.bar import ErrorBar
from ..estimator.contact import Contact
from ..forms.indicators import Fields
from ..solvers.surrogate import FactoredSurrogate
from ..support.arrays import Floats


@dataclass(frozen=True)
class SolvedSystem:
    """It holds no communicator of its own."""

    discrete: DiscreteProblem
    fields: Fields
    pulls: Floats  # For each boundary facet: what a unit of flux through it costs, with its limits.
    contact: Contact
    bar: ErrorBar
    model: FactoredSurrogate | None  # Only the first rank has one.
