"""The objective as a function of the control's boundary unknowns alone."""

from contextlib import ExitStack

import numpy as np
from dolfinx import fem

from ..assembly.compiler import integrate
from ..discretization.admissible import feasible_set
from ..discretization.discretization import Discretization
from ..discretization.operators import Operators
from ..discretization.spaces import from_nodes
from ..discretization.uniqueness import check_uniqueness
from ..flow.solver import FlowSolver
from ..forms.objectives import functional
from ..support import parallel
from ..support.arrays import Floats, largest
from ..support.stages import stage
from .penalty import PenaltySolver


class ReducedCost:
    """Keeps the state and the adjoint of its last gradient, and starts the next from them."""

    def __init__(self, discrete: Discretization, iterative: bool, stack: ExitStack) -> None:
        self.discrete, self.comm = discrete, discrete.comm
        self.feasible = feasible_set(discrete)
        with stage(self.comm, "assemble"):
            self.operators = Operators(discrete, stack)
            check_uniqueness(discrete, self.operators)
        with stage(self.comm, "set up multigrid" if iterative else "factorise"):
            self.flow = FlowSolver(discrete, self.operators, iterative, stack)
            self.penalty = PenaltySolver(discrete, self.operators.penalty, iterative, stack)
        self.state = self.flow.vector(discrete.boundary.spread(discrete.constraints.given))
        self.adjoint = np.zeros_like(self.state)  # (νφ, −r)
        self.residual = np.inf  # The largest relative residual of the linear equations.

    def gradient(self, unknowns: Floats, *, exact: bool = True) -> Floats:
        """J'(y) for each unknown, but for the multipliers of the flux balances."""
        discrete, operators, flow = self.discrete, self.operators, self.flow
        values = discrete.unknowns.expand(unknowns)
        state_residual = self.solve_state(self.state, unknowns, exact)
        slope = operators.objective @ flow.velocity(self.state) + operators.slope_at_rest
        adjoint_residual = flow.improve(self.adjoint, slope, exact)
        pull = discrete.boundary.take(flow.reaction(self.adjoint, slope))
        pull += self.penalty.gradient(values, exact)
        self.residual = max(state_residual, adjoint_residual, self.penalty.residual)
        return discrete.unknowns.restrict(pull) + discrete.cost

    def solve_state(self, state: Floats, unknowns: Floats, exact: bool = True) -> float:
        """Turn a flow vector into the state for this control. Returns the relative residual."""
        boundary, controls = self.discrete.boundary, self.discrete.unknowns
        mine = np.isin(boundary.own_nodes, controls.node)
        values = self.discrete.constraints.given + controls.expand(unknowns)
        self.flow.velocity(state)[boundary.own_rows[mine]] = values[boundary.own_nodes[mine]]
        return self.flow.improve(state, self.operators.force, exact)

    def scales(self) -> tuple[float, float]:
        """The sizes of the control and of the forces that make up the gradient.

        A control far smaller than the flow is only known to the flow's rounding.
        """
        velocities = np.r_[self.penalty.control, 1e-3 * self.flow.velocity(self.state)]
        forces = np.r_[self.flow.velocity(self.adjoint), self.operators.slope_at_rest]
        force = max(parallel.maximum(self.comm, forces), largest(self.discrete.cost))
        return parallel.maximum(self.comm, velocities), force

    def velocity(self, state: Floats) -> fem.Function:
        """The velocity of a state, as a function."""
        return from_nodes(self.discrete.spaces.velocity, self.flow.velocity(state), "velocity")

    def terms(self, velocity: fem.Function, control: Floats, unknowns: Floats) -> dict[str, float]:
        """Each term of J. `control` holds y in the domain, and `unknowns` on the boundary."""
        mesh = self.discrete.mesh
        return {
            **{
                t.name: integrate(mesh, functional(t.density, velocity, t.dx))
                for t in self.discrete.terms
            },
            "regularization": self.penalty.value(control),
            "linear_cost": float(self.discrete.cost @ unknowns),
        }
