"""What the estimator and the next level need of a solve."""

from dataclasses import dataclass

from ..discretization.discretization import Discretization
from ..error_bar.bar import ErrorBar
from ..forms.indicators import Fields
from ..solvers.surrogate import FactoredSurrogate
from ..support.arrays import Floats
from .contact import Contact


@dataclass(frozen=True)
class Workings:
    """It holds no communicator of its own."""

    discrete: Discretization
    fields: Fields
    pulls: Floats  # For each boundary facet: what a unit of flux through it costs, with its limits.
    contact: Contact
    bar: ErrorBar
    model: FactoredSurrogate | None  # Only the first rank has one.
