"""How well a flow explains its measurements. Nothing here needs MPI or DOLFINx."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..support.arrays import Floats, Mask
from ..support.display import Tabular


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Tabular):
    """The measured and the fitted velocity at each valid point in the mesh, term after term.

    Every rank holds all rows. `measured` is NaN for a missing component. `reports` has a sentence
    for each term. The rows that were `dropped` as outliers count in no figure.
    """

    points: Floats
    measured: Floats
    fitted: Floats
    invalid: int
    outside: int
    reports: Sequence[str]
    dropped: Mask
    times: Floats | None = None  # When each was measured. One with no time is fitted by the mean.

    @property
    def used(self) -> int:
        """The number of points that were fitted."""
        return len(self.points) - self.outliers

    @property
    def outliers(self) -> int:
        """The number of points that were dropped."""
        return int(self.dropped.sum())

    @property
    def residuals(self) -> Floats:
        """What the flow leaves unexplained: measured less fitted."""
        return self.measured - self.fitted

    @property
    def rms(self) -> float:
        """The root mean square of the residuals' components, to be compared with the noise."""
        return float(np.sqrt(np.nanmean(self.residuals[~self.dropped] ** 2)))

    @property
    def unexplained(self) -> float:
        """`rms` as a share of the root mean square of the measurements."""
        return self.rms / (float(np.sqrt(np.nanmean(self.measured[~self.dropped] ** 2))) or np.inf)

    def _rows(self) -> list[tuple[str, str]]:
        counts = f"{self.used:,} used, {self.invalid:,} invalid, {self.outside:,} outside the mesh"
        if self.outliers:
            counts += f", {self.outliers:,} dropped as outliers"
        residual = f"{self.rms:.3g} rms, {self.unexplained:.1%} of the measurements"
        return [("points", counts), ("residual", residual)]
