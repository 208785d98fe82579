"""A check of the adjoint gradient against values of the objective."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ..control.discrete.problem import discretize
from ..problem.problem import Problem
from ..support.arrays import Floats
from ..support.environment import one_blas_thread
from ..support.errors import InputError
from .reduced_objectives import reduced_objective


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
    if len(discrete.unknowns) == 0:
        raise InputError("taylor_test needs a problem with a control.")
    with one_blas_thread(), ExitStack() as stack:
        objective = reduced_objective(discrete, "auto", stack)
        start, end = objective.random(random), objective.random(random)
        steps, direction = 0.5 ** np.arange(2, 9), end - start
        # The gradient comes last, so that nothing left over from another control can go unseen.
        values = [objective(start + step * direction)[0] for step in steps]
        value, gradient = objective(start)
    derivative = float(gradient @ direction)
    return TaylorTest(steps, np.abs(np.array(values) - value - steps * derivative))
