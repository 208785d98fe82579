"""The iterative solver for the flow: GMRES with a block triangular preconditioner."""

from contextlib import ExitStack
from functools import partial

import numpy as np
from petsc4py import PETSc

from ...fem.assembly import assemble
from ...fem.linear import LinearSolver, Options
from ...fem.matrices import Matrix, keep
from ...fem.operators import Operator
from ...fem.subspaces import Subspace
from ...forms.preconditioners import pressure_product
from ...forms.state import Physics
from ..discretization.multigrid import CYCLE, ILU_SMOOTHER, KRYLOV, prefixed, set_levels, with_fill
from .equations import LinearEquations
from .schur import SchurInverse, conductances

_OPTIONS = {
    **KRYLOV,
    "pc_type": "fieldsplit",
    "pc_fieldsplit_type": "schur",
    "pc_fieldsplit_schur_fact_type": "upper",
    **prefixed("fieldsplit_velocity_", CYCLE),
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


class KrylovSolvers:
    """For the flow equations on a subspace. `stokes` solves with the `viscous` matrix.

    That is the one of this physics, whose viscosity is uniform or frozen.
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
        return operator.krylov_solver(
            "flow", options, partial(self._prepare, matrix=operator.matrix)
        )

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
        set_levels(momentum, self._spaces, self._velocities, self._spaces.dim, stack)
        momentum.setUp()
        if (inverse := keep(stack, schur.getPC())).getType() == "python":
            inverse.setPythonContext(self._schur_inverse(matrix, momentum))
        schur.setUp()

    def _schur_inverse(self, matrix: Matrix, momentum: PETSc.KSP) -> SchurInverse:
        """That of Stokes flow comes first, and all others build on it."""
        if self._schur:
            block = keep(matrix.stack, momentum.getOperators()[1])
            return self._schur.with_convection(block, matrix.stack)
        weights = conductances(self._spaces, momentum, self._velocities)
        self._schur = SchurInverse(matrix, self._equations, self._negative_mass, weights)
        return self._schur
