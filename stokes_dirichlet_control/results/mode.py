"""A small disturbance of a steady flow."""

from dataclasses import dataclass

from dolfinx import fem

from ..support.display import Tabular


@dataclass(frozen=True, eq=False, repr=False)
class Mode(Tabular):
    """It is exp(growth·t)·(velocity·cos 2πft + velocity_later·sin 2πft), for the frequency f.

    Args:
        growth: Above zero, the flow is unstable.
        frequency: In cycles per unit of time. It is zero for a mode that does not oscillate.
        velocity: At a moment when its greatest component peaks, which is then 1.
        velocity_later: A quarter of a period after that, without the growth.
    """

    growth: float
    frequency: float
    velocity: fem.Function
    velocity_later: fem.Function

    def _rows(self) -> list[tuple[str, str]]:
        return [("growth", f"{self.growth:.4g}"), ("frequency", f"{self.frequency:.4g}")]
