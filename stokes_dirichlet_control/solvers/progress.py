"""What the residuals of an outer iteration say: to stop, to solve more sharply, or to give up."""

from dataclasses import dataclass, field

import numpy as np

TOLERANCE = 1e-9  # The aim for the relative residual of the optimality system.
ACCEPTABLE = 1e-8  # What will do if rounding stalls the iteration. Above it, a solve has failed.
_STALL = 40  # Steps that do not halve the residual.
_STEP_TOLERANCE = 1e-8  # For the relative step, which estimates the error in the control.
_ROUNDING = 1e-13
_ROUND = 5  # Steps between two looks at the progress.
_PATIENCE = 12  # Steps before any forecast, unless the other way is cheap.


@dataclass
class Progress:
    """The residuals so far, and the steps that were taken between them."""

    residuals: list[float] = field(default_factory=list)
    steps: int = 0
    _best: float = np.inf
    _best_at: int = 0

    def add(self, residual: float) -> None:
        """That of the latest point."""
        self.residuals.append(residual)
        if residual < self._best / 2:
            self._best, self._best_at = residual, self.steps

    @property
    def is_crawling(self) -> bool:
        """An ill-conditioned Hessian magnifies the gradient's error, until nothing is learned."""
        earlier = self.residuals[:-_ROUND]
        return len(earlier) % _ROUND == 1 and min(self.residuals) > min(earlier) / 20

    def negligible(self, size: float) -> float:
        """The length up to which a step is not worth taking, for a control of this size."""
        if self.residuals[-1] <= (ACCEPTABLE if self.steps > self._best_at + _STALL else _ROUNDING):
            return np.inf
        return _STEP_TOLERANCE * size if self.residuals[-1] <= TOLERANCE else 0.0


@dataclass(frozen=True)
class Allowance:
    """How many steps another way would cost, and what a solve with the model counts for."""

    steps: float
    steps_a_solve: float

    def is_exceeded(self, residuals: list[float], solves: int) -> bool:
        """By what has been spent, or by what the last steps foretell."""
        spent = len(residuals) + self.steps_a_solve * solves
        if spent > _PATIENCE + 2 * self.steps:
            return True
        window = min(len(residuals) - 1, _PATIENCE) // 2
        is_early = len(residuals) <= _PATIENCE and (window < 2 or spent < self.steps / 5)
        if is_early or min(residuals) <= TOLERANCE:
            return False
        gain = np.log(min(residuals[:-window]) / min(residuals)) / window
        price = spent / len(residuals)
        # Convergence speeds up as the model learns, so only half of the forecast counts.
        return bool(price * np.log(min(residuals) / TOLERANCE) / 2 > self.steps * max(gain, 0.02))


class SlowError(Exception):
    """The allowance is used up. The argument is the number of steps taken."""
