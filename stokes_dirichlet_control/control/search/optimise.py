"""From the reduced cost to its minimiser and the multipliers."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ...flow.functionals.functional import Functional
from ...flow.functionals.growth import Branch
from ...flow.functionals.terms import Term
from ...support import parallel
from ...support.arrays import Floats
from ...support.constants import ACCEPTABLE, TOLERANCE
from ...support.errors import InputError, NoSteadyFlowError, SolveError
from ...support.stages import stage
from ..discrete.admissible import ReducedGradient
from ..discrete.problem import discretize
from ..discrete.uniqueness import check_determined
from ..hessian.surrogate import Secants
from ..limits import StalledError, unmet
from ..reduced import Evaluation, ReducedCost, reduced_cost
from . import quasi_newton
from .curved_limits import within_curved_limits
from .descent import Iterate, local_minimum, minimum, modelled, quadratic_symbol
from .restarts import best_probes, has_stayed


@dataclass(frozen=True)
class Start:
    """A guess of the unknowns, and for Newton's method of the flows with and without them."""

    x: Floats
    flow: Floats | None = None
    uncontrolled: Floats | None = None
    multipliers: Mapping[str, float] = field(default_factory=dict)  # Of the limited quantities.
    ceiling: Floats | float = np.inf  # For the excess over each curved limit, along the way.
    secants: Secants = ()  # For the model of the Hessian, which only the first rank has.


@dataclass(frozen=True)
class Optimum:
    """The minimiser, and how it was reached.

    The `cost` has each curved limit, times its multiplier.
    """

    cost: ReducedCost
    point: Evaluation
    multiplier: Floats  # μ = −J'(y)
    balances: Floats  # The multiplier of each balance.
    iterations: int
    optimality: float
    model: quasi_newton.Model | None  # Of the Hessian. Only the first rank has one.
    near_uncontrolled: Floats | None = None  # The start's guess of the flow without control.

    @property
    def balance_multipliers(self) -> list[tuple[float, ReducedGradient]]:
        """The multiplier and the gradient of each balance of the feasible set."""
        gradients = [*self.cost.discrete.limits, *(cut.gradient for cut in self.cost.cuts)]
        return list(zip(self.balances, gradients))

    @property
    def limit_multipliers(self) -> dict[str, float]:
        """The Lagrange multiplier of each limited quantity, by name."""
        discrete = self.cost.discrete
        affine = zip((cut.limited for cut in self.cost.cuts), self.balances[len(discrete.limits) :])
        curved = zip(discrete.curved_limits, self.point.factors[len(discrete.composed_terms) :])
        found = {term.name: float(multiplier) + 0.0 for term, multiplier in (*affine, *curved)}
        return {term.name: found.get(term.name, 0.0) for term in discrete.limited}

    @property
    def active_limits(self) -> set[str]:
        """The names of the quantities whose limits are active."""
        multipliers = self.limit_multipliers
        limited = self.cost.discrete.limited if len(self.point.x) else []
        return {k.name for k in limited if multipliers[k.name] or k.low == k.high}

    @property
    def level_branches(self) -> list[Functional]:
        """The branches of the growth rate that the optimum holds level with each other."""
        return [t.functional for t in self.cost.composed.terms if isinstance(t.functional, Branch)]


def optimise(cost: ReducedCost, start: Start) -> Optimum:
    """The minimiser, with restarts if need be. Raises `SolveError` rather than return another."""
    with stage(cost.comm, "optimise"):
        try:
            optimum = search(cost, start)
        except StalledError as stall:
            return _after_stall(cost, start, stall)
        except NoSteadyFlowError:
            # The flow may be steady at the optimum, and yet not on the way there from rest.
            with suppress(NoSteadyFlowError, InputError):
                if len(start.x) and cost.discrete.statement.convection:
                    stokes = discretize(replace(cost.discrete.problem, density=0.0))
                    with reduced_cost(stokes, cost.method) as simpler:
                        point = search(simpler, start).point
                    return search(cost, Start(point.x, point.state, start.uncontrolled))
            raise
        if start.x.any() or not has_stayed(cost, optimum.point.x, optimum.point.state):
            return optimum
        return _lowest(cost, start, optimum)


def _after_stall(cost: ReducedCost, start: Start, stall: StalledError) -> Optimum:
    """The first optimum that another start leads to. If none does, the nearest miss is raised."""
    missed, nearest = stall.excess > 0, stall
    for probe in best_probes(cost, stall.flow, stall.excess):
        # Until a limit has a multiplier, nothing else keeps a step from going back to the stall.
        ceiling = np.where(missed, np.maximum(stall.excess / 2, 2 * probe.excess), np.inf)
        try:
            return search(cost, Start(probe.x, probe.flow, start.uncontrolled, ceiling=ceiling))
        except StalledError as other:
            if cost.comm.bcast((other.excess <= nearest.excess).all()):
                nearest = other
        except SolveError:
            continue
    raise nearest from None


def _lowest(cost: ReducedCost, start: Start, first: Optimum) -> Optimum:
    """The lowest of a first optimum and those that other starts lead to."""
    best, limits = first, cost.discrete.curved_limits
    for probe in best_probes(cost, first.point.state, np.zeros(len(limits))):
        with suppress(SolveError, InputError):
            other = search(cost, Start(probe.x, probe.flow, start.uncontrolled))
            low, high = cost.objective(other.point), cost.objective(best.point)
            if cost.comm.bcast(low < high - ACCEPTABLE * abs(high)):
                best = other
    return best


def search(cost: ReducedCost, start: Start) -> Optimum:
    """The minimiser that this one start leads to."""
    if len(start.x) == 0:
        return _plain_flow(cost, start)
    feasible = cost.feasible
    try:
        cost, found = _descend(cost, start)
    except np.linalg.LinAlgError as error:
        raise SolveError(f"The active-set iteration met a singular matrix: {error}") from error
    point, metric = found.point, found.metric
    optimality = _accepted(cost, point.residual, quasi_newton.stationarity(point, feasible, metric))
    balances = feasible.multipliers(point.x, point.gradient, metric)
    multiplier = -(point.gradient + balances @ feasible.rows[:, : feasible.size])
    optimum = Optimum(
        cost, point, multiplier, balances, found.steps, optimality, found.model, start.uncontrolled
    )
    curved = sum(limit.name in optimum.active_limits for limit in cost.discrete.curved_limits)
    check_determined(cost.discrete, point.x, int(feasible.active_balances(balances).sum()) + curved)
    return optimum


def _plain_flow(cost: ReducedCost, start: Start) -> Optimum:
    point = cost.at_state(start.x, cost.solve(start.x, start.flow), None, True)
    optimality, balances = _accepted(cost, point.residual), np.zeros(len(cost.feasible.balances))
    for limit in cost.discrete.curved_limits:
        value = limit.functional.value(cost.vectors.state(point.state))
        if abs(value - np.clip(value, limit.low, limit.high)) > TOLERANCE * abs(value):
            raise unmet(cost.discrete, limit, value)
    return Optimum(cost, point, point.x, balances, 0, optimality, None)


def _descend(cost: ReducedCost, start: Start) -> tuple[ReducedCost, Iterate]:
    if symbol := quadratic_symbol(cost):
        return cost, minimum(cost, symbol, start.x, start.secants)
    if cost.discrete.needs_sqp:
        limits = cost.discrete.curved_limits
        multipliers = np.array([start.multipliers.get(limit.name, 0.0) for limit in limits])
        # With a term for each limit, the first point gives all of them a value.
        valued = cost.with_terms([Term(k.name, 0.0, k.functional) for k in limits])
        return within_curved_limits(cost, _first_point(valued, start), multipliers, start.ceiling)
    first = modelled(cost, _first_point(cost, start), secants=start.secants)
    return cost, local_minimum(cost, first)


def _first_point(cost: ReducedCost, start: Start) -> Evaluation:
    """A feasible point close to the start. With no guess of its flow, that without control serves.

    Otherwise that is left until the end, so that the Jacobian suits the many solves of the search.
    """
    guess, areas = start.flow, cost.discrete.unknown_areas
    if guess is None and cost.discrete.can_rest:
        if not isinstance(without := cost.uncontrolled(), SolveError):
            guess = without
        elif not cost.feasible.nearest(start.x, areas).any():
            raise without
    point = cost.first_point(start.x, guess)
    # From a symmetric start, all steps would be symmetric, and could end at a saddle.
    is_at_rest = not parallel.any_rank(cost.comm, point.state.any())
    x = cost.nudged(point.x, cost.speed(point.state) if is_at_rest else point.size)
    return cost.attempt(x, point, False) or point


def _accepted(cost: ReducedCost, *residuals: float) -> float:
    worst = float(np.max(residuals))
    if parallel.any_rank(cost.comm, not worst <= ACCEPTABLE):
        raise SolveError(f"The optimality system was solved only to a residual of {worst:.1e}.")
    return worst
