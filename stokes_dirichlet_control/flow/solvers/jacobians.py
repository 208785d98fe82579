"""The nonlinear terms of the flow equations, and the linear solvers for their Jacobian."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ...fem.assembly import assemble_each, joined
from ...fem.compiler import assembler
from ...fem.linear import LinearSolver
from ...fem.matrices import keep
from ...fem.operators import Operator
from ...fem.recipes import Recipe
from ...fem.subspaces import Subspace
from ...forms import equations, preconditioners
from ...forms.notation import Blocks
from ...forms.state import Physics
from ...support import parallel
from ...support.arrays import Floats
from ..discretization.spaces import assign, from_nodes
from .direct import factorise
from .equations import LinearEquations, jacobian_recipes
from .iterative import KrylovSolvers
from .primal_dual import Stresses

_DRIFT = 0.2  # The relative change of the wind that a preconditioner is kept through.


class Nonlinearity:
    """The terms N(u) beyond `LinearEquations`, such as inertia, on scaled flow vectors."""

    def __init__(self, linear: LinearEquations) -> None:
        discrete = linear.discrete
        self.linear, self._spaces, self._dx = linear, discrete.spaces, discrete.dx
        self._physics = linear.physics.unloaded()
        self._u, self._other = (self._spaces.velocity.function() for _ in range(2))
        self._assemblers: dict[bool | None, Callable[[], Floats]] = {}

    def load(self, flow: Floats) -> Floats:
        """N(u), as a load on flow vectors."""
        return self._assembled(flow, None)

    def derivative(self, flow: Floats, other: Floats, transposed: bool) -> Floats:
        """N′(u) at `flow`, or its transpose, times another flow."""
        assign(self._other, self.linear.vectors.velocity(other))
        return self._assembled(flow, transposed)

    def _assembled(self, flow: Floats, transposed: bool | None) -> Floats:
        if transposed not in self._assemblers:
            self._assemblers[transposed] = assembler(self._spaces.mesh, self._form(transposed))
        assign(self._u, self.linear.vectors.velocity(flow))
        return self.linear.vectors.from_velocity(self._assemblers[transposed]())

    def _form(self, transposed: bool | None) -> Recipe:
        """The form of N(u) for None, and otherwise that of its derivative."""
        physics, test = replace(self._physics, rate=None), ufl.TestFunction(self._spaces.velocity)
        if transposed is None:
            return partial(equations.nonlinear, physics, self._u, test, self._dx)
        pair = (test, self._other) if transposed else (self._other, test)
        return partial(equations.nonlinear_derivative, physics, self._u, *pair, self._dx)

    def jacobian(
        self, flow: Floats, stack: ExitStack, stresses: Stresses | None = None
    ) -> Operator:
        """The Jacobian of the whole equations: Newton's, or with the tangents of `stresses`."""
        spaces, u = self._spaces, self._velocity(flow)
        blocks = jacobian_recipes(self._physics, u, spaces.velocity, spaces.pressure, self._dx)
        return self._operator(blocks, stack, stresses)

    def oseen(self, flow: Floats, stack: ExitStack) -> Operator:
        """The upwinded Oseen operator, which stands for the Jacobian in preconditioners."""
        u, pressures = self._velocity(flow), self._spaces.pressure
        return self._operator(preconditioners.oseen(self._physics, u, pressures, self._dx), stack)

    def frozen(self, flow: Floats, stack: ExitStack) -> tuple[Physics, Operator]:
        """The physics with the viscosity of this flow, and its matrix at rest."""
        physics, spaces = self._physics.frozen(self._velocity(flow)), self._spaces
        blocks = equations.jacobian(physics, None, spaces.velocity, spaces.pressure, self._dx)
        return physics, self._operator(blocks, stack)

    def _velocity(self, flow: Floats) -> fem.Function:
        return from_nodes(self._spaces.velocity, self.linear.vectors.velocity(flow))

    def _operator(
        self, blocks: Blocks, stack: ExitStack, stresses: Stresses | None = None
    ) -> Operator:
        with ExitStack() as scratch:
            matrices = assemble_each(self._spaces.mesh, blocks, scratch)
            if stresses:
                stresses.add_to(matrices[0][0])
            matrix = joined(matrices, stack)
        matrix.scale(self.linear.vectors.scaling)
        return replace(self.linear.operator, matrix=matrix)


class FactoredJacobian:
    """A direct solver for a lagged Jacobian. One factorisation serves the transpose too."""

    cost = 20  # Of a renewal, in solves.
    most_iterations = 1

    def __init__(self, nonlinear: Nonlinearity, free: Subspace, stack: ExitStack) -> None:
        self._nonlinear, self._free = nonlinear, free
        self._stack = stack.enter_context(ExitStack())

    def renew(self, flow: Floats, stresses: Stresses | None = None) -> None:
        """Take `Nonlinearity.jacobian` at this flow."""
        self._stack.close()
        discrete = (linear := self._nonlinear.linear).discrete
        is_moving = parallel.any_rank(discrete.comm, flow[: linear.vectors.split].any())
        is_symmetric = not (is_moving or linear.physics.law.varies)
        with ExitStack() as scratch:
            operator = self._nonlinear.jacobian(flow, scratch, stresses)
            self._solver = factorise(operator, linear, self._free, is_symmetric, self._stack)

    def solve(self, load: Floats, reduction: float, transposed: bool) -> Floats:
        """J⁻¹·load, or J⁻ᵀ·load if `transposed`."""
        return self._solver.solve(load, reduction, transposed)

    def solve_columns(self, loads: Floats, reduction: float, transposed: bool) -> Floats:
        """The same for each column."""
        return self._solver.solve_columns(loads, reduction, transposed)


class PreconditionedJacobian:
    """GMRES for a lagged Jacobian. Its Oseen preconditioners outlive many Jacobians."""

    cost = 2

    def __init__(self, nonlinear: Nonlinearity, free: Subspace, stack: ExitStack) -> None:
        discrete = nonlinear.linear.discrete
        self._comm, self._free, self.most_iterations = discrete.comm, free, 0
        self._nonlinear = nonlinear
        self._varies, linear = nonlinear.linear.physics.law.varies, nonlinear.linear
        if not self._varies:
            self._krylov = KrylovSolvers(linear, linear.physics, linear.operator, free, stack)
        self._operator_stack = stack.enter_context(ExitStack())
        self._solver_stack = stack.enter_context(ExitStack())
        self._solvers: dict[bool, LinearSolver] = {}  # By whether they are transposed.
        self._wind: Floats | float = np.inf
        self._is_stokes = True

    def renew(self, flow: Floats, stresses: Stresses | None = None) -> None:
        """Take `Nonlinearity.jacobian` at this flow."""
        wind = self._nonlinear.linear.vectors.velocity(flow).copy()
        speed, drift = (parallel.norm(self._comm, field) for field in (wind, wind - self._wind))
        self._is_stokes = speed == 0 and not self._varies
        if self._is_stokes:
            return
        self._operator_stack.close()
        with ExitStack() as scratch:
            matrix = self._nonlinear.jacobian(flow, scratch, stresses).matrix
            operator = self._free.restrict(matrix, self._operator_stack).petsc
        transposed = keep(self._operator_stack, PETSc.Mat().createTranspose(operator))
        self._operators = operator, transposed
        if drift > _DRIFT * speed:
            self._wind = wind
            self._renew_preconditioners(flow)

    def _renew_preconditioners(self, flow: Floats) -> None:
        self._solver_stack.close()
        self._solvers, nonlinear, stack = {}, self._nonlinear, self._solver_stack
        with ExitStack() as scratch:
            self._oseen = nonlinear.oseen(flow, scratch).restricted(self._free, stack)
            if self._varies:
                viscous = nonlinear.frozen(flow, scratch)
                self._krylov = KrylovSolvers(nonlinear.linear, *viscous, self._free, stack)

    def solve(self, load: Floats, reduction: float, transposed: bool) -> Floats:
        """J⁻¹·load, or J⁻ᵀ·load if `transposed`, to this `reduction` of the residual."""
        solver = self._krylov.stokes if self._is_stokes else self._solver(transposed)
        solution = solver.solve(load, reduction)
        self.most_iterations = max(self.most_iterations, solver.most_iterations)
        return solution

    def solve_columns(self, loads: Floats, reduction: float, transposed: bool) -> Floats:
        """The same for each column."""
        return np.column_stack([self.solve(load.copy(), reduction, transposed) for load in loads.T])

    def _solver(self, transposed: bool) -> LinearSolver:
        if transposed not in self._solvers:
            oseen = self._oseen.transposed(self._solver_stack) if transposed else self._oseen
            self._solvers[transposed] = self._krylov.with_convection(oseen)
        self._solvers[transposed].use_for(self._operators[transposed])
        return self._solvers[transposed]
