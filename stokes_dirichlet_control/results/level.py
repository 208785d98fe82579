"""One mesh of an adaptive run."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..error.estimator.estimate import Estimator
from ..support.display import Tabular
from .solution import Solution


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Level(Tabular):
    """One mesh of a run. `stopped` names the limit that ends the run here, if one does."""

    number: int
    solution: Solution
    estimator: Estimator
    error: Mapping[str, float] | None
    seconds: float
    stopped: str | None

    @property
    def dofs(self) -> int:
        """The solution's number of unknowns."""
        return self.solution.dofs

    @property
    def objective(self) -> float:
        """The solution's objective."""
        return self.solution.objective

    def _rows(self) -> list[tuple[str, str]]:
        error = [("error", f"{self.error['total']:.4g}")] if self.error else []
        estimator = ("estimator", f"{self.estimator.total:.4g}")
        return [("level", str(self.number)), *self.solution._rows(), estimator, *error]
