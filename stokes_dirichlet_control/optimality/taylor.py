"""A check of the adjoint gradient against values of the objective."""

from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from ..problem.problem import Problem
from ..support import parallel
from ..support.arrays import Floats
from ..support.environment import one_blas_thread
from .reduced import ReducedCost
from .solve import discretize


@dataclass(frozen=True)
class TaylorTest:
    """The remainders |J(y + tx) − J(y) − t J'(y)x| for halving steps t, and their orders."""

    steps: Floats
    remainders: Floats

    @property
    def rates(self) -> Floats:
        """Close to 2 if the gradient is right, and falling towards 1 if it is wrong."""
        return np.log2(self.remainders[:-1] / self.remainders[1:])


def taylor_test(problem: Problem, *, seed: int = 0) -> TaylorTest:
    """Test the reduced gradient at a random control, along a random direction.

    Both keep the net flux that a domain without outflow needs. The bounds play no part.
    """
    random = np.random.default_rng(seed)
    with one_blas_thread(), ExitStack() as stack:
        cost = ReducedCost(discretize(problem), False, stack)
        count = len(cost.discrete.unknowns)
        unbounded = replace(
            cost.feasible, lower=np.full(count, -np.inf), upper=np.full(count, np.inf)
        )
        cost.gradient(np.zeros(count))
        size = parallel.maximum(cost.comm, cost.flow.velocity(cost.state)) or 1.0
        start, end = (
            unbounded.project(size * random.uniform(-1, 1, count), np.ones(count)) for _ in range(2)
        )

        def value_and_slope(step: float) -> tuple[float, float]:
            x = start + step * (end - start)
            slope = float(cost.gradient(x) @ (end - start))
            return sum(
                cost.terms(cost.velocity(cost.state), cost.penalty.control, x).values()
            ), slope

        steps, (value, slope) = 0.5 ** np.arange(2, 9), value_and_slope(0.0)
        values = np.array([value_and_slope(step)[0] for step in steps])
    return TaylorTest(steps, np.abs(values - value - steps * slope))
