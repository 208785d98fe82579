"""The objective as a function of the control's boundary unknowns alone."""

import copy
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..fem.correction import Solved
from ..fem.eigenvalue import Products
from ..fem.matrices import Matrix
from ..flow.discretization.state import State
from ..flow.discretization.vectors import FlowData
from ..flow.functionals.terms import Term
from ..flow.protocol import flow_solver
from ..support import parallel, validation
from ..support.arrays import Floats, largest
from ..support.constants import ACCEPTABLE, TOLERANCE
from ..support.environment import one_blas_thread
from ..support.errors import SolveError, UndefinedError
from ..support.stages import stage, timed
from .composed import AffineTerms, ComposedTerms
from .discrete.problem import DiscreteProblem
from .discrete.uniqueness import check_uniqueness
from .feasible import FeasibleSet
from .limits import Cut, within_cuts
from .methods import METHODS, are_modes_iterative, chosen_method
from .penalty import AssembledPenalty

_NUDGE = 1e-3  # Of the speeds.


@dataclass(frozen=True)
class Point:
    """The gradient at x, with the natural sizes of x and of the forces in the gradient."""

    x: Floats
    gradient: Floats
    size: float
    force: float
    state: Floats  # The flow's vector.


@dataclass(frozen=True)
class Evaluation(Point):
    """A point with the solves behind its gradient, which lacks the balances' multipliers."""

    defect: Floats  # What the state leaves of its equations.
    adjoint: Floats  # (νφ, −r), less the share that the composed terms hold.
    factors: Floats  # φ′(q), of each composed term.
    control: Floats
    residual: float  # The largest relative residual of the linear equations.


@contextmanager
def reduced_cost(discrete: DiscreteProblem, method: str) -> Iterator["ReducedCost"]:
    """A `ReducedCost` whose matrices are freed at the end of the `with` block."""
    with one_blas_thread(), ExitStack() as stack:
        yield ReducedCost(discrete, method, stack)


class ReducedCost:
    """J(x) = J(u(x), x), with its gradient by adjoints. Its matrices live as long as `stack`."""

    def __init__(self, discrete: DiscreteProblem, method: str, stack: ExitStack) -> None:
        self.discrete, self.comm = discrete, discrete.comm
        method = validation.keyword("solver.method", method, METHODS)
        self.method = chosen_method(method, discrete)
        iterative = self.method == "iterative"
        if discrete.growth:
            discrete.growth.is_iterative = are_modes_iterative(method, discrete.spaces.domain)
        self._uncontrolled: list[Floats | SolveError] = []  # A list, so that copies share it.
        with stage(self.comm, "assemble"):
            self._at_rest = rest = State.at_rest(discrete)
            self.hessian = discrete.objective.hessian(rest, stack)
            check_uniqueness(discrete, self.hessian)
            self._data, derivative = FlowData.of(discrete), discrete.objective.derivative(rest)
        self.solver = flow_solver(discrete, iterative, stack)
        self.vectors = self.solver.vectors
        self._load_at_rest = self.vectors.load_of(derivative)
        with timed("set up multigrid" if iterative else "factorise"):
            self.penalty = AssembledPenalty(discrete, self.vectors.unit, iterative, stack)
            terms = discrete.composed_terms
            self.composed = ComposedTerms(terms, self.solver)
            if terms and all(map(discrete.is_affine, terms)):
                self.composed = AffineTerms(terms, self.solver, self._linear_uncontrolled())
        inertia = discrete.statement.convection * discrete.boundary.extent
        self._speed_at_rest = discrete.statement.viscosity / inertia if inertia else 1.0
        # A search that is not quadratic only nears an optimum at rest, and needs a size to stop at.
        self._least_size = 0.0 if discrete.is_quadratic else TOLERANCE * self._speed_at_rest
        self._least_force = max(largest(self._load_at_rest), largest(discrete.cost))

    def _linear_uncontrolled(self) -> Floats:
        without = self.uncontrolled()
        assert not isinstance(without, SolveError)  # Only with inertia is that no error.
        return without

    @cached_property
    def cuts(self) -> list[Cut]:
        """The limits on quantities that are affine in the unknowns, and so are held exactly."""
        zero = np.zeros(len(self.discrete.unknowns))
        limits = filter(self.discrete.is_affine, self.discrete.limited)
        return [Cut.at(self.solver, limit, zero, self._linear_uncontrolled()) for limit in limits]

    @cached_property
    def feasible(self) -> FeasibleSet:
        """The controls within the bounds, the limits on their fluxes, and the `cuts`."""
        return within_cuts(self.discrete, self.cuts)

    def with_terms(self, terms: Sequence[Term]) -> Self:
        """A copy with these terms added. It shares the matrices and their factors."""
        other = copy.copy(self)
        other.composed = ComposedTerms([*self.discrete.composed_terms, *terms], self.solver)
        return other

    def with_rho(self, rho: float) -> Self:
        """A copy with another ρ. It shares the matrices and their factors."""
        other = copy.copy(self)
        other.discrete = self.discrete.with_rho(rho)
        return other

    @property
    def rho(self) -> float:
        """The weight ρ of the penalty, as it was given or chosen."""
        return self.discrete.statement.penalty.rho

    @property
    def rest(self) -> Floats:
        """The flow that is zero. Linearised there, all flows are Stokes flows."""
        return self.vectors.zeros()

    def solve(self, x: Floats, near: Floats | None = None, exact: bool = True) -> Solved:
        """The flow for these unknowns, from a guess of it."""
        return self.solver.solve(self._data_for(x), near, exact)

    def _data_for(self, x: Floats) -> FlowData:
        return self._data.with_control(self.discrete.constraints.control(x))

    def uncontrolled(self, near: Floats | None = None) -> Floats | SolveError:
        """The flow for y = 0, which is solved once for all ρ. With inertia there may be none."""
        if not self._uncontrolled:
            try:
                if (state := self.solver.solve(self._data, near)).residual > ACCEPTABLE:
                    raise SolveError("The flow without control did not converge.")
                self._uncontrolled.append(state.x)
            except SolveError as error:
                if self.discrete.physics.is_linear:
                    raise
                self._uncontrolled.append(error)
        return self._uncontrolled[0]

    def stokes_products(self) -> Products:
        """Products with the terms' Hessian for Stokes flow, and with the penalty's for ρ = 1."""
        is_linear = all(term.functional.degree <= 1 for term in self.composed.terms)
        rows = self.composed.gauss_newton_rows(self.rest if is_linear else self.first_point().state)
        return self.products(self.rest, self.hessian, rows)

    def products(
        self, state: Floats, hessian: Matrix, rows: Floats | None = None, exact: bool = True
    ) -> Products:
        """x ↦ ((UᵀHU + WᵀW)x, Px), for the flow U linearised at a state and the penalty's P.

        H is a `hessian` in the velocity, and W has the Gauss–Newton `rows`.
        """
        unknowns = self.discrete.unknowns

        def products(x: Floats) -> tuple[Floats, Floats]:
            values = unknowns.expand(x)
            load = hessian @ self.vectors.velocity(self.solver.linearised(state, values, exact))
            of_penalty = unknowns.restrict(self.penalty.product(values))
            of_terms = self.gradient_of(state, self.vectors.from_velocity(load), exact)
            return of_terms if rows is None else of_terms + (rows @ x) @ rows, of_penalty

        return products

    def gradient_of(self, state: Floats, load: Floats, exact: bool = True) -> Floats:
        """The derivative of load·u by each unknown, at this flow."""
        adjoint = self.solver.adjoint(state, load, None, exact).x
        return self.discrete.unknowns.restrict(self.solver.gradient(state, adjoint, load))

    def evaluate(self, x: Floats, near: Evaluation | None = None, exact: bool = True) -> Evaluation:
        """J'(y) for each unknown. If not exact, it errs by far less than it is from `near`'s."""
        return self.at_state(x, self.solve(x, near.state if near else None, exact), near, exact)

    def first_point(self, x: Floats | None = None, near: Floats | None = None) -> Evaluation:
        """The feasible point nearest to x or to zero; or one beside it, if it has no value.

        A ratio has none while all is at rest.
        """
        areas = self.discrete.unknown_areas
        x = self.feasible.nearest(0 * areas if x is None else x, areas)
        state = self.solve(x, near, False)
        with suppress(UndefinedError):
            return self.at_state(x, state, None, False)
        return self.evaluate(self.nudged(x, self.speed(state.x)))

    def speed(self, flow: Floats) -> float:
        """A natural size for the unknowns: this flow's greatest speed, unless it is at rest."""
        return parallel.maximum(self.comm, self.vectors.velocity(flow)) or self._speed_at_rest

    def by_unknown(self, x: Floats) -> Floats:
        """The size of each unknown."""
        return np.abs(x)

    def nudged(self, x: Floats, speed: float) -> Floats:
        """A feasible point close by, which has no symmetry."""
        moved = x + _NUDGE * speed * self.discrete.asymmetric_pattern(3.0)
        return self.feasible.nearest(moved, self.discrete.unknown_areas)

    @property
    def step_failures(self) -> tuple[type[Exception], ...]:
        """The errors that another control may avoid. A linear solve fails alike for all."""
        is_linear = self.discrete.physics.is_linear
        return (UndefinedError,) if is_linear else (UndefinedError, SolveError)

    def attempt(self, x: Floats, near: Evaluation, exact: bool) -> Evaluation | None:
        """Evaluate at x, or give None if no flow is found close to `near`'s, or J has no value."""
        # The great weight of a target magnifies errors.
        exact = exact or bool(self.composed.terms)
        with suppress(*self.step_failures):
            state = self.solver.solve_near(self._data_for(x), near.state, exact)
            return None if state is None else self.at_state(x, state, near, exact)
        return None

    def value(self, point: Evaluation) -> float:
        """J, with the first-order effect of an inexact flow taken out."""
        correction = self.comm.allreduce(self.vectors.unit * point.adjoint @ point.defect)
        return self.objective(point) + correction

    def objective(self, point: Evaluation) -> float:
        """J at a point, as the sum of its terms."""
        return sum(self.terms(point.x, point.state, point.control).values())

    def at_state(
        self, x: Floats, state: Solved, near: Evaluation | None, exact: bool
    ) -> Evaluation:
        """Evaluate the gradient at x, whose flow has been solved for."""
        constraints, vectors = self.discrete.constraints, self.vectors
        flow = vectors.state(state.x) if self.composed.terms else self._at_rest
        factors = self.composed.factors(self.composed.values(x, flow))
        load = vectors.from_velocity(self.hessian @ vectors.velocity(state.x)) + self._load_at_rest
        load += self.composed.load(factors, flow)
        adjoint = self.solver.adjoint(state.x, load, near.adjoint if near else None, exact)
        values = constraints.control(x)
        control = self.penalty.extend(values, near.control if near else None, exact)
        by_values = self.solver.gradient(state.x, adjoint.x, load) + self.discrete.cost_loads
        by_values = by_values + self.rho * self.penalty.gradient(control.x)
        gradient = constraints.gradient(by_values, values)
        # A control far smaller than the flow is only known to the flow's rounding.
        size = max(largest(control.x), 1e-3 * largest(vectors.velocity(state.x)), self._least_size)
        force = vectors.unit * largest(vectors.velocity(adjoint.x))
        return Evaluation(
            x=x,
            gradient=gradient + self.composed.gradient(factors),
            size=parallel.maximum(self.comm, size),
            force=parallel.maximum(self.comm, max(force, self._least_force)),
            state=state.x,
            defect=state.defect,
            adjoint=adjoint.x,
            factors=factors,
            control=control.x,
            residual=max(state.residual, adjoint.residual, control.residual),
        )

    def terms(self, x: Floats, state: Floats, control: Floats) -> dict[str, float]:
        """The terms of J, for unknowns with their state and their control."""
        flow, discrete = self.vectors.state(state), self.discrete
        values = self.composed.values(x, flow)
        found = {t.name: t.value(t.functional.value(flow)) for t in discrete.quadratic_terms}
        found |= {term.name: term.value(q) for term, q in zip(self.composed.terms, values)}
        penalty = self.rho * self.penalty.value(control)
        cost = np.vdot(discrete.cost_loads, discrete.constraints.control(x))
        return found | {"regularization": penalty, "linear_cost": float(cost)}
