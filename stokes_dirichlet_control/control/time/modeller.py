"""The search's model of the Hessian in time. All ranks make each call; the first has the model."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from ...problem.timing import has_targets
from ...support import parallel
from ...support.arrays import Floats, largest
from ..feasible import FeasibleSet
from ..hessian.surrogate import IterativeSurrogate
from ..reduced import Point
from .cost import MeanCost, Trial
from .hinged import Step, hinged_step
from .model import WaveMatrix
from .tangents import Tangent, smooth_change, tangents_at

_PROBE = 0.03  # Its size, as a share of the control's or of the flow's speed.
_FIRST_STEP = 1e3  # Where nothing curves, the model's first step is so many times that speed.
_ACCURACY = 1e-3  # Of the model's solves.


class Modeller:
    """A base that is measured, and a `model` that learns from steps. Neither has the hinges."""

    def __init__(self, cost: MeanCost) -> None:
        self._comm = cost.comm
        self.model: IterativeSurrogate | None = None
        with parallel.together(cost.comm):
            if cost.comm.rank == 0:
                self._penalty = self._base = WaveMatrix(cost.discrete, cost.space, cost.penalty)

    def _ask[T](self, task: Callable[[], T]) -> T:
        return parallel.on_root(self._comm, task)

    def measure(self, cost: MeanCost, point: Trial, rows: Mapping[str, Floats]) -> None:
        """Make a new model from a difference of gradients. `rows` are those of the hinges."""
        speed = max(point.size, cost.speed(point.state))
        probe = self._ask(partial(self._begin, cost, point.gradient, speed))
        is_centred = not cost.is_quadratic and has_targets(cost.discrete.statement.terms)
        if is_centred or any(hinge.stiffness for hinge in cost.merit.limits.values()):
            cost = cost.with_merit(cost.merit.smooth(point.numbers if is_centred else None))
            point = cost.evaluate(point.x)
        length = _PROBE * speed / largest(cost.space.values(probe)[1:])
        targets, other = tangents_at(cost, point, rows), cost.evaluate(point.x + length * probe)
        self._ask(partial(self._finish, smooth_change(point, other, targets) / length))

    def _begin(self, cost: MeanCost, gradient: Floats, speed: float) -> Floats:
        """Take the penalty as the base, and return the probe for it."""
        size = speed * np.sqrt(cost.discrete.unknown_areas.sum())
        slope = float(np.linalg.norm(self._penalty.on_waves(gradient))) or 1.0
        least = cost.rho * self._penalty.stiffness
        least[least == 0] = least[least > 0].min(initial=slope / size / _FIRST_STEP)
        self._base = self._penalty.with_stiffness(least)
        return self._base.probe()

    def _finish(self, product: Floats) -> None:
        self._base = self._base.stiffened(product)
        self.model = IterativeSurrogate(
            self._base, self._base.diagonal, np.zeros((0, len(product)))
        )
        self.model.accuracy = _ACCURACY

    def least_penalty(self, load: Floats) -> Floats:
        """About P⁻¹load, for the penalty's Hessian P."""
        return self._ask(lambda: self._penalty.solve(load))

    def stiffest(self, rho: float) -> float:
        """About the ρ at which the penalty is as stiff as the flow's terms, from the base."""

        def found() -> float:
            sees = self._penalty.stiffness > 0
            return largest(self._base.stiffness[sees] / self._penalty.stiffness[sees] - rho)

        return self._ask(found)

    def energy(self, x: Floats) -> float:
        """The square of the norm of a control in the base."""
        return self._ask(lambda: float(x @ (self._base @ x)))

    def compliance(self, gradient: Floats) -> float:
        """How far a number with this gradient yields to a unit of its own weight, in the base."""
        return self._ask(lambda: float(gradient @ self._base.solve(gradient)))

    def step(self, feasible: FeasibleSet, point: Point, tangents: Sequence[Tangent]) -> Step:
        """The step from a point to the minimiser of the model and the hinges' tangents."""

        def step() -> Step:
            assert self.model is not None
            return hinged_step(self.model, feasible, point, tangents)

        return self._ask(step)
