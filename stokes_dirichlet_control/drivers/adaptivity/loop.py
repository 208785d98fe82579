"""The adaptive loop: solve, estimate, mark, refine."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...control.discrete.problem import DiscreteProblem, discretize
from ...control.methods import METHODS
from ...error.bars.bar import ErrorBar
from ...error.estimator.estimate import Estimator
from ...problem.problem import Problem
from ...problem.time import MAX_CONTROL_STEPS, MAX_STEPS
from ...results.estimates import estimate, measure_error
from ...results.level import Level
from ...results.reading import Reading
from ...results.reporting.resolution import warn_if_unresolved
from ...results.solution import Solution
from ...support import parallel, validation
from ...support.errors import InputError
from ..solve import solve_level
from ..unfinished import Unfinished
from .equidistribution import Goal, can_reach, is_mesh_to_blame, refine_towards, step_refinement
from .marking import can_refine, mark
from .refine import refine

DEFAULT_MAX_DOFS = 200_000
ACCURACY_MAX_DOFS = 2_000_000  # No mesh gives an objective of zero to any accuracy.
_MOSTLY = 0.9  # With this share of penalty, the other terms get a digit less than is asked for.
_OVERRUN = 1.5  # The most by which a level may pass `max_dofs`.


@dataclass(frozen=True, kw_only=True)
class Plan:
    """How to solve, how to refine and when to stop. The arguments are those of `adapt`."""

    theta: float = 0.3
    tolerance: float | None = None
    accuracy: float | None = None
    max_dofs: int | None = None
    max_levels: int | None = None
    method: str = "auto"

    def __post_init__(self) -> None:
        validation.share("adapt.theta", self.theta)
        method = validation.keyword("solver.method", self.method, METHODS)
        object.__setattr__(self, "method", method)
        if self.tolerance is not None:
            validation.positive("adapt.tolerance", self.tolerance)
        if self.accuracy is not None:
            validation.accuracy("adapt.accuracy", self.accuracy)
        for name in ("max_dofs", "max_levels"):
            if getattr(self, name) is not None:
                validation.count(f"adapt.{name}", getattr(self, name))

    def check(self, problem: Problem) -> None:
        """Refuse a problem that this plan has no meaning for."""
        if self.accuracy and not problem.statement.has_objective:
            raise InputError(
                "adapt.accuracy is that of the objective, and this problem has none. Give a "
                "quantity its own."
            )

    def most_dofs(self, solution: Solution) -> float:
        """`max_dofs`, or what stands in for it."""
        if self.max_dofs is None and self.goals(solution):
            return ACCURACY_MAX_DOFS
        is_unlimited = (self.tolerance, self.max_levels) == (None, None)
        return self.max_dofs or (DEFAULT_MAX_DOFS if is_unlimited else math.inf)

    def goals(self, solution: Solution) -> dict[str | None, float]:
        """The bars that are asked for, by quantity. That of the objective has the key None."""
        assert solution.problem is not None
        goals: dict[str | None, float] = {}
        if self.accuracy:
            goals[None] = self.accuracy * abs(solution.objective)
        for name, quantity in solution.problem.statement.quantities.items():
            if (goal := quantity.goal(solution.quantity.get(name, Reading(0.0)).value)) is not None:
                goals[name] = goal
        return goals

    def unmet_goals(self, solution: Solution) -> dict[str | None, float]:
        """The goals that the solution falls short of."""
        bars: dict[str | None, float | None] = {None: solution.objective_error}
        bars.update((name, reading.error) for name, reading in solution.quantity.items())
        return {
            name: goal
            for name, goal in self.goals(solution).items()
            if (bar := bars.get(name)) is None or bar > goal
        }

    def limit_reached(self, number: int, solution: Solution, estimator: Estimator) -> str | None:
        """The first limit that this level reaches, or None."""
        has_goals = bool(self.goals(solution))
        if has_goals and not self.unmet_goals(solution):
            return "accuracy"
        if estimator.total <= (self.tolerance or 0) and (self.tolerance or not has_goals):
            return "tolerance"
        if solution.dofs >= self.most_dofs(solution):
            return "max_dofs"
        if self.max_levels is not None and number + 1 >= self.max_levels:
            return "max_levels"
        most_steps = MAX_CONTROL_STEPS if len(solution.control_nodes.points) else MAX_STEPS
        if solution.steps > most_steps / 4:  # The next level might pass the limit.
            return "max_steps"
        if has_goals and solution.findings:
            if self._within_reach(solution):
                return None
            if any(bar.growth for bar, _ in self._unmet(solution).values()):
                return "chaos"
            return "data" if self.goals_below_floors(solution) else "resolution"
        return None if can_refine(estimator) else "resolution"

    def goals_below_floors(self, solution: Solution) -> dict[str | None, ErrorBar]:
        """The bars whose goals no mesh can meet, as the data's uncertainty alone is larger."""
        unmet = self._unmet(solution) if solution.findings else {}
        return {name: bar for name, (bar, goal) in unmet.items() if sum(bar.floor.values()) > goal}

    def _unmet(self, solution: Solution) -> dict[str | None, Goal]:
        findings = solution.findings
        assert findings is not None
        bars: dict[str | None, ErrorBar] = {None: findings.bar}
        bars.update(findings.quantity_bars.items())
        return {name: (bars[name], goal) for name, goal in self.unmet_goals(solution).items()}

    def _within_reach(self, solution: Solution) -> list[Goal]:
        assert solution.findings is not None
        discrete = solution.findings.system.discrete
        return [goal for goal in self._unmet(solution).values() if can_reach(discrete, *goal)]

    def next_mesh(self, level: Level) -> DiscreteProblem:
        """The level's problem on a finer mesh. Only making one tells its size, so it is retried."""
        solution, problem = level.solution, level.solution.problem
        assert problem is not None
        # A checkpoint lacks the cells' shares, and a steady solve from its own solution is cheap.
        if solution.findings is None and self.goals(solution) and self.theta < 1:
            solution = solve_level(
                discretize(problem, fineness=solution.fineness), self.method, solution
            )
        refined = self._refiner(replace(level, solution=solution))
        for share in 0.6 ** np.arange(12):
            new = discretize(refined(share))
            if self.theta == 1 or new.dofs <= _OVERRUN * self.most_dofs(solution):
                break
        if solution.steps:
            new.fineness = solution.fineness * self._step_refinement(solution, new)
        return new

    def _step_refinement(self, solution: Solution, new: DiscreteProblem) -> float:
        """The factor in steps. With no goal to tell, they shrink as the cells do on average."""
        if self.theta == 1 or not self.goals(solution):
            return 2.0 if self.theta == 1 else (new.dofs / solution.dofs) ** (1 / new.spaces.dim)
        assert solution.findings is not None
        return step_refinement(solution.findings.system.discrete, self._within_reach(solution))

    def _refiner(self, level: Level) -> Callable[[float], Problem]:
        """The function from a share of the usual refinement to the refined problem."""
        solution, problem = level.solution, level.solution.problem
        assert problem is not None
        if self.theta == 1:
            return lambda _: refine(problem)
        if not self.goals(solution):
            return lambda share: refine(problem, mark(level.estimator, share * self.theta))
        assert solution.findings is not None
        discrete = solution.findings.system.discrete
        if not (
            goals := [g for g in self._within_reach(solution) if is_mesh_to_blame(discrete, *g)]
        ):
            return lambda _: problem
        room = self.most_dofs(solution) / solution.dofs
        return partial(refine_towards, discrete, goals, room)


def adapt(
    problem: Problem,
    *,
    theta: float = 0.3,
    tolerance: float | None = None,
    accuracy: float | None = None,
    max_dofs: int | None = None,
    max_levels: int | None = None,
    method: str = "auto",
) -> Iterator[Level]:
    """Yield each level of the adaptive loop, up to the first that reaches a limit.

    All ranks must iterate together. If a quantity has an `accuracy` or a `tolerance`, the loop
    refines for that, as it does for the objective's.

    Args:
        problem: The problem, on its first mesh.
        theta: The share of the squared indicators that is refined. 1 halves every edge.
        tolerance: Stop once the total estimator is this small.
        accuracy: Refine for the objective instead, until its error bar is this share of it.
        max_dofs: Stop at this many dofs. With no other limit it is 200,000, and with `accuracy`
            2,000,000.
        max_levels: Stop after this many levels.
        method: "auto", "direct", "iterative" or "reference", as for `solve`.
    """
    plan = Plan(
        theta=theta,
        tolerance=tolerance,
        accuracy=accuracy,
        max_dofs=max_dofs,
        max_levels=max_levels,
        method=method,
    )
    first = discretize(problem, first=True)
    plan.check(problem)
    return levels(first, plan)


def levels(
    first: DiscreteProblem,
    plan: Plan,
    last: Level | None = None,
    unfinished: Unfinished | None = None,
) -> Iterator[Level]:
    """The loop, from the first mesh or after the level `last`, whose solution has its problem."""
    discrete = first
    while last is None or not last.stopped:
        started = time.perf_counter()
        number = last.number + 1 if last else 0
        if unfinished and unfinished.has(number):
            discrete = unfinished.discretized()
        elif last is not None:
            discrete = plan.next_mesh(last)
        journal = unfinished.journal(discrete, number) if unfinished else None
        earlier = last.solution if last else None
        solution = solve_level(discrete, plan.method, earlier, not last, journal)
        estimator = estimate(solution)
        last = Level(
            number=number,
            solution=solution,
            estimator=estimator,
            seconds=discrete.comm.bcast(time.perf_counter() - started),
            error=measure_error(solution) if discrete.statement.exact else None,
            stopped=plan.limit_reached(number, solution, estimator),
        )
        if last.stopped:
            warn_if_unresolved(solution)
            _warn_of_goals(plan, solution)
        yield last


def _warn_of_goals(plan: Plan, solution: Solution) -> None:
    """Warn of goals that are not about what the user will quote, or that no mesh can meet."""
    log, goals = parallel.log(solution.domain.comm), plan.goals(solution)
    penalty, whole = abs(solution.terms["regularization"]), sum(map(abs, solution.terms.values()))
    if list(goals) == [None] and penalty > _MOSTLY * whole:
        log.warning(
            f"The objective is {penalty / whole:.1%} penalty, so its error bar is about the "
            "penalty and says little of the flow. Give an accuracy to each quantity that you need."
        )
    assert solution.problem is not None
    for name in filter(None, plan.unmet_goals(solution)):
        reading, stated = solution.quantity[name], solution.problem.statement.quantities[name]
        if stated.accuracy and abs(reading.value) < (reading.error or 0):
            log.warning(
                f"quantity.{name} may be zero, and no mesh gives zero to an accuracy. Give it a "
                "tolerance instead."
            )
    for goal, bar in plan.goals_below_floors(solution).items():
        key, size = max(bar.floor.items(), key=lambda item: item[1])
        log.warning(
            f"No mesh can meet the goal for {goal or 'the objective'}: {key} is given only at "
            f"points, and interpolating them leaves ± {size:.1e}. More points would help."
        )
