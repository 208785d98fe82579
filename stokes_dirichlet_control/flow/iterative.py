"""The iterative solver for the flow: GMRES with a block triangular preconditioner.

The inverse of the Schur complement is taken to be M⁻¹ + K⁻¹. The mass matrix M accounts for
short pressure waves. Along a slender domain the fluid obeys Darcy's law instead, with the
permeability w from −Δw = 1, and K is that law's matrix.
"""

from contextlib import ExitStack

import numpy as np
from petsc4py import PETSc

from ..assembly.matrices import assemble
from ..discretization.discretization import DiscreteFlow
from ..discretization.spaces import Spaces
from ..forms import state
from ..solvers.linear import LinearSolver
from ..solvers.matrices import Matrix, Subspace, keep
from ..support import parallel
from ..support.arrays import Floats
from .equations import StokesEquations
from .multigrid import ALGEBRAIC_CYCLE, CYCLE, KRYLOV, prefixed, set_levels

_OPTIONS = {
    **KRYLOV,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    **prefixed("fieldsplit_velocity_", CYCLE),
    **prefixed("fieldsplit_pressure_", {"ksp_type": "preonly", "pc_type": "python"}),
}
_SHIFT = 1e-9  # Makes K definite where there is no outflow.


def krylov_solver(
    discrete: DiscreteFlow, equations: StokesEquations, free: Subspace, stack: ExitStack
) -> LinearSolver:
    """For the equations on the subspace."""
    spaces, matrix = discrete.spaces, equations.matrix.restricted(free, stack)
    velocities, pressures = matrix.split_rows(equations.split)
    velocities.setBlockSize(spaces.dim)
    mass = assemble(discrete.mesh, state.pressure_product(spaces.pressure, spaces.dx(2)), stack)
    mass.scale(equations.scaling[equations.split :])
    mass.petsc.scale(-1.0)

    def prepare(ksp: PETSc.KSP) -> None:
        split = keep(stack, ksp.getPC())
        if split.getType() != "fieldsplit":  # The user has chosen another.
            return
        split.setFieldSplitIS(("velocity", velocities), ("pressure", pressures))
        split.setFieldSplitSchurPreType(PETSc.PC.FieldSplitSchurPreType.USER, mass.petsc)
        ksp.setUp()
        # The inner solvers must read their options now, while the defaults are in place.
        viscous, schur = (keep(stack, inner) for inner in split.getFieldSplitSubKSP())
        subspace = discrete.boundary.subspace(
            stack, np.ones(equations.split), [(0, discrete.constraints.flow)]
        )
        set_levels(viscous, spaces, subspace, spaces.dim, stack)
        viscous.setUp()
        if (inverse := keep(stack, schur.getPC())).getType() == "python":
            divergence = matrix.petsc.createSubMatrix(pressures, velocities)
            darcy = _darcy(
                spaces, keep(stack, divergence), _conductances(spaces, viscous, subspace), mass
            )
            inverse.setPythonContext(_SchurInverse(mass, darcy, equations.pressure_scale))
        schur.setUp()

    return LinearSolver("flow", matrix, _OPTIONS, prepare)


def _conductances(spaces: Spaces, viscous: PETSc.KSP, subspace: Subspace) -> Floats:
    """w/∫ψ at the midpoints. With slip walls, w is that of the easiest direction."""
    with ExitStack() as stack:
        matrix = keep(stack, viscous.getOperators()[0])
        ksp, (w, load) = keep(stack, PETSc.KSP().create(matrix.comm)), matrix.createVecs()
        ksp.setPC(keep(stack, viscous.getPC()))
        ksp.setTolerances(rtol=1e-2, max_it=20)
        easiest = np.zeros(spaces.nodes)
        for axis in np.eye(spaces.dim):
            push = np.outer(spaces.masses, axis).ravel()
            keep(stack, load).array[:] = subspace.projection.transposed_times(push)
            ksp.solve(load, keep(stack, w))
            easiest = np.fmax(easiest, w.array_r.reshape(-1, spaces.dim) @ axis)
        matrix.getDiagonal(w)
        least = 1 / w.array_r.reshape(-1, spaces.dim).max(axis=1)
    is_midpoint = np.zeros(spaces.velocity.dofmap.list.max(initial=-1) + 1, dtype=bool)
    is_midpoint[spaces.velocity.dofmap.list[:, spaces.dim + 1 :]] = True
    share = spaces.pair.midpoint_share * len(spaces.pair.cell.edges)
    own = np.divide(
        easiest, share * spaces.masses, out=np.zeros_like(least), where=is_midpoint[: spaces.nodes]
    )
    return np.repeat(np.maximum(own, least), spaces.dim)


def _darcy(
    spaces: Spaces, divergence: PETSc.Mat, conductances: Floats, negative_mass: Matrix
) -> Matrix:
    """K = B diag(conductances) Bᵀ, which overwrites B."""
    with ExitStack() as scratch:
        roots = keep(scratch, divergence.createVecRight())
        roots.array[:] = np.sqrt(conductances)
        divergence.diagonalScale(None, roots)
        darcy = divergence.matMult(keep(scratch, divergence.transpose(PETSc.Mat())))
    darcy.axpy(-_SHIFT, negative_mass.petsc)
    divergence.destroy()
    return Matrix(darcy, spaces.comm, negative_mass.stack)


class _SchurInverse:
    """−(M⁻¹ + K⁻¹), as the context of a PETSc preconditioner."""

    def __init__(self, negative_mass: Matrix, darcy: Matrix, constant: Floats) -> None:
        self._scratch = darcy.left
        darcy.right.array[:] = constant / parallel.norm(darcy.comm, constant)
        constants = PETSc.NullSpace().create(vectors=[darcy.right], comm=darcy.comm)
        darcy.petsc.setNearNullSpace(keep(darcy.stack, constants))
        self._mass = LinearSolver(
            "flow_mass", negative_mass, {"ksp_type": "preonly", "pc_type": "sor"}
        )
        self._darcy = LinearSolver("flow_darcy", darcy, ALGEBRAIC_CYCLE)

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, pressure: PETSc.Vec) -> None:
        self._mass.apply(residual, pressure)
        self._darcy.apply(residual, self._scratch)
        pressure.axpy(-1.0, self._scratch)
