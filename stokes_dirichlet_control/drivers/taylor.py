"""A check of the adjoint gradient against values of the objective."""

from dataclasses import dataclass

import numpy as np

from ..control.discrete.problem import discretize
from ..control.feasible import FeasibleSet
from ..control.reduced import reduced_cost
from ..control.rho.choice import with_chosen_rho
from ..problem.problem import Problem
from ..support import parallel
from ..support.arrays import Floats
from ..support.errors import InputError


@dataclass(frozen=True)
class TaylorTest:
    """The remainders |J(y + tx) − J(y) − t J'(y)x| for halving steps t, and their orders."""

    steps: Floats
    remainders: Floats

    @property
    def rates(self) -> Floats:
        """The remainders' orders: about 2 if the gradient is right, and near 1 if it is wrong."""
        return np.log2(self.remainders[:-1] / self.remainders[1:])


def taylor_test(problem: Problem, *, seed: int = 0) -> TaylorTest:
    """Test the reduced gradient at a random control, along a random direction.

    Both keep the net flux that a domain without outflow needs. Bounds and limits play no part.

    Args:
        problem: A problem with a control.
        seed: For the random control and direction.
    """
    random = np.random.default_rng(seed)
    discrete = discretize(problem, first=True)
    if (count := len(discrete.unknowns)) == 0:
        raise InputError("taylor_test needs a problem with a control.")
    with reduced_cost(discrete, "auto") as cost:
        cost, _ = with_chosen_rho(cost)
        unbounded = FeasibleSet(np.full(count, -np.inf), np.full(count, np.inf))
        for limit in discrete.limits:
            if limit.part is None:
                unbounded = unbounded.with_limit(limit.weights, limit.low, limit.high)
        at_rest = cost.vectors.velocity(cost.solve(np.zeros(count)).x)
        size = parallel.maximum(cost.comm, at_rest) or 1.0
        if not discrete.physics.is_linear:  # A rough control as fast as the flow may have none.
            size /= 10
        start, end = (
            unbounded.project(size * random.uniform(-1, 1, count), np.ones(count)) for _ in range(2)
        )
        base, direction = cost.evaluate(start), end - start
        steps, first = 0.5 ** np.arange(2, 9), cost.evaluate(start, base)
        value, derivative = cost.objective(first), float(first.gradient @ direction)
        values = [cost.objective(cost.evaluate(start + step * direction, base)) for step in steps]
    return TaylorTest(steps, np.abs(np.array(values) - value - steps * derivative))
