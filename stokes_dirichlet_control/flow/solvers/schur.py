"""A cheap inverse of the Schur complement: M⁻¹ + K⁻¹, and with inertia also K⁻¹EK⁻¹.

The mass matrix M accounts for short pressure waves. Along a slender domain the fluid obeys
Darcy's law instead, with the permeability w from −Δw = 1. That law turns a pressure into the
velocity Gp, and has the matrix K = BG. For the convection C, E = GᵀCG is a least-squares
commutator.
"""

import copy
from contextlib import ExitStack
from functools import cached_property
from typing import Self

import numpy as np
from petsc4py import PETSc

from ...fem.linear import LinearSolver
from ...fem.matrices import Matrix, keep
from ...fem.subspaces import Subspace
from ...support import parallel
from ...support.arrays import Floats
from ..discretization.multigrid import ALGEBRAIC_CYCLE, ILU_SMOOTHER, with_fill
from ..discretization.spaces import Spaces
from .equations import LinearEquations

_SHIFT = 1e-9  # Makes K definite where there is no outflow.


class SchurInverse:
    """Its negative, as the context of a PETSc preconditioner."""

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
        darcy.petsc.axpy(-_SHIFT, negative_mass.petsc)
        darcy.right.array[:] = constant / parallel.norm(darcy.comm, constant)
        constants = PETSc.NullSpace().create(vectors=[darcy.right], comm=darcy.comm)
        darcy.petsc.setNearNullSpace(keep(darcy.stack, constants))
        self._scratch = darcy.left
        self._mass = LinearSolver(
            "flow_mass", negative_mass, {"ksp_type": "preonly", "pc_type": "sor"}
        )
        smoother = {**ILU_SMOOTHER, **with_fill(equations.discrete.spaces)}
        self._darcy = LinearSolver("flow_darcy", darcy, {**ALGEBRAIC_CYCLE, **smoother})

    def with_convection(self, velocity_block: PETSc.Mat, stack: ExitStack) -> Self:
        """For a velocity block that has convection beside the viscous term."""
        gradient, viscous = self._viscous_commutator
        other = copy.copy(self)
        other._commutator = Matrix(velocity_block.ptap(gradient), self._stokes.comm, stack)
        other._commutator.petsc.axpy(-1.0, viscous)
        return other

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, pressure: PETSc.Vec) -> None:
        """PETSc calls this."""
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
    """w/∫ψ at the midpoints. With slip walls, w is that of the easiest direction."""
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
