"""What the estimator and the next level need of a solve."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..control.system import SolvedSystem
from ..error.bars.bar import ErrorBar
from ..error.estimator.contact import Contact


@dataclass(frozen=True)
class Findings:
    """A solve's system, contact and bars by cell. It holds no communicator of its own."""

    system: SolvedSystem
    contact: Contact
    bar: ErrorBar  # Of the objective.
    quantity_bars: Mapping[str, ErrorBar]
