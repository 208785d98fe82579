"""What a solve finds of one quantity."""

import math
from dataclasses import dataclass

from ..support.display import digits, with_bar


@dataclass(frozen=True)
class Reading:
    """A quantity of one flow.

    Args:
        value: Without the control, it is NaN for a formula that is undefined there.
        error: Its bar. It is None for a value that is undefined, or that was stored without one.
        multiplier: For a limit, what the objective would fall by if the limit rose by one.
        frequency: For a growth rate, that of its mode in cycles per unit of time.
        noise: With measurements, one standard deviation, from their noise and from what they
            leave undetermined.
        time: For a greatest or a least value in time, when it is reached.
    """

    value: float
    error: float | None = None
    multiplier: float | None = None
    frequency: float | None = None
    noise: float | None = None
    time: float | None = None

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        if self.noise is None:
            when = "" if self.time is None else f", at t = {self.time:.5g}"
            return with_bar(self.value, self.error) + when
        value = digits(self.value, max(self.error or 0.0, self.noise))
        mesh = "" if self.error is None else f" ± {self.error:.1e} (mesh)"
        return f"{value}{mesh} ± {self.noise:.1e} (noise)"


def to_json(reading: Reading) -> dict[str, float | None]:
    """A reading's entry in the summary. JSON has no NaN, so an undefined number is None."""
    given = {key: number for key, number in vars(reading).items() if number is not None}
    figures = {key: number if math.isfinite(number) else None for key, number in given.items()}
    return {"value": None, "error": None} | figures


def from_json(figures: dict[str, float]) -> Reading:
    """The reading that an entry of the summary stands for."""
    value = math.nan if figures["value"] is None else figures["value"]
    return Reading(**figures | {"value": value})
