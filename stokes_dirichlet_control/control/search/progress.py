"""What the residuals of an outer iteration say: to stop, to try another way, or to give up."""

from dataclasses import dataclass, field

import numpy as np

from ...support.constants import ACCEPTABLE, TOLERANCE

_STALL = 40  # Steps that do not halve the residual.
_STEP_TOLERANCE = 1e-8  # For the relative step, which estimates the error in the control.
_ROUNDING = 1e-13
_PATIENCE = 12  # Steps before any forecast, unless the other way is cheap.


@dataclass
class Progress:
    """The residuals so far, and the steps that were taken between them."""

    residuals: list[float] = field(default_factory=list)
    steps: int = 0
    _best: float = np.inf
    _best_at: int = 0

    def add(self, residual: float) -> None:
        """Record the residual of the latest point."""
        self.residuals.append(residual)
        if residual < self._best / 2:
            self._best, self._best_at = residual, self.steps

    @property
    def has_stalled(self) -> bool:
        """Whether many steps have not halved the residual."""
        return self.steps > self._best_at + _STALL

    def negligible(self, size: float) -> float:
        """The length up to which a step is not worth taking, for a control of this size."""
        if self.residuals[-1] <= (ACCEPTABLE if self.has_stalled else _ROUNDING):
            return np.inf
        return _STEP_TOLERANCE * size if self.residuals[-1] <= TOLERANCE else 0.0

    def will_exceed(self, budget: float) -> bool:
        """Whether a way that costs so many steps is cheaper, by what the last ones foretell."""
        residuals, spent = self.residuals, len(self.residuals)
        if spent > _PATIENCE + 2 * budget:
            return True
        window = min(spent - 1, _PATIENCE) // 2
        is_early = spent <= _PATIENCE and (window < 2 or spent < budget / 5)
        if is_early or min(residuals) <= TOLERANCE:
            return False
        gain = np.log(min(residuals[:-window]) / min(residuals)) / window
        # Convergence speeds up as the model learns, so only half of the forecast counts.
        return bool(np.log(min(residuals) / TOLERANCE) / 2 > budget * max(gain, 0.02))


class SlowError(Exception):
    """The iteration would exceed its budget. The argument is the number of steps taken."""
