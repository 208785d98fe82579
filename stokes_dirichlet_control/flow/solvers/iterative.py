"""The iterative solver for the flow: GMRES with a block triangular preconditioner."""

import copy
from contextlib import ExitStack
from functools import cached_property, partial
from typing import Self

import numpy as np
from petsc4py import PETSc

from ...fem.assembly import assemble
from ...fem.linear import LinearSolver, Options
from ...fem.matrices import Matrix, keep
from ...fem.operators import Operator
from ...fem.subspaces import Subspace
from ...forms.preconditioners import pressure_product
from ...forms.state import Physics
from ...support import parallel
from ...support.arrays import Floats
from ..discretization import multigrid
from ..discretization.multigrid import ILU_SMOOTHER, prefixed, with_fill
from ..discretization.spaces import Spaces
from .equations import LinearEquations

_OPTIONS = {
    **multigrid.KRYLOV,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    **prefixed("fieldsplit_velocity_", multigrid.CYCLE),
    **prefixed("fieldsplit_pressure_", {"ksp_type": "preonly", "pc_type": "python"}),
}
# An ILU of each rank's block copes with convection, where Gauss–Seidel sweeps do not. For Stokes
# flow in space, it would take more memory than it is worth.
_WITH_ILU = {**_OPTIONS, **prefixed("fieldsplit_velocity_", ILU_SMOOTHER)}
_WITH_CONVECTION = {
    **_WITH_ILU,
    **prefixed("fieldsplit_velocity_mg_coarse_", ILU_SMOOTHER),
    "ksp_max_it": 300,
}
_SHIFT = 1e-9  # Makes K definite where there is no outflow.


class KrylovSolvers:
    """GMRES solvers for the flow equations on a subspace.

    `stokes` solves with `viscous`, the operator of a `physics` with a uniform or frozen viscosity.
    """

    def __init__(
        self,
        equations: LinearEquations,
        physics: Physics,
        viscous: Operator,
        free: Subspace,
        stack: ExitStack,
    ) -> None:
        discrete = equations.discrete
        self._spaces, self._equations = (spaces := discrete.spaces), equations
        self._velocities = discrete.boundary.subspace(
            stack, np.ones(equations.vectors.split), [(0, discrete.constraints.flow)]
        )
        product = partial(pressure_product, physics, spaces.pressure, spaces.dx(2))
        self._negative_mass = assemble(discrete.mesh, product, stack)
        self._negative_mass.scale(equations.vectors.scaling[equations.vectors.split :])
        self._negative_mass.petsc.scale(-1.0)
        self._schur: SchurInverse | None = None
        options = _WITH_ILU if spaces.dim == 2 else _OPTIONS
        self.stokes = self._solver(viscous.restricted(free, stack), options)

    def with_convection(self, operator: Operator) -> LinearSolver:
        """A solver on the subspace, for Stokes's operator with another velocity block."""
        return self._solver(operator, _WITH_CONVECTION)

    def _solver(self, operator: Operator, options: Options) -> LinearSolver:
        options = {**options, **prefixed("fieldsplit_velocity_", with_fill(self._spaces))}
        prepare = partial(self._prepare, matrix=operator.matrix)
        return operator.krylov_solver("flow", options, prepare)

    def _prepare(self, ksp: PETSc.KSP, matrix: Matrix) -> None:
        split = keep(stack := matrix.stack, ksp.getPC())
        if split.getType() != "fieldsplit":  # The user has chosen another.
            return
        velocities, pressures = matrix.split_rows(self._equations.vectors.split)
        velocities.setBlockSize(self._spaces.dim)
        split.setFieldSplitIS(("velocity", velocities), ("pressure", pressures))
        split.setFieldSplitSchurPreType(
            PETSc.PC.FieldSplitSchurPreType.USER, self._negative_mass.petsc
        )
        ksp.setUp()
        # The inner solvers must read their options now, while the defaults are in place.
        momentum, schur = (keep(stack, inner) for inner in split.getFieldSplitSubKSP())
        multigrid.set_levels(momentum, self._spaces, self._velocities, self._spaces.dim, stack)
        momentum.setUp()
        if (inverse := keep(stack, schur.getPC())).getType() == "python":
            inverse.setPythonContext(self._schur_inverse(matrix, momentum))
        schur.setUp()

    def _schur_inverse(self, matrix: Matrix, momentum: PETSc.KSP) -> "SchurInverse":
        """The Schur complement's preconditioner. That of Stokes flow is first, and is reused."""
        if self._schur:
            block = keep(matrix.stack, momentum.getOperators()[1])
            return self._schur.with_convection(block, matrix.stack)
        weights = conductances(self._spaces, momentum, self._velocities)
        self._schur = SchurInverse(matrix, self._equations, self._negative_mass, weights)
        return self._schur


class SchurInverse:
    """A PETSc preconditioner for the Schur complement: −(M⁻¹ + K⁻¹), and with inertia −K⁻¹EK⁻¹ too.

    The mass matrix M accounts for short pressure waves. Along a slender domain the fluid obeys
    Darcy's law instead, with the permeability w from −Δw = 1. That law turns a pressure into the
    velocity Gp, and has the matrix K = BG. For the convection C, E = GᵀCG is a least-squares
    commutator.
    """

    def __init__(
        self, stokes: Matrix, equations: LinearEquations, negative_mass: Matrix, weights: Floats
    ) -> None:
        split, constant = equations.vectors.split, equations.vectors.pressure_scale
        self._stokes, self._split, self._weights = stokes, split, weights
        self._commutator: Matrix | None = None
        with ExitStack() as scratch:
            velocities, pressures = stokes.split_rows(split)
            divergence = keep(scratch, stokes.petsc.createSubMatrix(pressures, velocities))
            product = divergence.matMult(self._darcy_velocity(scratch))
        darcy = Matrix(product, stokes.comm, stokes.stack)
        darcy.petsc.axpy(-_SHIFT / equations.vectors.drag, negative_mass.petsc)
        darcy.right.array[:] = constant / parallel.norm(darcy.comm, constant)
        constants = PETSc.NullSpace().create(vectors=[darcy.right], comm=darcy.comm)
        darcy.petsc.setNearNullSpace(keep(darcy.stack, constants))
        self._scratch = darcy.left
        self._mass = LinearSolver(
            "flow_mass", negative_mass, {"ksp_type": "preonly", "pc_type": "sor"}
        )
        smoother = {**ILU_SMOOTHER, **with_fill(equations.discrete.spaces)}
        self._darcy = LinearSolver("flow_darcy", darcy, {**multigrid.ALGEBRAIC_CYCLE, **smoother})

    def with_convection(self, velocity_block: PETSc.Mat, stack: ExitStack) -> Self:
        """A copy with the commutator of a velocity block that has convection too."""
        gradient, viscous = self._viscous_commutator
        other = copy.copy(self)
        other._commutator = Matrix(velocity_block.ptap(gradient), self._stokes.comm, stack)
        other._commutator.petsc.axpy(-1.0, viscous)
        return other

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, pressure: PETSc.Vec) -> None:
        """Apply the preconditioner. PETSc calls this."""
        self._mass.apply(residual, pressure)
        self._darcy.apply(residual, self._scratch)
        pressure.axpy(-1.0, self._scratch)
        if commutator := self._commutator:
            commutator.petsc.mult(self._scratch, commutator.left)
            self._darcy.apply(commutator.left, self._scratch)
            pressure.axpy(-1.0, self._scratch)

    @cached_property
    def _viscous_commutator(self) -> tuple[PETSc.Mat, PETSc.Mat]:
        """G, and GᵀAG for the viscous block A."""
        stack, (velocities, _) = self._stokes.stack, self._stokes.split_rows(self._split)
        gradient = self._darcy_velocity(stack)
        with ExitStack() as scratch:
            viscous = keep(scratch, self._stokes.petsc.createSubMatrix(velocities, velocities))
            return gradient, keep(stack, viscous.ptap(gradient))

    def _darcy_velocity(self, stack: ExitStack) -> PETSc.Mat:
        """G = diag(weights)·Bᵀ."""
        gradient = self._stokes.petsc.createSubMatrix(*self._stokes.split_rows(self._split))
        weights = keep(stack, keep(stack, gradient).createVecLeft())
        weights.array[:] = self._weights
        gradient.diagonalScale(weights)
        return gradient


def conductances(spaces: Spaces, viscous: PETSc.KSP, subspace: Subspace) -> Floats:
    """Darcy's weights w/∫ψ at midpoints. With slip walls, w is that of the easiest direction."""
    with ExitStack() as stack:
        matrix = keep(stack, viscous.getOperators()[0])
        ksp, (w, load) = keep(stack, PETSc.KSP().create(matrix.comm)), matrix.createVecs()
        ksp.setPC(keep(stack, viscous.getPC()))
        ksp.setTolerances(rtol=1e-2, max_it=20)
        easiest = np.zeros(spaces.nodes)
        for axis in np.eye(spaces.dim):
            push = np.outer(spaces.masses, axis).ravel()
            keep(stack, load).array[:] = subspace.project_load(push)
            ksp.solve(load, keep(stack, w))
            easiest = np.fmax(easiest, w.array_r.reshape(-1, spaces.dim) @ axis)
        matrix.getDiagonal(w)
        least = 1 / w.array_r.reshape(-1, spaces.dim).max(axis=1)
    is_midpoint = np.zeros(spaces.velocity.dofmap.list.max(initial=-1) + 1, dtype=bool)
    is_midpoint[spaces.velocity.dofmap.list[:, spaces.dim + 1 :]] = True
    share = spaces.pair.midpoint_share * len(spaces.pair.cell.edges)
    permeable = np.divide(
        easiest, share * spaces.masses, out=np.zeros_like(least), where=is_midpoint[: spaces.nodes]
    )
    return np.repeat(np.maximum(permeable, least), spaces.dim)
