"""The flow and the objective for controls that users choose, and for their own optimisers."""

import weakref
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..control.composed import reduced_gradient
from ..control.discrete.problem import DiscreteProblem, discretize
from ..control.reduced import Evaluation, ReducedCost
from ..control.rho.choice import with_chosen_rho
from ..flow.functionals.terms import Limited
from ..problem.conditions import Kind
from ..problem.fields import Data, Field, number
from ..problem.problem import Problem
from ..results.reporting.comparison import compared
from ..results.reporting.flow import describe_flow
from ..results.reporting.readings import with_bars
from ..results.reporting.resolution import warn_if_unresolved
from ..results.solution import Flow
from ..support.arrays import Floats
from ..support.constants import ACCEPTABLE
from ..support.environment import one_blas_thread
from ..support.errors import InputError, SolveError, suggest
from .in_time import solve_in_time

type OwnControl = Data | Mapping[Any, Data]


def simulate(problem: Problem, control: OwnControl | None = None, *, method: str = "auto") -> Flow:
    """The flow and its objective for a control of your choice. Bounds and limits play no part.

    Args:
        problem: The problem.
        control: A vector field, or a mapping from parts to a vector field, to the scalar of a
            directed control or to an amplitude. Parts that are left out are at rest.
        method: "auto", "direct", "iterative" or "reference", as for `solve`.
    """
    if isinstance(problem, Problem) and problem.statement.span and not control:
        flow: Flow = solve_in_time(discretize(problem, first=True), method, None, None)
        warn_if_unresolved(flow)
        return flow
    with ReducedObjective(problem, method=method) as objective:
        flow = objective.flow(objective.vector({} if control is None else control))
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
        self._discrete = discrete = discretize(problem, first=True)
        self._scales, self._limits, self._method = discrete.unknowns.scales, discrete.limits, method
        with one_blas_thread(), ExitStack() as stack:
            self._cost, _ = with_chosen_rho(ReducedCost(discrete, method, stack))
            self._release = weakref.finalize(self, stack.pop_all().close)
        self._last: Evaluation | None = None

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return len(self._scales)

    @property
    def bounds(self) -> Any:
        """The control's bounds, as SciPy's `Bounds`."""
        from scipy.optimize import Bounds

        unknowns = self._discrete.unknowns
        return Bounds(unknowns.lower / self._scales, unknowns.upper / self._scales)

    @property
    def constraints(self) -> list[Any]:
        """The limits and the balance of a closed domain, as SciPy's constraints.

        Those on quantities are `NonlinearConstraint`s, and the others `LinearConstraint`s.
        """
        from scipy.optimize import LinearConstraint, NonlinearConstraint

        limits = [limit for limit in self._limits if limit.weights.any()]
        linear = [LinearConstraint(k.weights * self._scales, k.low, k.high) for k in limits]
        return linear + [
            NonlinearConstraint(partial(self._value, k), k.low, k.high, partial(self._gradient, k))
            for k in self._discrete.limited
        ]

    def _value(self, limit: Limited, x: ArrayLike) -> float:
        return limit.functional.value(self._cost.vectors.state(self._evaluate(x).state))

    def _gradient(self, limit: Limited, x: ArrayLike) -> Floats:
        gradient = reduced_gradient(self._cost.solver, limit.functional, self._evaluate(x).state)
        return self._scales * gradient.weights[None]

    def __call__(self, x: ArrayLike) -> tuple[float, Floats]:
        """J and its gradient."""
        point = self._evaluate(x)
        return self._cost.objective(point), self._scales * point.gradient

    def flow(self, x: ArrayLike) -> Flow:
        """The flow for these unknowns. In a closed domain they must keep its balance."""
        point = self._evaluate(x)
        for limit in self._limits:
            flux, size = limit.weights @ point.x, np.abs(limit.weights) @ np.abs(point.x)
            if limit.part is None and abs(flux - limit.low) > 1e-6 * size:
                piece = self._discrete.boundary.describe_piece(limit.piece)
                raise InputError(
                    f"control: {piece} has no outflow, so the control's net flux must be "
                    f"{limit.low + 0.0:.6g}, not {flux:.6g}."
                )
        if not self._discrete.quantities:
            return describe_flow(self._cost, point.x, point.state, point.control)
        like = partial(flow_under, x=np.asarray(x), method=self._method)
        return compared(self._discrete, self._with_bars(point), like)

    def _with_bars(self, point: Evaluation) -> Flow:
        flow = describe_flow(self._cost, point.x, point.state, point.control)
        with one_blas_thread():
            return with_bars(flow, self._cost, point)

    def vector(self, control: OwnControl) -> Floats:
        """The unknowns of a control that is given as to `simulate`."""
        return _unknowns_of(self._discrete, control) / self._scales

    def close(self) -> None:
        """Free the factorisation."""
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _evaluate(self, x: ArrayLike) -> Evaluation:
        values = np.asarray(x, dtype=float)
        if not self._release.alive:
            raise InputError("The reduced objective is closed.")
        if values.shape != (self.size,) or not np.isfinite(values).all():
            raise InputError(f"The unknowns must be {self.size} finite numbers.")
        if self._last is None or not np.array_equal(self._last.x, self._scales * values):
            with one_blas_thread():
                point = self._cost.evaluate(self._scales * values, self._last)
            if not point.residual <= ACCEPTABLE:
                raise SolveError(f"The flow was solved only to a residual of {point.residual:.1e}.")
            self._last = point
        return self._last


def flow_under(problem: Problem, x: Floats, method: str) -> Flow:
    """The flow for the unknowns of another element, whose balance may differ slightly."""
    with ReducedObjective(problem, method=method) as objective:
        return objective._with_bars(objective._evaluate(x))


def _unknowns_of(discrete: DiscreteProblem, control: OwnControl) -> Floats:
    boundary, unknowns = discrete.boundary, discrete.unknowns
    controls = {part.name: index for index, part in enumerate(boundary.parts) if part.is_control}
    x, nodes = np.zeros(len(unknowns)), boundary.facets.shape.nodes
    by_part = control if isinstance(control, Mapping) else dict.fromkeys(controls, control)
    for name, data in by_part.items():
        if str(name) not in controls:
            raise InputError(f"control: {name!r} is no control. {suggest(str(name), controls)}")
        index, key = controls[str(name)], f"control[{name!r}]"
        part, facets = boundary.parts[index], boundary.part == index
        members = unknowns.index[boundary.touching(facets)[unknowns.node]]
        if part.kind == Kind.AMPLITUDE and isinstance(data, Real):
            x[members] = number(key, data) * unknowns.speeds[index]
            continue
        has_one_tangent = part.kind == Kind.TANGENTIAL and boundary.dim == 2
        has_scalar = part.kind == Kind.NORMAL or has_one_tangent
        field = Field(key, data, boundary.dim, scalar=None if has_scalar else False)
        values = np.zeros_like(boundary.points)
        values[boundary.nodes[facets]] = samples = boundary.sample(field, nodes, facets)
        if samples.shape[2] == 1:
            values *= unknowns.along(np.ones(len(unknowns)))
        x[members] = unknowns.components(values)[members]
    return x
