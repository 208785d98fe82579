"""The objective as a function of the control's boundary unknowns alone."""

import copy
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..discretization.discretization import Discretization
from ..discretization.spaces import from_nodes
from ..flow.equations import StokesEquations
from ..flow.forces import describe_flow
from ..flow.solver import FlowSolver
from ..results.setting import Setting
from ..results.solution import Flow
from ..solvers.quasi_newton import Point
from ..support import parallel
from ..support.arrays import Floats, largest
from ..support.stages import stage
from .flux_terms import FluxTerms
from .objective import AssembledObjective
from .penalty import AssembledPenalty
from .stiffness import balancing_rho
from .uniqueness import check_uniqueness


@dataclass(frozen=True)
class Evaluation(Point):
    """The gradient, which lacks the multipliers of the flux balances, and what it took."""

    state: Floats
    adjoint: Floats  # (νφ, −r), less the share of the flux terms.
    control: Floats
    residual: float  # The largest relative residual of the linear equations.


class ReducedCost:
    """Its PETSc objects live as long as `stack`."""

    def __init__(self, discrete: Discretization, iterative: bool, stack: ExitStack) -> None:
        self.discrete, self.comm = discrete, discrete.comm
        self._setting = Setting(
            discrete.spaces, {p.name: p.group for p in discrete.statement.parts}
        )
        with stage(self.comm, "assemble"):
            self.equations = StokesEquations(discrete, stack)
            self.objective = AssembledObjective(discrete, stack)
            check_uniqueness(discrete, self.objective.hessian)
        with stage(self.comm, "set up multigrid" if iterative else "factorise"):
            self.flow = FlowSolver(discrete, self.equations, iterative, stack)
            self.penalty = AssembledPenalty(discrete, self.equations.unit, iterative, stack)
            self.fluxes = FluxTerms(discrete, self.flow)
        if relative := discrete.statement.penalty.relative:
            self.discrete = discrete.with_rho(relative * balancing_rho(discrete, self.products))

    def with_rho(self, rho: float) -> Self:
        """The same for another ρ. It shares the matrices and their factors."""
        other = copy.copy(self)
        other.discrete = self.discrete.with_rho(rho)
        return other

    def products(self, x: Floats) -> tuple[Floats, Floats]:
        """The Hessians of the objective's terms, and of the penalty for ρ = 1, times x."""
        unknowns, equations, roots = self.discrete.unknowns, self.equations, self.fluxes.roots
        values = unknowns.expand(x)
        load = self.objective.hessian @ equations.velocity(self.flow.response(values).x)
        pull = self.discrete.boundary.take(
            equations.reaction(self.flow.adjoint(load, None).x, load)
        )
        return unknowns.restrict(pull) + (roots @ x) @ roots, unknowns.restrict(
            self.penalty.product(values)
        )

    @property
    def rho(self) -> float:
        """As it was given, or found."""
        return self.discrete.statement.penalty.rho

    def evaluate(self, x: Floats, near: Evaluation | None = None, exact: bool = True) -> Evaluation:
        """J'(y) for each unknown. If not exact, it errs by far less than it is from `near`'s."""
        unknowns, equations = self.discrete.unknowns, self.equations
        values = unknowns.expand(x)
        state = self.flow.state(values, near.state if near else None, exact)
        slope = self.objective.slope(equations.velocity(state.x))
        adjoint = self.flow.adjoint(slope, near.adjoint if near else None, exact)
        control = self.penalty.extend(values, near.control if near else None, exact)
        pull = self.discrete.boundary.take(equations.reaction(adjoint.x, slope))
        gradient = unknowns.restrict(pull + self.rho * self.penalty.gradient(control.x))
        # A control far smaller than the flow is only known to the flow's rounding.
        velocities = np.r_[control.x, 1e-3 * equations.velocity(state.x)]
        forces = np.r_[equations.unit * equations.velocity(adjoint.x), self.objective.slope_at_rest]
        return Evaluation(
            x=x,
            gradient=gradient + self.fluxes.gradient(x) + self.discrete.cost,
            size=parallel.maximum(self.comm, velocities),
            force=max(parallel.maximum(self.comm, forces), largest(self.discrete.cost)),
            state=state.x,
            adjoint=adjoint.x,
            control=control.x,
            residual=max(state.residual, adjoint.residual, control.residual, self.fluxes.residual),
        )

    def terms(self, x: Floats, state: Floats, control: Floats) -> dict[str, float]:
        """The terms of J, for unknowns with their state and their control."""
        velocity = from_nodes(self.discrete.spaces.velocity, self.equations.velocity(state))
        return {
            **self.objective.values(velocity),
            **self.fluxes.values(x),
            "regularization": self.rho * self.penalty.value(control),
            "linear_cost": float(self.discrete.cost @ x),
        }

    def describe(self, x: Floats, state: Floats, control: Floats) -> Flow:
        """The flow of the same."""
        figures = describe_flow(self.discrete, self.equations, state)
        terms = self.terms(x, state, control)
        return Flow(
            **vars(figures),
            terms=terms,
            objective=sum(terms.values()),
            setting=self._setting,
        )
