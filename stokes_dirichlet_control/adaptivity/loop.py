"""The adaptive loop: solve, estimate, mark, refine."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from ..discretization.discretization import Discretization, discretize
from ..optimality.solve import METHODS, solve_discretized
from ..problem.problem import Problem
from ..results.solution import Estimator, Solution
from ..support import validation
from ..support.display import Tabular
from .estimator import estimate
from .marking import can_refine, mark
from .refine import refine
from .true_error import measure_error

DEFAULT_MAX_DOFS = 200_000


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


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How to solve, how to refine and when to stop. The arguments are those of `adapt`."""

    theta: float = 0.3
    tolerance: float | None = None
    max_dofs: int | None = None
    max_levels: int | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        validation.share("adapt.theta", self.theta)
        validation.keyword("solver.method", self.method, METHODS)
        if self.tolerance is not None:
            validation.positive("adapt.tolerance", self.tolerance)
        for name in ("max_dofs", "max_levels"):
            if getattr(self, name) is not None:
                validation.count(f"adapt.{name}", getattr(self, name))

    def limit_reached(self, number: int, solution: Solution, estimator: Estimator) -> str | None:
        """The first limit that this level reaches, or None."""
        unlimited = (self.tolerance, self.max_dofs, self.max_levels) == (None, None, None)
        max_dofs = DEFAULT_MAX_DOFS if unlimited else self.max_dofs
        if estimator.total <= (self.tolerance or 0):
            return "tolerance"
        if max_dofs is not None and solution.dofs >= max_dofs:
            return "max_dofs"
        if self.max_levels is not None and number + 1 >= self.max_levels:
            return "max_levels"
        if not can_refine(estimator):
            return "resolution"
        return None


def adapt(
    problem: Problem,
    *,
    theta: float = 0.3,
    tolerance: float | None = None,
    max_dofs: int | None = None,
    max_levels: int | None = None,
    method: str = "auto",
) -> Iterator[Level]:
    """Yield each level of the adaptive loop, up to the first that reaches a limit.

    `theta` is Dörfler's share, and 1 halves every edge. `tolerance` is for the total
    estimator. With no limit given, `max_dofs` is 200,000. All ranks must iterate together.
    """
    plan = Plan(
        theta=theta, tolerance=tolerance, max_dofs=max_dofs, max_levels=max_levels, method=method
    )
    return levels(discretize(problem, first=True), plan)


def levels(first: Discretization, plan: Plan, last: Level | None = None) -> Iterator[Level]:
    """The loop, from the first mesh or after the level `last`, whose solution has its problem."""
    discrete = first
    while last is None or not last.stopped:
        started = time.perf_counter()
        if last is not None:
            assert last.solution.problem is not None
            cells = None if plan.theta == 1 else mark(last.estimator, plan.theta)
            discrete = discretize(refine(last.solution.problem, cells))
        solution = solve_discretized(discrete, plan.method, last.solution if last else None)
        estimator = estimate(solution)
        number = last.number + 1 if last else 0
        last = Level(
            number=number,
            solution=solution,
            estimator=estimator,
            seconds=discrete.comm.bcast(time.perf_counter() - started),
            error=measure_error(solution) if discrete.statement.exact else None,
            stopped=plan.limit_reached(number, solution, estimator),
        )
        yield last
