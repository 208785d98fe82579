"""A small disturbance of a steady flow."""

from dataclasses import dataclass

from dolfinx import fem

from ..support.display import Tabular, with_bar


@dataclass(frozen=True, eq=False, repr=False)
class Mode(Tabular):
    """A disturbance exp(growth·t)·(velocity·cos 2πft + velocity_later·sin 2πft), of frequency f.

    Args:
        growth: Its rate of growth, which is below zero if it dies away.
        frequency: In cycles per unit of time. It is zero for a mode that does not oscillate.
        velocity: At a moment when its greatest component peaks, which is then 1.
        velocity_later: A quarter of a period after that, without the growth.
        error: The bar of `growth`. Only the leading mode of a run's check has one.
        examined: The disturbances that the mesh can carry: "all", "plane", "axisymmetric" or
            "depth-averaged". It is None in results that were stored without it.
        mirrors: The flat slip walls. Each may be a plane of symmetry, which no mode can cross.
    """

    growth: float
    frequency: float
    velocity: fem.Function
    velocity_later: fem.Function
    error: float | None = None
    examined: str | None = None
    mirrors: tuple[str, ...] = ()

    @property
    def verdict(self) -> str:
        """The verdict on the flow: "unstable", "stable", "no growth" or "undecided".

        It is "undecided" unless `error` is less than the distance of `growth` from zero. "No
        growth" stands for "stable" where an axis, a depth or a mirror rules disturbances out.
        """
        if self.error is None or self.error >= abs(self.growth):
            return "undecided"
        if self.growth > 0:
            return "unstable"
        return "stable" if self.examined in ("all", "plane") and not self.mirrors else "no growth"

    def _rows(self) -> list[tuple[str, str]]:
        frequency = ("frequency", f"{self.frequency:.4g} cycles per unit of time")
        if self.error is None:
            return [("growth", f"{self.growth:.4g}"), frequency]
        growth = ("growth", with_bar(self.growth, self.error))
        return [growth, frequency, ("verdict", self.verdict), ("examined", str(self.examined))]
