"""The flow of `problems.step` from rest, as a DOLFINx user writes it. It takes MESH.npz."""

import sys

from mpi4py import MPI  # isort: skip

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import NonlinearProblem


def main(path: str) -> None:
    arrays, linear = np.load(path), basix.ufl.element("P", "triangle", 1, shape=(2,))
    domain = mesh.create_mesh(MPI.COMM_SELF, arrays["cells"], ufl.Mesh(linear), arrays["points"])
    pair = basix.ufl.element("P", "triangle", 2, shape=(2,)), basix.ufl.element("P", "triangle", 1)
    space = fem.functionspace(domain, basix.ufl.mixed_element(pair))
    inflow = fem.Function(space.sub(0).collapse()[0])
    inflow.interpolate(
        lambda x: np.outer([16, 0], (x[0] < 1e-9) * (x[1] - 0.5).clip(0) * (1 - x[1]))
    )
    held = fem.locate_dofs_geometrical(
        (space.sub(0), inflow.function_space), lambda x: np.min([x[0], x[1], 1 - x[1]], 0) < 1e-9
    )
    flow, (v, q) = fem.Function(space), ufl.TestFunctions(space)
    u, p = ufl.split(flow)
    momentum = 0.01 * ufl.inner(ufl.grad(u), ufl.grad(v)) + ufl.dot(ufl.grad(u) * u, v)
    NonlinearProblem(
        (momentum - p * ufl.div(v) - q * ufl.div(u)) * ufl.dx,
        flow,
        bcs=[fem.dirichletbc(inflow, held, space.sub(0))],
        petsc_options_prefix="yardstick_",
        petsc_options={
            "snes_linesearch_type": "none",
            "snes_error_if_not_converged": True,
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
        },
    ).solve()


if __name__ == "__main__":
    main(sys.argv[1])
