"""The flow and the objective for controls that users choose, and for their own optimisers."""

import weakref
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..control.discrete.problem import discretize
from ..flow.functionals.terms import Limited
from ..problem.problem import Problem
from ..results.reporting.resolution import warn_if_unresolved
from ..results.solution import Flow
from ..support.arrays import Floats
from ..support.environment import one_blas_thread
from ..support.errors import InputError
from .given_control import OwnControl
from .reduced_objectives import reduced_objective
from .steering import simulate_in_time


def simulate(problem: Problem, control: OwnControl | None = None, *, method: str = "auto") -> Flow:
    """The flow and its objective for a control of your choice. Bounds and limits play no part.

    Args:
        problem: The problem.
        control: A vector field, or a mapping from parts to a vector field, to the scalar of a
            directed control or to an amplitude. Parts that are left out are at rest. In time, each
            may depend on t.
        method: "auto", "direct", "iterative" or "reference", as for `solve`.
    """
    control = {} if control is None else control
    if isinstance(problem, Problem) and problem.statement.span:
        flow: Flow = simulate_in_time(discretize(problem, first=True), control, method)
    else:
        with ReducedObjective(problem, method=method) as objective:
            flow = objective.flow(objective.vector(control))
    warn_if_unresolved(flow)
    return flow


class ReducedObjective:
    """J as a function of a vector with an entry for each unknown of the control.

    Calling it gives the value and the gradient, as `scipy.optimize.minimize` takes them with
    `jac=True`. It keeps its factorisation until it is closed. All ranks must make the same calls.

    Args:
        problem: The problem.
        method: "auto", "direct", "iterative" or "reference", as for `solve`.
    """

    def __init__(self, problem: Problem, *, method: str = "auto") -> None:
        self._discrete = discretize(problem, first=True)
        with one_blas_thread(), ExitStack() as stack:
            self._own = reduced_objective(self._discrete, method, stack)
            self._release = weakref.finalize(self, stack.pop_all().close)
        self._scales = self._own.scales

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self._scales)

    @property
    def bounds(self) -> Any:
        """The control's bounds, as SciPy's `Bounds`."""
        from scipy.optimize import Bounds

        return Bounds(*(bound / self._scales for bound in self._own.box))

    @property
    def constraints(self) -> list[Any]:
        """The limits and the balance of a closed domain, as SciPy's constraints.

        Those on quantities are `NonlinearConstraint`s, and the others `LinearConstraint`s. So are
        the bounds of a control that has `harmonics`.
        """
        from scipy.optimize import LinearConstraint, NonlinearConstraint

        limits = self._own.linear_limits()
        linear = [LinearConstraint(rows * self._scales, *ends) for rows, *ends in limits]
        return linear + [
            NonlinearConstraint(partial(self._value, k), k.low, k.high, partial(self._gradient, k))
            for k in self._discrete.limited
        ]

    def _value(self, limit: Limited, x: ArrayLike) -> float:
        return self._at(partial(self._own.value_of, limit), x)

    def _gradient(self, limit: Limited, x: ArrayLike) -> Floats:
        return self._scales * self._at(partial(self._own.gradient_of, limit), x)[None]

    def __call__(self, x: ArrayLike) -> tuple[float, Floats]:
        """J and its gradient."""
        value, gradient = self._at(self._own, x)
        return value, self._scales * gradient

    def flow(self, x: ArrayLike) -> Flow:
        """The flow for these unknowns. In a closed domain they must keep its balance."""
        return self._at(self._own.flow, x)

    def vector(self, control: OwnControl) -> Floats:
        """The unknowns of a control that is given as to `simulate`."""
        return self._own.vector(control) / self._scales

    def close(self) -> None:
        """Free the factorisation."""
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _at[T](self, function: Callable[[Floats], T], x: ArrayLike) -> T:
        """A function of the unknowns, at the values that a user has given."""
        values = np.asarray(x, dtype=float)
        if not self._release.alive:
            raise InputError("The reduced objective is closed.")
        if values.shape != (self.size,) or not np.isfinite(values).all():
            raise InputError(f"The unknowns must be {self.size} finite numbers.")
        with one_blas_thread():
            return function(self._scales * values)
