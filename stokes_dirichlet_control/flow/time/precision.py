"""How precisely the steps of a flow and of its adjoint are solved."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Precision:
    """The default suits error bars. An optimiser takes differences, and needs more."""

    # The share that is left of the distance from a step's guess. The step's own error is a seventh
    # of that distance. In a period, what is left is noise in the map.
    of_steps: float = 1e-2
    of_periods: float = 1e-3
    drift: float = 0.01  # What the errors of all steps' adjoints may add up to, relatively.
    adjoint_gap: float = 0.02  # A periodic adjoint ends so near its start.
    gap: float | None = None  # The same for the flow. With none, it is well within a step's error.

    @staticmethod
    def of(error: float) -> "Precision":
        """The precision that leaves about this relative error in a gradient."""
        # The steps' errors have both signs, and their estimates are cautious.
        share = min(100 * error, Precision.of_steps)
        return Precision(share, min(share, Precision.of_periods), share, error, error)
